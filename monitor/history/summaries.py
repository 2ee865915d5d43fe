"""The figures of a span of history, for reports and for trends."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, get_args

from ...stream.messages import Payload
from .reader import EventFilter, History
from .records import (
    AF_KIND,
    BEAT_COUNTS,
    PAUSE_KINDS,
    PERIODS_S,
    RUN_KINDS,
    Extreme,
    HistoryEvent,
    Reason,
    Span,
    Stay,
    Totals,
)

_COUNTS = (
    *("monitored_s", "analysable_s", "rhythm_judged_s", "af_s", "beats", "ventricular_beats"),
    *("supraventricular_beats", "paced_beats", "unreadable_beats", "couplets"),
    *("ventricular_runs", "supraventricular_runs", "pauses", "events"),
)
_VENTRICULAR_ALERTS = ("ventricular_tachycardia", "ventricular_fibrillation")
_LONGEST_OF_KINDS = {
    "longest_pause_s": PAUSE_KINDS,
    "longest_af_s": (AF_KIND,),
    **{f"longest_{kind}": (kind,) for kind in RUN_KINDS.values()},
}
_NO_COUNTS = dict.fromkeys(_COUNTS, 0)
_MOST_POINTS = 1500
_MOST_TREND_EVENTS = 300
_LEAST_STORED_BEATS = 0.9  # With less than this share of a minute's beats, its ECG has expired.


class ReviewedEvents(NamedTuple):
    """A span's events, newest first: those that count, and those that are artefacts."""

    accepted: list[HistoryEvent]
    artefacts: list[HistoryEvent]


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


def reviewed_events(history: History, stay: Stay, start: float, end: float) -> ReviewedEvents:
    """A span's events, divided by their reviews.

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
    return ReviewedEvents(events, artefacts)


def trend(history: History, stay: Stay, start: float, end: float) -> Payload:
    """A span's values on an even grid, with its most severe events and its unmonitored time.

    The range of the heart rate leaves out the minutes of events that were reviewed as artefact.
    """
    step_s = next((s for s in PERIODS_S if end - start <= s * _MOST_POINTS), PERIODS_S[-1])
    times = range(int(start // step_s) * step_s, math.ceil(end), step_s)
    periods = history.periods(stay, times.start, end, step_s)
    wanted = EventFilter(admission=stay.number, span=(times.start, end), verdicts=["artefact"])
    artefacts_by_step = defaultdict[int, list[Span]](list)
    for first, last in _cardiac_spans(stay, history.events(wanted)):
        first_step = int(max(first, times.start) // step_s) * step_s
        for at in range(first_step, int(min(last, end)) + 1, step_s):
            artefacts_by_step[at].append((first, last))
    for at in artefacts_by_step.keys() & periods.keys():
        rates = _totals_outside(history, stay, at, at + step_s, artefacts_by_step[at])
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
    span, events = (start, end), reviewed_events(history, stay, start, end)
    totals = _totals_within(history, stay, start, end)
    totals.lowest, totals.highest = _rate_range(history, stay, span, totals, events)
    values = {name: round(value, 4) for name, value in values_of(totals).items()}

    # The minutes' counts were made before any review, so the artefacts are taken out of them.
    kinds = Counter(event.kind for event in events.accepted if event.began_at >= start)
    values["pauses"] = sum(kinds[kind] for kind in PAUSE_KINDS)
    values["events"] = kinds.total()
    false_af_s = sum(_size(e, stay, span) for e in events.artefacts if e.kind == AF_KIND)
    values["af_s"] = max(0, round(values["af_s"] - false_af_s))
    readable_beats = values["beats"] - values["unreadable_beats"]
    for label, kind in RUN_KINDS.items():
        beats, burden = BEAT_COUNTS[label], kind.replace("run", "burden")
        false_runs = (e for e in events.artefacts if e.kind == kind and e.began_at >= start)
        values[beats] = max(0, values[beats] - round(sum(run.value or 0 for run in false_runs)))
        values[burden] = _ratio(values[beats], readable_beats)
        values[f"{kind}s"] = kinds[kind]

    unmonitored_s: dict[str, float] = dict.fromkeys(get_args(Reason), 0.0)
    for reason, began_at, ended_at in history.gaps(stay, start, end):
        unmonitored_s[reason] += ended_at - began_at
    return values | {
        "af_burden": _ratio(values["af_s"], values["rhythm_judged_s"]),
        "unmonitored_s": {reason: round(seconds) for reason, seconds in unmonitored_s.items()},
        "event_counts": dict(kinds),
        "artefacts": sum(event.verdict is not None for event in events.artefacts),
        "extremes": _extremes(history, stay, span, totals, events.accepted),
    }


def _rate_range(
    history: History, stay: Stay, span: Span, totals: Totals, events: ReviewedEvents
) -> tuple[Extreme | None, Extreme | None]:
    """The lowest and the highest rate of a span's `totals`, without the minutes that mislead."""
    excluded = _cardiac_spans(stay, events.artefacts)
    rates = _totals_outside(history, stay, *span, excluded) if excluded else totals
    # As VT or VF sets in, the detector may find only some of its waves, which looks like slowness.
    ventricular = _cardiac_spans(
        stay, (e for e in events.accepted if e.kind in _VENTRICULAR_ALERTS)
    )
    lowest = rates.lowest
    while lowest and any(first <= lowest.at <= last for first, last in ventricular):
        excluded.append((lowest.at, lowest.at))
        next_lowest = _totals_outside(history, stay, *span, excluded).lowest
        lowest = None if next_lowest == lowest else next_lowest
    return lowest, rates.highest


def _extremes(
    history: History, stay: Stay, span: Span, totals: Totals, events: Sequence[HistoryEvent]
) -> Payload:
    signals, extremes = history.signals(stay), {}

    def add(name: str, value: float, at: float, event_id: str | None = None) -> None:
        has_strip = signals.has_signal(at)
        extremes[name] = {"value": value, "at": at, "has_strip": has_strip, "event": event_id}

    for name, rate in ("lowest_bpm", totals.lowest), ("highest_bpm", totals.highest):
        if rate:
            add(name, rate.value, rate.at)
    for name, kinds in _LONGEST_OF_KINDS.items():
        if candidates := [event for event in events if event.kind in kinds]:
            longest = max(candidates, key=lambda event: _size(event, stay, span))
            add(name, _size(longest, stay, span), longest.began_at, longest.id)
    return extremes


def _size(event: HistoryEvent, stay: Stay, span: Span) -> float:
    """The beats of a run, the seconds of a whole pause, or the seconds of AF within a span."""
    ended_at = stay.ended_at if event.ended_at is None else event.ended_at
    if event.kind in RUN_KINDS.values():
        return event.value or 0
    if event.kind == "pause":
        return round(event.value or 0, 1)
    if event.kind == "asystole":
        return round(max(ended_at - event.began_at, event.value or 0), 1)
    return round(duration_s(event, span[0], min(span[1], ended_at)), 1)


def _totals_within(history: History, stay: Stay, start: float, end: float) -> Totals:
    """The totals of a span's whole minutes, and of its share of a minute at either end."""
    first, last = math.ceil(start / 60) * 60, end // 60 * 60
    totals = history.totals(stay, first, last) if first < last else Totals()
    for at in {start // 60 * 60, last}:
        if (at < start or at + 60 > end) and at < end:
            totals.add(_part_of_minute(history, stay, at, max(start, at), min(end, at + 60)))
    return totals


def _part_of_minute(history: History, stay: Stay, at: float, start: float, end: float) -> Totals:
    """The totals from `start` to `end`, which lie within the minute that begins `at`.

    Beats are shared out by their stored times, and all else by the time that was monitored.
    """
    whole = history.totals(stay, at, at + 60)
    if not whole.counts or (start <= max(at, stay.began_at) and end >= min(at + 60, stay.ended_at)):
        return whole
    monitored_s = min(end, stay.ended_at) - max(start, stay.began_at)
    monitored_s -= sum(gap.ended_at - gap.began_at for gap in history.gaps(stay, start, end))
    share = max(0.0, min(1.0, monitored_s / (whole.counts.get("monitored_s") or 60)))
    shares, beats = {}, history.signals(stay).beats(at, at + 60)
    if len(beats) >= _LEAST_STORED_BEATS * whole.counts.get("beats", 0):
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


def _cardiac_spans(stay: Stay, events: Iterable[HistoryEvent]) -> list[Span]:
    """The span of each event, leaving out marks, screening and technical alerts."""
    return [
        (event.began_at, event.ended_at or stay.ended_at)
        for event in events
        if event.category in ("physiological", "episode")
    ]


def _totals_outside(
    history: History, stay: Stay, start: float, end: float, spans: Iterable[Span]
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
