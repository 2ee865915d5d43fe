"""A report's first lines: what was found, and what was not examined."""

from collections.abc import Iterator
from typing import NamedTuple

from ..wording import GAP_REASONS, alert_title, counted, duration_text, finding, percent_text, title
from .content import Report

_ARREST_KINDS = ("ventricular_fibrillation", "asystole")
_GRAVE_KINDS = (*_ARREST_KINDS, "ventricular_tachycardia")
# These kinds have a sentence of their own, and so get no general one.
_SPECIAL_KINDS = (*_GRAVE_KINDS, "irregular_rhythm", "pause", "frequent_ectopy")
_LEAST_MENTIONED_S = 10
_LISTED_CHANGES = 5
# A monitor stores a minute only when it is over, so this much may be missing without a fault.
_UNFINISHED_MINUTES_S = 120


class Finding(NamedTuple):
    text: str
    is_grave: bool = False


def found(report: Report) -> Iterator[Finding]:
    """The gravest findings come first. What could not be judged is never said to be absent."""
    summary = report.summary
    for kind in _GRAVE_KINDS:
        if kind in summary["alerts"]:
            yield Finding(_episodes(report, kind), is_grave=True)
    yield from _screening(report)
    for sentence in _rate(report), _af(report), _ectopy(report), _pauses(report):
        if sentence:
            yield Finding(sentence)
    kinds = {event["kind"]: None for event in report.events if event["category"] == "physiological"}
    for kind in kinds:
        if kind in summary["alerts"] and kind not in _SPECIAL_KINDS:
            yield Finding(_episodes(report, kind))
    if artefacts := summary["artefacts"]:
        yield Finding(f"Left out as artefact by a reviewer: {counted(artefacts, 'event')}.")


def not_examined(report: Report) -> Iterator[str]:
    summary, sensors = report.summary, report.sensors
    gaps = {reason: s for reason, s in summary["unmonitored_s"].items() if s >= _LEAST_MENTIONED_S}
    if gaps:
        reasons = (f"{GAP_REASONS[reason]} {duration_text(s)}" for reason, s in gaps.items())
        yield f"{duration_text(sum(gaps.values()))} was not monitored ({', '.join(reasons)})."
    unknown_s = summary["duration_s"] - summary["monitored_s"] - sum(gaps.values())
    if unknown_s > (_UNFINISHED_MINUTES_S if summary["monitored_s"] else _LEAST_MENTIONED_S):
        yield f"No measurements are stored for {duration_text(unknown_s)}."
    unread_s = summary["monitored_s"] - summary["analysable_s"]
    if summary["analysable_s"] and unread_s >= _LEAST_MENTIONED_S:
        yield (
            f"For {duration_text(unread_s)} the signal was too poor to give a heart rate,"
            " so a lower or higher rate or a pause may have been missed."
        )
    if summary["analysable_s"] and summary["af_burden"] is None:
        yield "Atrial fibrillation was not looked for: that takes a longer run of clean beats."
    if off := [kind for kind, policy in report.limits.get("policy", {}).items() if policy["off"]]:
        names = ", ".join(kind.replace("_", " ") for kind in off)
        yield f"These alerts are turned off, so their episodes are missing: {names}."
    if changes := report.setting_changes:
        listed = "; ".join(changes[:_LISTED_CHANGES])
        if len(changes) > _LISTED_CHANGES:
            listed += f"; and {len(changes) - _LISTED_CHANGES} more"
        yield (
            "Episodes were found with the settings of their time, and the limits named here are"
            f" the latest. Changed since this report's start: {listed}."
        )
    if summary["monitored_s"]:
        if "ecg" not in sensors:
            yield "Without an ECG, ectopic beats, pauses and ventricular rhythms are not seen."
        if "sound" not in sensors:
            yield "There was no stethoscope to hear a murmur."
    yield "ST segments and ischaemia are never examined."


def _screening(report: Report) -> Iterator[Finding]:
    for model, evidence, threshold, score in report.scores:
        if score is None or evidence != "cross_site":
            continue
        is_positive = score >= threshold
        words = finding(model, is_positive)
        if words is None:
            side = "above" if is_positive else "below"
            words = f"{title(model)}: the screening score is {side} its threshold"
        elif not is_positive and model in report.summary["alerts"]:
            words = f"{finding(model, True)} for part of the time"
        yield Finding(f"{words}.")


def _episodes(report: Report, kind: str) -> str:
    count, lengths = report.summary["alerts"][kind], report.summary["alert_durations"][kind]
    events = [event for event in report.events if event["kind"] == kind]
    # Of equally long ones this takes the latest, as the history's extremes do.
    longest = max(
        reversed(events),
        key=lambda e: round((e["ended_at"] or report.clock.end) - e["began_at"], 1),
    )
    return (
        f"{alert_title(kind, longest['category'])}: {counted(count, 'episode')}"
        f"{', the longest' if count > 1 else ' of'} {duration_text(lengths['longest_s'])},"
        f" at {report.clock.time(longest['began_at'])}."
    )


def _rate(report: Report) -> str | None:
    summary = report.summary
    if (mean := summary["mean_heart_rate_bpm"]) is None:
        return summary.get("note")
    lowest, highest = summary["lowest_heart_rate_bpm"], summary["highest_heart_rate_bpm"]
    extremes = ""
    if lowest is not None and highest is not None:
        extremes = f", and ranged from {lowest:.0f} to {highest:.0f}"
        unread_s = summary["monitored_s"] - summary["analysable_s"]
        # An arrest counts as analysable, but gives no rate, and nor may the escape beats after it.
        if unread_s >= _LEAST_MENTIONED_S or summary["alerts"].keys() & _ARREST_KINDS:
            extremes += " where it could be measured"
    return f"The heart rate averaged {mean:.0f} bpm{extremes}."


def _af(report: Report) -> str | None:
    burden, longest_s = report.summary["af_burden"], report.summary["longest_af_s"]
    if not burden:
        return None if burden is None else "No atrial fibrillation (AF) was found."
    share = f"{percent_text(burden)} of the time that could be judged"
    if not longest_s:
        return f"No episode of atrial fibrillation was found; the beat was uneven for {share}."
    return (
        f"A rhythm like atrial fibrillation (AF) took up {share};"
        f" the longest episode lasted {duration_text(longest_s)}."
    )


def _ectopy(report: Report) -> str | None:
    summary, sentences = report.summary, []
    if summary["ventricular_burden"] is None:
        return None
    for origin in "ventricular", "supraventricular":
        if beats := summary[f"{origin}_beats"]:
            groups = {"couplet": summary["couplets"] if origin == "ventricular" else 0}
            groups["run"] = summary[f"{origin}_runs"]
            parts = " and ".join(counted(count, name) for name, count in groups.items() if count)
            share = percent_text(summary[f"{origin}_burden"])
            text = f"{counted(beats, f'{origin} ectopic beat')} ({share})"
            sentences.append(f"{text}, with {parts}." if parts else f"{text}.")
    return " ".join(sentences) or "No ectopic beats were found."


def _pauses(report: Report) -> str | None:
    summary, limits = report.summary, report.limits
    least = f"of {min(limits['pause_s'], limits['asystole_s']):g} s or more"
    if count := summary["pauses"]:
        which = "the longest" if count > 1 else "it"
        return f"{counted(count, 'pause')} {least}; {which} lasted {summary['longest_pause_s']} s."
    is_off = any(limits["policy"].get(kind, {}).get("off") for kind in ("pause", "asystole"))
    return None if count is None or is_off else f"No pause {least} was found."
