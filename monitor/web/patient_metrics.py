"""The metrics that carry a `patient` label."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

from prometheus_client import Metric

from ...stream.messages import Payload
from ...stream.rhythm.ectopy import LABELS
from ..alarms.rules import PRIORITIES
from ..history.tallies import REASONS
from ..runtime.patient import Patient
from .families import Rows, counter, gauge

Labelled = list[tuple[dict[str, str], Payload]]

# A payload's field, and the name and meaning of its gauge. Milliseconds become seconds.
_VITALS = {
    "heart_rate_bpm": ("heart_rate_bpm", "Heart rate."),
    "rmssd_ms": ("rmssd_seconds", "RMSSD of normal beats."),
    "sdnn_ms": ("sdnn_seconds", "SDNN of normal beats."),
    "irregular_rhythm": ("irregular_rhythm", "1 while the rhythm is irregular."),
    "af_burden": ("af_burden_ratio", "Share of the judged time that was irregular."),
    "ectopic_burden": (
        "ectopic_burden_ratio",
        "Share of the last minute's beats that were ectopic.",
    ),
    "ecg_quality": ("ecg_quality_ratio", "Quality of the ECG."),
    "motion_quality": ("motion_quality_ratio", "Quality of the chest's motion."),
    "sound_quality": ("sound_quality_ratio", "Quality of the heart sound."),
    "selected_ratio": ("selected_beats_ratio", "Share of recent beats whose motion was selected."),
}
_INTERVALS = {
    "pep_ms": ("pep_seconds", "Pre-ejection period."),
    "pep_from_q_ms": ("pep_from_q_seconds", "Pre-ejection period from the QRS onset."),
    "lvet_ms": ("lvet_seconds", "Left ventricular ejection time."),
    "tst_ms": ("tst_seconds", "Total systolic time."),
    "tdt_ms": ("tdt_seconds", "Total diastolic time."),
    "pep_lvet_ratio": ("pep_lvet_ratio", "Pre-ejection period over ejection time."),
    "pep_corrected_ms": ("pep_corrected_seconds", "Rate-corrected pre-ejection period."),
    "lvet_corrected_ms": ("lvet_corrected_seconds", "Rate-corrected ejection time."),
    "tst_corrected_ms": ("tst_corrected_seconds", "Rate-corrected total systolic time."),
    "tdt_corrected_ms": ("tdt_corrected_seconds", "Rate-corrected total diastolic time."),
}
_CONDUCTION = {
    "pr_ms": ("pr_seconds", "PR interval."),
    "qrs_ms": ("qrs_seconds", "QRS duration."),
    "qt_ms": ("qt_seconds", "QT interval."),
    "qtc_ms": ("qtc_seconds", "QT interval, corrected by Fridericia's formula."),
}
_SCREENING = {
    "score": ("screening_score_ratio", "A screening model's score."),
    "positive": ("screening_positive", "1 while the score is at or above the model's threshold."),
}
_SECONDS = {
    "monitored": "Time with a signal.",
    "analysable": "Time in which the signal gave a heart rate or showed an arrest.",
    "af": "Time in a rhythm like atrial fibrillation.",
}
_EPISODES = ("pause", "couplet", "ventricular_run", "supraventricular_run", "mark")
_DEVICE_STATE = {
    "connected": ("device_connected", "1 while the device is connected."),
    "battery_ratio": ("device_battery_ratio", "The battery's charge."),
    "skin_contact": ("device_skin_contact", "1 while the device reports contact with the skin."),
}
_DEVICE_COUNTERS = {
    "corrupt_packets": "Packets that could not be decoded.",
    "lost_samples": "Samples that the device took and the monitor never got.",
    "reconnections": "Attempts to connect again.",
}


def patient_metrics(patients: Sequence[Patient]) -> Iterator[Metric]:
    yield from _gauges(_VITALS, [({"patient": p.id}, p.state.vitals) for p in patients])
    yield from _gauges(_INTERVALS, [({"patient": p.id}, p.state.intervals) for p in patients])
    yield from _gauges(_CONDUCTION, [({"patient": p.id}, p.state.conduction) for p in patients])
    for field in ("posture", "activity"):
        known = _labelled(
            [p.state.vitals for p in patients if field in p.state.vitals], "patient", field
        )
        yield gauge(field, f"1 for the wearer's {field}.", ((labels, 1) for labels, _ in known))
    results = [result for p in patients for result in p.state.screening.values()]
    yield from _gauges(_SCREENING, _labelled(results, "patient", "model", "evidence"))
    yield from _rhythm(patients)
    yield from _alerts(patients)
    yield from _history(patients)
    yield from _devices(patients)
    yield from _analysis(patients)


def _gauges(table: dict[str, tuple[str, str]], payloads: Labelled) -> Iterator[Metric]:
    for field, (name, meaning) in table.items():
        divisor = 1000 if field.endswith("_ms") else 1
        rows = ((labels, round(p[field] / divisor, 7)) for labels, p in payloads if field in p)
        yield gauge(name, meaning, rows)


def _labelled(payloads: Sequence[Payload], *labels: str) -> Labelled:
    return [({label: payload[label] for label in labels}, payload) for payload in payloads]


def _each(patients: Sequence[Patient], value: Callable[[Patient], float]) -> Rows:
    return (({"patient": patient.id}, value(patient)) for patient in patients)


def _rhythm(patients: Sequence[Patient]) -> Iterator[Metric]:
    named = [vitals for patient in patients if "rhythm" in (vitals := patient.state.vitals)]
    rows = ((labels, 1) for labels, _ in _labelled(named, "patient", "rhythm"))
    yield gauge("rhythm", "1 for the rhythm that is seen now.", rows)
    # Every label starts at zero, so that the first ectopic beat shows as an increase.
    counts = (
        ({"patient": patient.id, "label": label}, patient.state.labelled_beats[label])
        for patient in patients
        if patient.state.labelled_beats
        for label in LABELS
    )
    yield counter("labelled_beats", "The ECG's beats of each label.", counts)


def _history(patients: Sequence[Patient]) -> Iterator[Metric]:
    yield gauge("standby", "1 during a standby.", _each(patients, lambda p: p.in_standby))
    off = (
        ({"patient": patient.id, "kind": kind}, 1)
        for patient in patients
        for kind, policy in patient.settings.alarms.policy.items()
        if policy.off
    )
    yield gauge("alert_off", "1 while a kind of alert is turned off.", off)
    tallies = [({"patient": patient.id}, patient.tallies.values()) for patient in patients]
    for name, meaning in _SECONDS.items():
        yield counter(
            f"{name}_seconds", meaning, ((own, each[f"{name}_s"]) for own, each in tallies)
        )
    gaps = ((own | {"reason": why}, each[f"{why}_s"]) for own, each in tallies for why in REASONS)
    yield counter("unmonitored_seconds", "Time in which the patient was not monitored.", gaps)
    episodes = (
        (own | {"kind": kind}, each[f"{kind}s"]) for own, each in tallies for kind in _EPISODES
    )
    yield counter("episodes", "Pauses, couplets, runs of ectopic beats, and marks.", episodes)


def _alerts(patients: Sequence[Patient]) -> Iterator[Metric]:
    standing = [alert for patient in patients for alert in patient.state.alerts.values()]
    # Alerts from several sources share one series, which is acknowledged only when all of them are.
    standing.sort(key=lambda alert: alert["state"] != "acknowledged")
    labelled = _labelled(standing, "patient", "kind", "category", "priority")
    alerts = {tuple(labels.values()): (labels, alert) for labels, alert in labelled}.values()
    yield gauge("alert_active", "1 while an alert stands.", ((labels, 1) for labels, _ in alerts))
    seen = ((labels, alert["state"] == "acknowledged") for labels, alert in alerts)
    yield gauge("alert_acknowledged", "1 once a standing alert has been acknowledged.", seen)
    meaning = "The worst standing alert: 0 none, 1 low, 2 medium, 3 high."
    yield gauge("alert_level", meaning, _each(patients, _alert_level))
    raised = (
        ({"patient": patient.id, "kind": kind}, count)
        for patient in patients
        for kind, count in patient.state.raised.items()
    )
    yield counter("alerts_raised", "Alerts raised.", raised)


def _alert_level(patient: Patient) -> int:
    ranks = (PRIORITIES.index(alert["priority"]) for alert in patient.state.alerts.values())
    return len(PRIORITIES) - min(ranks, default=len(PRIORITIES))


def _devices(patients: Sequence[Patient]) -> Iterator[Metric]:
    devices = [({"patient": p.id, "device": d}, p, d) for p in patients for d in p.status.counters]
    for field, (name, meaning) in _DEVICE_STATE.items():
        rows = ((labels, getattr(p.status.devices[device], field)) for labels, p, device in devices)
        yield gauge(name, meaning, rows)
    for field, meaning in _DEVICE_COUNTERS.items():
        count = attrgetter(field)
        rows = ((labels, count(p.status.counters[device])) for labels, p, device in devices)
        yield counter(f"device_{field}", meaning, rows)


def _analysis(patients: Sequence[Patient]) -> Iterator[Metric]:
    for make, name, meaning, value in (
        (counter, "beats", "Beats found.", lambda p: p.state.beats),
        (
            gauge,
            "inbox_queued_events",
            "Frames waiting for analysis.",
            lambda p: p.status.queued,
        ),
        (
            counter,
            "analysis_faults",
            "Times that the analysis failed.",
            lambda p: p.status.faults,
        ),
        (counter, "signal_gaps", "Breaks in a sensor's samples.", lambda p: p.status.gaps),
        (
            counter,
            "ring_overruns",
            "Reads of samples that were already overwritten.",
            lambda p: p.status.overruns,
        ),
    ):
        yield make(name, meaning, _each(patients, value))
    faults = (
        ({"patient": patient.id, "model": model}, count)
        for patient in patients
        for model, count in patient.status.model_faults.items()
    )
    yield counter("model_faults", "Times that a model failed.", faults)
