"""Gathering a report's content, and the figures of summary.json, from the history."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from ...dashboards.report.clock import DAY_S, HOUR_S, Clock
from ...dashboards.report.content import ModelScore, Report
from ...dashboards.trends import COUNTED, Curve, quantities
from ...stream.errors import PrecordiaError
from ...stream.messages import Payload
from ..alarms.rules import RULES
from .exhibits import ExhibitChooser
from .reader import History
from .records import HistoryEvent, Span, Stay
from .summaries import duration_s, reviewed_events, summary, trend

_LONGEST_HOURLY_S = 7 * DAY_S + HOUR_S
_LEAST_BAR_STEPS = 5  # Counts over fewer steps than this make no trend.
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


def _figures_of(values: Payload, length_s: float) -> Payload:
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


def daily_rows(history: History, stay: Stay, span: Span, zone: tzinfo) -> Iterator[Payload]:
    """The flat figures of each day that a stay has within a span."""
    if (overlap := stay.overlap(span)) is None:
        return
    clock = Clock(zone, *overlap)
    for start, end in clock.periods(DAY_S):
        values = summary(history, stay, start, end)
        figures = _figures_of(values, end - start)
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
    span: Span,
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
    span: Span,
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
    events = reviewed_events(history, stay, *span).accepted[::-1]
    scores = [
        model._replace(score=values.get(f"score:{model.model}")) if model.score is None else model
        for model in models
    ]
    figures = _figures_of(values, clock.end - clock.start)
    figures |= {"screening": _screening(scores), **_alerts(events, clock)}
    if figures["mean_heart_rate_bpm"] is None and not figures["screening"]:
        figures["note"] = "Not enough data to measure a heart rate."
    first, last = (clock.moment(at).isoformat("T", "seconds") if zone else None for at in span)
    sensors = [sensor for quality, sensor in _SENSORS.items() if quality in values]
    if values["beats"] and "ecg" not in sensors:
        sensors.append("strap")
    chooser = ExhibitChooser(history, stay, span)
    period_s = HOUR_S if clock.end - clock.start <= _LONGEST_HOURLY_S else DAY_S
    shortest_s = (clock.end - clock.start) / 1000  # Shorter gaps would be drawn too wide.
    return Report(
        patient=stay.patient,
        name=stay.name or stay.patient,
        clock=clock,
        summary={"patient": stay.patient, "from": first, "to": last} | figures,
        extremes=values["extremes"],
        sensors=sensors,
        limits=stay.limits,
        setting_changes=history.setting_changes(stay, since=clock.start),
        period_s=period_s,
        periods=[
            (start, _figures_of(summary(history, stay, start, end), end - start))
            for start, end in clock.periods(period_s)
        ],
        curves=list(_curves(trend(history, stay, *span))),
        events=[event._asdict() for event in events],
        gaps=[(gap.began_at, gap.ended_at) for gap in history.gaps(stay, *span, shortest_s)],
        exhibits=chooser.exhibits(events, values["extremes"]),
        scores=scores,
        sample=chooser.clean_sample(),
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
    """The curves of a `trend`. Counts become so many a minute, and are filled down to zero."""
    series = {name: np.array(values, float) for name, values in found["series"].items()}
    times = np.array(found["at"]) + found["step_s"] / 2
    for name, quantity in quantities(series).items():
        mean = lowest = highest = series[name]
        if name in COUNTED:
            mean = highest = 60 * mean / np.maximum(series["monitored_s"], 60)
            lowest = 0 * mean
            if len(times) < _LEAST_BAR_STEPS or not np.nanmax(mean):
                continue
        elif name == "heart_rate_bpm" and "lowest_bpm" in series:
            lowest, highest = (
                np.fmin(mean, series["lowest_bpm"]),
                np.fmax(mean, series["highest_bpm"]),
            )
        if np.isfinite(mean).any():
            yield Curve(name, quantity, times, mean, lowest, highest)
