"""The figures of a span of history, for reports and for trends."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import get_args

from ...stream.messages import Payload
from .reader import EventFilter, History, Stay
from .records import (
    AF_KIND,
    BEAT_COUNTS,
    PAUSE_KINDS,
    PERIODS_S,
    RUN_KINDS,
    HistoryEvent,
    Reason,
    Totals,
)

COUNTS = (
    *("monitored_s", "analysable_s", "rhythm_judged_s", "af_s", "beats", "ventricular_beats"),
    *("supraventricular_beats", "paced_beats", "unreadable_beats", "couplets"),
    *("ventricular_runs", "supraventricular_runs", "pauses", "events"),
)
_VENTRICULAR_ALERTS = ("ventricular_tachycardia", "ventricular_fibrillation")
_NO_COUNTS = dict.fromkeys(COUNTS, 0)
_MOST_POINTS = 1500
_MOST_TREND_EVENTS = 300


def values_of(totals: Totals) -> Payload:
    """Totals as flat values. A mean that was not measured is left out."""
    values: Payload = _NO_COUNTS | totals.counts
    values |= {name: mean for name, (_, mean) in totals.means.items()}
    extremes = {"lowest_bpm": totals.lowest, "highest_bpm": totals.highest}
    return values | {name: extreme.value for name, extreme in extremes.items() if extreme}


def duration_s(event: HistoryEvent, start: float, end: float) -> float:
    """How much of a span an event takes up. The alert of a pause comes when it is over."""
    if event.kind == "pause":
        return event.value or 0
    ended_at = end if event.ended_at is None else min(event.ended_at, end)
    return max(0.0, ended_at - max(event.began_at, start))


def reviewed_events(
    history: History, stay: Stay, start: float, end: float
) -> tuple[list[HistoryEvent], list[HistoryEvent]]:
    """A span's events that count, and its artefacts, both newest first.

    A run of beats that nobody has reviewed is an artefact if the alert that it raised is one.
    """
    everything = history.events(EventFilter(admission=stay.number, span=(start, end)))
    false_spans = [
        (event.began_at - 1, event.ended_at or stay.ended_at)
        for event in everything
        if event.verdict == "artefact" and event.kind in _VENTRICULAR_ALERTS
    ]
    events, artefacts = [], []
    for event in everything:
        is_false = event.verdict == "artefact"
        if event.verdict is None and event.kind == RUN_KINDS["V"]:
            ended_at = event.ended_at or event.began_at
            is_false = any(
                first <= ended_at and event.began_at <= last for first, last in false_spans
            )
        (artefacts if is_false else events).append(event)
    return events, artefacts


def trend(history: History, stay: Stay, start: float, end: float) -> Payload:
    """A span's values on an even grid, with its most severe events and its unmonitored time.

    The range of the heart rate leaves out the minutes of events that were reviewed as artefact.
    """
    step_s = next((s for s in PERIODS_S if end - start <= s * _MOST_POINTS), PERIODS_S[-1])
    times = range(int(start // step_s) * step_s, math.ceil(end), step_s)
    periods = history.periods(stay, times.start, end, step_s)
    false = EventFilter(admission=stay.number, span=(times.start, end), verdicts=["artefact"])
    touched = defaultdict[int, list[tuple[float, float]]](list)
    for first, last in _spans_of(stay, history.events(false)):
        for at in range(
            int(max(first, times.start) // step_s) * step_s, int(min(last, end)) + 1, step_s
        ):
            touched[at].append((first, last))
    for at in touched.keys() & periods.keys():
        rates = _totals_outside(history, stay, at, at + step_s, touched[at])
        periods[at].lowest, periods[at].highest = rates.lowest, rates.highest
    steps = [values_of(periods[at]) if at in periods else {} for at in times]
    series = {name: [step.get(name) for step in steps] for name in sorted(set().union(*steps))}
    events = history.most_severe(stay, start, end, _MOST_TREND_EVENTS + 1)
    return {
        "step_s": step_s,
        "at": list(times),
        "series": series,
        "events": events[:_MOST_TREND_EVENTS],
        "has_more_events": len(events) > _MOST_TREND_EVENTS,
        # A gap that is shorter than this could not be seen. It still lowers `monitored_s`.
        "gaps": history.gaps(stay, start, end, shortest_s=(end - start) / (4 * _MOST_POINTS)),
    }


def summary(history: History, stay: Stay, start: float, end: float) -> Payload:
    """The figures of a span, without the events reviewed as artefact.

    The result has the `values_of` the span, and these:

    - `af_burden`, `ventricular_burden`, `supraventricular_burden`: ratios, or None.
    - `unmonitored_s`: seconds by reason. `event_counts`: events by kind. `artefacts`: a count.
    - `extremes`: any of `lowest_bpm`, `highest_bpm`, `longest_pause_s`, `longest_af_s`,
      `longest_ventricular_run` and `longest_supraventricular_run`. Each has a `value`, a time `at`,
      `has_strip`, and the id of its `event` or None.
    """
    events, artefacts = reviewed_events(history, stay, start, end)
    totals = _totals_within(history, stay, start, end)
    spoilt = _spans_of(stay, artefacts)
    rates = _totals_outside(history, stay, start, end, spoilt) if spoilt else totals
    totals.lowest, totals.highest = rates.lowest, rates.highest
    # As VT or VF sets in, the detector may find only some of its waves, which looks like slowness.
    racing = _spans_of(stay, (e for e in events if e.kind in _VENTRICULAR_ALERTS))
    while (low := totals.lowest) and any(first <= low.at <= last for first, last in racing):
        spoilt.append((low.at, low.at))
        totals.lowest = _totals_outside(history, stay, start, end, spoilt).lowest
        totals.lowest = None if totals.lowest == low else totals.lowest
    values = {name: round(value, 4) for name, value in values_of(totals).items()}

    def lasted_s(event: HistoryEvent) -> float:
        """An episode of AF counts as far as it lies in the span, and a pause counts whole."""
        ended_at = stay.ended_at if event.ended_at is None else event.ended_at
        if event.kind == "pause":
            return round(event.value or 0, 1)
        if event.kind == "asystole":
            return round(max(ended_at - event.began_at, event.value or 0), 1)
        return round(duration_s(event, start, min(end, ended_at)), 1)

    kinds = Counter(event.kind for event in events if event.began_at >= start)
    values["pauses"] = sum(kinds[kind] for kind in PAUSE_KINDS)
    values["events"] = kinds.total()
    false_af_s = sum(lasted_s(event) for event in artefacts if event.kind == AF_KIND)
    values["af_s"] = max(0, round(values["af_s"] - false_af_s))
    for kind in RUN_KINDS.values():
        values[f"{kind}s"], beats = kinds[kind], kind.replace("run", "beats")
        false_beats = sum(e.value or 0 for e in artefacts if e.kind == kind and e.began_at >= start)
        values[beats] = max(0, values[beats] - round(false_beats))
        readable = values["beats"] - values["unreadable_beats"]
        values[kind.replace("run", "burden")] = _ratio(values[beats], readable)

    found = {"lowest_bpm": totals.lowest, "highest_bpm": totals.highest}
    extremes: dict[str, tuple[float, float, str | None]] = {
        name: (extreme.value, extreme.at, None) for name, extreme in found.items() if extreme
    }
    for name, of_kinds, size in (
        ("longest_pause_s", PAUSE_KINDS, lasted_s),
        ("longest_af_s", [AF_KIND], lasted_s),
        *((f"longest_{kind}", [kind], lambda run: run.value or 0) for kind in RUN_KINDS.values()),
    ):
        if longest := max((e for e in events if e.kind in of_kinds), key=size, default=None):
            extremes[name] = size(longest), longest.began_at, longest.id
    unmonitored_s: dict[str, float] = dict.fromkeys(get_args(Reason), 0.0)
    for reason, began_at, ended_at in history.gaps(stay, start, end):
        unmonitored_s[reason] += ended_at - began_at
    return values | {
        "af_burden": _ratio(values["af_s"], values["rhythm_judged_s"]),
        "unmonitored_s": {reason: round(seconds) for reason, seconds in unmonitored_s.items()},
        "event_counts": dict(kinds),
        "artefacts": sum(event.verdict is not None for event in artefacts),
        "extremes": {
            name: {
                "value": value,
                "at": at,
                "has_strip": history.has_signal(stay, at),
                "event": id_,
            }
            for name, (value, at, id_) in extremes.items()
        },
    }


def _totals_within(history: History, stay: Stay, start: float, end: float) -> Totals:
    """The totals of a span's whole minutes, and of its share of a minute at either end."""
    first, last = math.ceil(start / 60) * 60, end // 60 * 60
    totals = history.totals(stay, first, last) if first < last else Totals()
    for at in {start // 60 * 60, last}:
        if (at < start or at + 60 > end) and at < end:
            totals.add(_part_of_minute(history, stay, at, max(start, at), min(end, at + 60)))
    return totals


def _part_of_minute(history: History, stay: Stay, at: float, start: float, end: float) -> Totals:
    """Beats are shared out by their stored times, and all else by the time that was monitored."""
    whole = history.totals(stay, at, at + 60)
    if not whole.counts or (start <= max(at, stay.began_at) and end >= min(at + 60, stay.ended_at)):
        return whole
    monitored_s = min(end, stay.ended_at) - max(start, stay.began_at)
    monitored_s -= sum(gap.ended_at - gap.began_at for gap in history.gaps(stay, start, end))
    share = max(0.0, min(1.0, monitored_s / (whole.counts.get("monitored_s") or 60)))
    shares, beats = {}, history.beats(stay, at, at + 60)
    if len(beats) >= 0.9 * whole.counts.get("beats", 0):  # The minute's beats are still stored.
        for label, name in {"": "beats", **BEAT_COUNTS}.items():
            if times := [beat.at for beat in beats if label in ("", beat.label)]:
                shares[name] = sum(start <= time < end for time in times) / len(times)
        shares["couplets"] = shares.get("ventricular_beats", share)
    means = ((name, round(share * count), mean) for name, (count, mean) in whole.means.items())
    return Totals(
        {name: round(shares.get(name, share) * count) for name, count in whole.counts.items()},
        {name: (count, mean) for name, count, mean in means if count},
        *(
            each if each and start <= each.at < end else None
            for each in (whole.lowest, whole.highest)
        ),
    )


def _spans_of(stay: Stay, events: Iterable[HistoryEvent]) -> list[tuple[float, float]]:
    """When those of some events lasted that are about the heart."""
    return [
        (event.began_at, event.ended_at or stay.ended_at)
        for event in events
        if event.category in ("physiological", "episode")
    ]


def _totals_outside(
    history: History, stay: Stay, start: float, end: float, spans: Iterable[tuple[float, float]]
) -> Totals:
    """The totals of the minutes that none of some spans touches."""
    totals, reached = Totals(), start
    for began_at, ended_at in sorted(spans):
        if reached < (first := min(end, began_at // 60 * 60)):
            totals.add(_totals_within(history, stay, reached, first))
        reached = max(reached, ended_at // 60 * 60 + 60)
    return totals.add(_totals_within(history, stay, reached, end)) if reached < end else totals


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None
