"""Gathering a report's content, and the figures of summary.json, from the history."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import chain, zip_longest

import numpy as np

from ...dashboards.lanes import LANES
from ...dashboards.report.clock import DAY_S, HOUR_S, Clock
from ...dashboards.report.content import LINE_S, Exhibit, ModelScore, Report, Strip
from ...dashboards.trends import COUNTED, Curve, quantities
from ...dashboards.wording import alert_title
from ...stream.errors import PrecordiaError
from ...stream.messages import Payload
from ..alarms.rules import PRIORITIES, RULES
from .reader import History, Stay
from .records import RUN_KINDS, HistoryEvent
from .summaries import duration_s, reviewed_events, summary, trend

_LONGEST_HOURLY_S = 7 * DAY_S + HOUR_S
_MOST_EVENT_STRIPS, _MOST_OF_ONE_KIND, _MOST_MARK_STRIPS = 14, 4, 10
_MOST_SAMPLES_TRIED = 10
_SLOW_BPM = 50  # One line holds too few beats of a slower rate.
_SENSORS = {"ecg_quality": "ecg", "motion_quality": "motion", "sound_quality": "sound"}
_MEANS = (
    *("rmssd_ms", "sdnn_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms"),
    *("pep_ms", "pep_from_q_ms", "lvet_ms", "tst_ms", "tdt_ms"),
)
_ECG_FIGURES = (
    *("ventricular_beats", "ventricular_burden", "couplets", "ventricular_runs"),
    *("supraventricular_beats", "supraventricular_burden", "supraventricular_runs"),
    *("paced_beats", "unreadable_beats", "pauses"),
)
_KINDS_BY_SEVERITY = ("ventricular_fibrillation", *RULES, *RUN_KINDS.values())


def figures_of(values: Payload, length_s: float) -> Payload:
    """A span's `summary` under the names of summary.json. What was not measured is None."""
    has_ecg = "ecg_quality" in values and values["analysable_s"]

    def extreme(name: str) -> float | None:
        return values["extremes"].get(name, {}).get("value")

    def mean(name: str) -> float | None:
        return round(values[name], 1) if name in values else None

    return {
        "duration_s": round(length_s, 3),
        **{
            name: values[name] for name in ("monitored_s", "analysable_s", "unmonitored_s", "beats")
        },
        "mean_heart_rate_bpm": mean("heart_rate_bpm"),
        "lowest_heart_rate_bpm": extreme("lowest_bpm"),
        "highest_heart_rate_bpm": extreme("highest_bpm"),
        "af_burden": values["af_burden"],
        "longest_af_s": extreme("longest_af_s"),
        **{name: values[name] if has_ecg or values[name] else None for name in _ECG_FIGURES},
        "longest_pause_s": extreme("longest_pause_s"),
        "marks": values["event_counts"].get("mark", 0),
        "artefacts": values["artefacts"],
        **{name: mean(name) for name in _MEANS},
    }


def daily_rows(
    history: History, stay: Stay, span: tuple[float, float], zone: tzinfo
) -> Iterator[Payload]:
    """The flat figures of each day that a stay has within a span."""
    if (overlap := stay.overlap(span)) is None:
        return
    clock = Clock(zone, *overlap)
    for start, end in clock.periods(DAY_S):
        values = summary(history, stay, start, end)
        figures = figures_of(values, end - start)
        unmonitored_s = {f"{why}_s": s for why, s in figures.pop("unmonitored_s").items()}
        yield {
            "patient": stay.patient,
            "admission": stay.number,
            "date": clock.moment(start).date().isoformat(),
            **figures,
            **unmonitored_s,
            **{f"{kind}_events": values["event_counts"].get(kind, 0) for kind in RULES},
            **{f"{k.partition(':')[2]}_score": v for k, v in values.items() if "score:" in k},
        }


def patient_report(
    history: History,
    stay: Stay,
    span: tuple[float, float],
    zone: tzinfo,
    models: Sequence[ModelScore],
) -> Report:
    """The report on the part of a stay within a span, which may be unbounded."""
    if (overlap := stay.overlap(span)) is None:
        raise PrecordiaError(f"{stay.patient} was not admitted at that time")
    report = build_report(history, stay, overlap, zone, models)
    return replace(report, scores=[each for each in report.scores if each.score is not None])


def build_report(
    history: History,
    stay: Stay,
    span: tuple[float, float],
    zone: tzinfo | None,
    models: Sequence[ModelScore],
) -> Report:
    """The report on a span of a stay.

    Args:
        history: Where the stay is stored.
        stay: Whose report it is.
        span: Its start and end.
        zone: The zone of its clock times, or None for a recording that has no date.
        models: The screening models. One without a score of its own gets its mean over the span.
    """
    clock, values = Clock(zone, *span), summary(history, stay, *span)
    events = reviewed_events(history, stay, *span)[0][::-1]
    scores = [
        model._replace(score=values.get(f"score:{model.model}")) if model.score is None else model
        for model in models
    ]
    figures = figures_of(values, clock.end - clock.start)
    figures |= {"screening": _screening(scores), **_alerts(events, clock)}
    if figures["mean_heart_rate_bpm"] is None and not figures["screening"]:
        figures["note"] = "Not enough data to measure a heart rate."
    dates = (clock.moment(at).isoformat("T", "seconds") if zone else None for at in span)
    sensors = [sensor for quality, sensor in _SENSORS.items() if quality in values]
    period_s = HOUR_S if clock.end - clock.start <= _LONGEST_HOURLY_S else DAY_S
    shortest_s = (clock.end - clock.start) / 1000  # Shorter gaps would be drawn too wide.
    return Report(
        patient=stay.patient,
        name=stay.name or stay.patient,
        clock=clock,
        summary={"patient": stay.patient, "from": next(dates), "to": next(dates)} | figures,
        extremes=values["extremes"],
        sensors=sensors + ["strap"] * (values["beats"] > 0 and "ecg" not in sensors),
        limits=stay.limits,
        period_s=period_s,
        periods=[
            (start, figures_of(summary(history, stay, start, end), end - start))
            for start, end in clock.periods(period_s)
        ],
        curves=list(_curves(trend(history, stay, *span))),
        events=[event._asdict() for event in events],
        gaps=[(gap.began_at, gap.ended_at) for gap in history.gaps(stay, *span, shortest_s)],
        exhibits=list(_exhibits(history, stay, events, values["extremes"], clock.end)),
        scores=scores,
        sample=_sample(history, stay, *span),
    )


def _screening(scores: Sequence[ModelScore]) -> Payload:
    return {
        model: {"score": round(score, 4), "positive": bool(score >= limit), "evidence": evidence}
        for model, evidence, limit, score in scores
        if score is not None
    }


def _alerts(events: Sequence[HistoryEvent], clock: Clock) -> Payload:
    """How many alerts of each kind stood within the span, and for how long."""
    lengths_s = defaultdict[str, list[float]](list)
    for event in events:
        if event.category not in ("episode", "mark"):
            lengths_s[event.kind].append(duration_s(event, clock.start, clock.end))
    return {
        "alerts": {kind: len(each) for kind, each in lengths_s.items()},
        "alert_durations": {
            kind: {"total_s": round(sum(each), 1), "longest_s": round(max(each), 1)}
            for kind, each in lengths_s.items()
        },
    }


def _curves(found: Payload) -> Iterator[Curve]:
    series = {name: np.array(values, float) for name, values in found["series"].items()}
    times = np.array(found["at"]) + found["step_s"] / 2
    for name, quantity in quantities(series).items():
        mean = lowest = highest = series[name]
        if name in COUNTED:
            mean = highest = 60 * mean / np.maximum(series["monitored_s"], 60)
            lowest = 0 * mean
            if len(times) < 5 or not np.nanmax(mean):
                continue
        elif name == "heart_rate_bpm" and "lowest_bpm" in series:
            lowest, highest = (
                np.fmin(mean, series["lowest_bpm"]),
                np.fmax(mean, series["highest_bpm"]),
            )
        if np.isfinite(mean).any():
            yield Curve(name, quantity, times, mean, lowest, highest)


def _most_severe(events: Sequence[HistoryEvent], end: float) -> list[HistoryEvent]:
    """The worst few of each kind, so that a frequent kind cannot crowd out a rare one."""

    def size(event: HistoryEvent) -> tuple[bool, int, float]:
        is_counted = event.kind == "pause" or event.kind in RUN_KINDS.values()
        length = event.value if is_counted else duration_s(event, event.began_at, end)
        return event.verdict is None, PRIORITIES.index(event.priority), -(length or 0)

    by_kind = defaultdict[str, list[HistoryEvent]](list)
    for event in sorted(events, key=size):
        most = 1 if event.category == "technical" else _MOST_OF_ONE_KIND
        if event.kind != "mark" and len(by_kind[event.kind]) < most:
            by_kind[event.kind].append(event)
    kinds = sorted(by_kind.values(), key=lambda each: _rank(each[0]))
    in_turns = filter(None, chain.from_iterable(zip_longest(*kinds)))
    return list(in_turns)[: max(_MOST_EVENT_STRIPS, len(kinds))]


def _rank(event: HistoryEvent) -> tuple[bool, int, int]:
    order = _KINDS_BY_SEVERITY
    kind = order.index(event.kind) if event.kind in order else len(order)
    return event.category == "technical", PRIORITIES.index(event.priority), kind


def _exhibits(
    history: History, stay: Stay, events: Sequence[HistoryEvent], extremes: Payload, end: float
) -> Iterator[Exhibit]:
    def strips(start: float, lines: int) -> list[Strip]:
        return _strips(history, stay, max(start, stay.began_at), lines)[:1]

    def exhibit(event: HistoryEvent) -> Exhibit:
        began_at, ended_at = event.began_at, event.ended_at
        length_s = duration_s(event, began_at, end)
        if event.kind == "mark":  # What is felt comes before the button is pressed.
            shown = strips(began_at - 1.5 * LINE_S, 2)
        elif length_s < LINE_S - 3 and event.kind != "bradycardia":
            shown = strips(began_at - (LINE_S - length_s) / 2, 1)
        else:
            shown = strips(began_at - 4, 2)
            if ended_at is not None and ended_at > began_at + 2 * LINE_S - 5:
                shown += strips(ended_at - LINE_S / 2, 1)
        title = alert_title(event.kind, event.category) + " (the longest)" * (
            event.id in longest and kinds[event.kind] > 1
        )
        source = f": {event.source}" if event.source and event.kind != "mark" else ""
        return Exhibit(title + source, began_at, shown, event._asdict())

    kinds = Counter(event.kind for event in events)
    longest = {extreme["event"] for extreme in extremes.values()}
    chosen = dict.fromkeys([*(e for e in events if e.id in longest), *_most_severe(events, end)])
    ranked: list[HistoryEvent] = []
    for event in sorted(chosen, key=_rank):
        # One episode can raise several alerts, whose strips would all be the same.
        if event.id in longest or all(abs(event.began_at - e.began_at) > LINE_S for e in ranked):
            ranked.append(event)
    yield from (exhibit(event) for event in ranked if event.category != "technical")
    for name, title in ("lowest_bpm", "Lowest heart rate"), ("highest_bpm", "Highest heart rate"):
        if extreme := extremes.get(name):
            bpm, at = extreme["value"], extreme["at"]
            lines = 2 if bpm < _SLOW_BPM else 1  # A rate is the mean of the seconds before it.
            yield Exhibit(f"{title}: {bpm:.0f} bpm", at, strips(at + 1 - lines * LINE_S, lines))
    yield from map(exhibit, [e for e in events if e.kind == "mark"][-_MOST_MARK_STRIPS:])
    yield from (exhibit(event) for event in ranked if event.category == "technical")


def _sample(history: History, stay: Stay, start: float, end: float) -> list[Strip]:
    """The middle of the latest of the cleanest minutes whose signal is still stored."""
    minutes = history.periods(stay, max(start, end - DAY_S), end, 60)

    def cleanliness(at: int) -> tuple[int, int, int]:
        counts = minutes[at].counts
        return counts.get("analysable_s", 0), counts.get("rhythm:regular", 0), at

    best = sorted(minutes, key=cleanliness, reverse=True)[:_MOST_SAMPLES_TRIED]
    stored = (at for at in best if history.has_signal(stay, at + 30))
    return next((_strips(history, stay, at + 30 - LINE_S / 2, 1) for at in stored), [])


def _strips(history: History, stay: Stay, start: float, lines: int) -> list[Strip]:
    """A strip of each stored lane. A strap's beats make one of an ECG without samples."""
    end = start + lines * LINE_S
    _, _, traces, beats = history.strip(stay, start, end, filtered=True)
    strips = []
    for lane in LANES:
        channel = next((name for name in lane.channels if name in traces), None)
        own_beats = beats if lane.name == "ecg" else []
        if channel is not None or own_beats:
            samples = traces[channel].samples if channel else np.full(4, np.nan, np.float32)
            strips.append(Strip(lane, start, end, samples, own_beats))
    return strips
