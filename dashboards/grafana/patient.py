"""One patient's trends, with their alerts as annotations."""

from .common import ALERT_LEVEL, HEART_RATE, QUALITY, SCORE, SCORE_MEANING
from .panels import DATASOURCE, Json, Panel, Scale, dashboard

_SECONDS = Scale("s", ("blue",), 0)
_ECTOPIC_BEATS = 'precordia_labelled_beats_total{patient="$patient", label=~"V|S"}'


def _patient_metric(metric: str) -> str:
    return f'precordia_{metric}{{patient="$patient"}}'


def _annotation(priority: str, colour: str) -> Json:
    alerts = f'precordia_alert_active{{patient="$patient", priority="{priority}"}}'
    return {
        "name": f"{priority.capitalize()} alerts",
        "datasource": DATASOURCE,
        "enable": True,
        "iconColor": colour,
        "expr": f"max_over_time({alerts}[$__interval])",
        "step": "5s",
        "titleFormat": "{{kind}}",
        "tagKeys": "category,priority",
    }


_PATIENT = {
    "name": "patient",
    "label": "Patient",
    "type": "query",
    "datasource": DATASOURCE,
    "query": "label_values(precordia_alert_level, patient)",
    "refresh": 2,
    "sort": 7,
}
_NOW = [
    Panel(
        "Heart rate now",
        "Coloured by the default limits; the patient's own may differ.",
        HEART_RATE,
        {"rate": _patient_metric("heart_rate_bpm")},
    ).stat(),
    Panel(
        "Worst alert",
        "The highest priority that stands.",
        ALERT_LEVEL,
        {"level": _patient_metric("alert_level")},
    ).stat(),
    Panel(
        "Ejection time now",
        "LVET: how long blood flows out of the heart in each beat.",
        _SECONDS,
        {"LVET": _patient_metric("lvet_seconds")},
    ).stat(),
    Panel(
        "Irregular time",
        "Share of the time judged since the monitor started that was like atrial fibrillation.",
        Scale("percentunit", ("green", 0.01, "orange"), 0),
        {"burden": _patient_metric("af_burden_ratio")},
    ).stat(),
]
_RATE = Panel(
    "Heart rate",
    "A gap is time when no rate could be measured. The dashes are the default limits.",
    HEART_RATE,
    {"Heart rate": _patient_metric("heart_rate_bpm")},
).lines()
_RHYTHM = [
    Panel(
        "Rhythm",
        "What the ECG showed. A blank is time when it could not be judged.",
        Scale("none", ("blue",), words={1: (" ", "blue")}),
        {"{{rhythm}}": f"max_over_time({_patient_metric('rhythm')}[$__interval])"},
    ).timeline(),
    Panel(
        "Ectopic beats",
        "How many came a minute from the ventricles (V), and early from above them (S).",
        Scale("suffix: /min", ("blue",), 0),
        {"{{label}}": f"60 * rate({_ECTOPIC_BEATS}[$__rate_interval])"},
    ).lines(),
]
_HISTORY = [
    Panel(
        "Episodes",
        "How many there were in the hour before. The live page has the ECG of each.",
        Scale("short", ("blue",), 0),
        {"{{kind}}": f"increase({_patient_metric('episodes_total')}[1h])"},
    ).lines(),
    Panel(
        "Time monitored",
        "The share of the 10 minutes before that had a rate, was like AF, or was not monitored.",
        Scale("percentunit", ("blue",), 0, limits=(0, 1)),
        {
            "Analysable": f"rate({_patient_metric('analysable_seconds_total')}[10m])",
            "AF": f"rate({_patient_metric('af_seconds_total')}[10m])",
            "{{reason}}": f"rate({_patient_metric('unmonitored_seconds_total')}[10m])",
        },
    ).lines(),
]
_INTERVALS = [
    Panel(
        "Ejection time",
        "LVET: how long blood flows out in each beat, as measured and as expected at 60 bpm.",
        _SECONDS,
        {
            "LVET": _patient_metric("lvet_seconds"),
            "Corrected": _patient_metric("lvet_corrected_seconds"),
        },
    ).lines(),
    Panel(
        "Pre-ejection period",
        "PEP: from the ECG's R-peak until blood starts to leave the heart. Ultrasound measures it"
        " from an earlier point, so its normal ranges do not apply.",
        _SECONDS,
        {
            "PEP": _patient_metric("pep_seconds"),
            "Corrected": _patient_metric("pep_corrected_seconds"),
        },
    ).lines(),
    Panel(
        "Conduction",
        "PR: from the atria's signal to the ventricles'. QRS: how long the ventricles' takes. A"
        " lasting rise of either can come before heart block. QTc: until they have recovered.",
        _SECONDS,
        {name: _patient_metric(f"{name.lower()}_seconds") for name in ("PR", "QRS", "QTc")},
    ).lines(),
    Panel(
        "Heart-rate variability",
        "How much the time between beats varies, from beat to beat (RMSSD) and overall (SDNN), over"
        " five minutes. It is withheld while the rhythm is irregular.",
        _SECONDS,
        {"RMSSD": _patient_metric("rmssd_seconds"), "SDNN": _patient_metric("sdnn_seconds")},
    ).lines(),
]
_SIGNALS = [
    Panel(
        "Signal quality",
        "Of each sensor, and the share of beats whose motion was selected.",
        QUALITY,
        {
            "ECG": _patient_metric("ecg_quality_ratio"),
            "Motion": _patient_metric("motion_quality_ratio"),
            "Sound": _patient_metric("sound_quality_ratio"),
            "Beats selected": _patient_metric("selected_beats_ratio"),
        },
    ).lines(),
    Panel(
        "Screening scores",
        SCORE_MEANING,
        SCORE,
        {"{{model}} ({{evidence}})": _patient_metric("screening_score_ratio")},
    ).lines(),
]

DASHBOARD = dashboard(
    "Patient",
    "One patient's trends and alerts.",
    [(4, _NOW), (9, [_RATE]), (8, _RHYTHM), (8, _HISTORY), (8, _INTERVALS), (8, _SIGNALS)],
    variables=[_PATIENT],
    annotations=[
        _annotation("high", "red"),
        _annotation("medium", "yellow"),
        _annotation("low", "blue"),
    ],
)
