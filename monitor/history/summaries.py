"""The figures of a span of history, for reports and for trends."""

import math
from collections import Counter
from collections.abc import Sequence

from ...stream.messages import Payload
from .reader import EventFilter, History, Stay
from .records import AF_KIND, PAUSE_KINDS, PERIODS_S, RUN_KINDS, HistoryEvent, Totals

COUNTS = (
    *("monitored_s", "analysable_s", "rhythm_judged_s", "af_s", "beats", "ventricular_beats"),
    *("supraventricular_beats", "paced_beats", "unreadable_beats", "couplets"),
    *("ventricular_runs", "supraventricular_runs", "pauses", "events"),
)
_MOST_POINTS = 1500
_MOST_TREND_EVENTS = 300


def values_of(totals: Totals) -> Payload:
    """Totals as flat values. A mean that was not measured is left out."""
    values: Payload = dict.fromkeys(COUNTS, 0) | totals.counts
    values |= {name: round(mean, 4) for name, (_, mean) in totals.means.items()}
    if totals.lowest and totals.highest:
        values["lowest_bpm"], values["highest_bpm"] = totals.lowest.value, totals.highest.value
    return values


def trend(history: History, stay: Stay, start: float, end: float) -> Payload:
    """A span's values on an even grid, with its most severe events and its unmonitored time."""
    step_s = next((s for s in PERIODS_S if end - start <= s * _MOST_POINTS), PERIODS_S[-1])
    times = range(int(start // step_s) * step_s, math.ceil(end), step_s)
    series: dict[str, list[float | None]] = {}
    for at, totals in history.periods(stay, times.start, end, step_s).items():
        index = times.index(at)
        for name, value in values_of(totals).items():
            if name not in series:
                series[name] = [None] * len(times)
            series[name][index] = value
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
    """The figures of the minutes that a span touches, without the events reviewed as artefact.

    The result has the `values_of` the span, and these:

    - `af_burden`, `ventricular_burden`, `supraventricular_burden`: ratios, or None.
    - `unmonitored_s`: seconds by reason. `event_counts`: events by kind. `artefacts`: a count.
    - `extremes`: any of `lowest_bpm`, `highest_bpm`, `longest_pause_s`, `longest_af_s`,
      `longest_ventricular_run` and `longest_supraventricular_run`. Each has a `value`, a time `at`,
      `has_strip`, and the id of its `event` or None.
    """
    everything = history.events(EventFilter(admission=stay.number, span=(start, end)))
    artefacts = [event for event in everything if event.verdict == "artefact"]
    events = [event for event in everything if event.verdict != "artefact"]
    totals = history.totals(stay, start, end)
    rates = _without_artefacts(history, stay, start, end, artefacts) if artefacts else totals
    totals.lowest, totals.highest = rates.lowest, rates.highest
    values = values_of(totals)

    def lasted_s(event: HistoryEvent) -> float:
        """An episode of AF counts as far as it lies in the span, and a pause counts whole."""
        ended_at = stay.ended_at if event.ended_at is None else event.ended_at
        if event.kind == "pause":
            return round(event.value or 0, 1)
        if event.kind == "asystole":
            return round(max(ended_at - event.began_at, event.value or 0), 1)
        return round(max(0.0, min(ended_at, end) - max(event.began_at, start)), 1)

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

    found = {"lowest_bpm": rates.lowest, "highest_bpm": rates.highest}
    extremes = {name: (*extreme, None) for name, extreme in found.items() if extreme}
    for name, of_kinds, size in (
        ("longest_pause_s", PAUSE_KINDS, lasted_s),
        ("longest_af_s", [AF_KIND], lasted_s),
        *((f"longest_{kind}", [kind], lambda run: run.value or 0) for kind in RUN_KINDS.values()),
    ):
        if longest := max((e for e in events if e.kind in of_kinds), key=size, default=None):
            extremes[name] = size(longest), longest.began_at, longest.id
    unmonitored_s = dict.fromkeys(("standby", "lead_off", "link_down", "monitor_stopped"), 0.0)
    for reason, began_at, ended_at in history.gaps(stay, start, end):
        unmonitored_s[reason] += ended_at - began_at
    return values | {
        "af_burden": _ratio(values["af_s"], values["rhythm_judged_s"]),
        "unmonitored_s": {reason: round(seconds) for reason, seconds in unmonitored_s.items()},
        "event_counts": dict(kinds),
        "artefacts": len(artefacts),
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


def _without_artefacts(
    history: History, stay: Stay, start: float, end: float, artefacts: Sequence[HistoryEvent]
) -> Totals:
    """The totals of the minutes that no false finding about the heart touches."""
    totals, reached = Totals(), start
    for event in reversed(artefacts):
        if event.category in ("physiological", "episode"):
            if reached < (first := event.began_at // 60 * 60):
                totals.add(history.totals(stay, reached, first))
            reached = max(reached, (event.ended_at or stay.ended_at) // 60 * 60 + 60)
    return totals.add(history.totals(stay, reached, end)) if reached < end else totals


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None
