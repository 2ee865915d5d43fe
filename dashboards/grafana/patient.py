"""One patient's trends, with their alerts as annotations."""

from .common import ALERT_LEVEL, HEART_RATE, QUALITY, SCORE, SCORE_MEANING
from .layout import dashboard
from .panels import DATASOURCE, Json, Panel, Scale

_SECONDS = Scale("s", ("blue",), 0)


def _own(metric: str) -> str:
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
        {"rate": _own("heart_rate_bpm")},
    ).stat(),
    Panel(
        "Worst alert",
        "The highest priority that stands.",
        ALERT_LEVEL,
        {"level": _own("alert_level")},
    ).stat(),
    Panel(
        "Ejection time now",
        "From aortic opening to closing.",
        _SECONDS,
        {"LVET": _own("lvet_seconds")},
    ).stat(),
    Panel(
        "Irregular time",
        "Share of the time judged since the monitor started that was like atrial fibrillation.",
        Scale("percentunit", ("green", 0.01, "orange"), 0),
        {"burden": _own("af_burden_ratio")},
    ).stat(),
]
_RATE = Panel(
    "Heart rate",
    "A gap is time when no rate could be measured. The dashes are the default limits.",
    HEART_RATE,
    {"Heart rate": _own("heart_rate_bpm")},
).lines()
_INTERVALS = [
    Panel(
        "Ejection time",
        "From aortic opening to closing, as measured and as expected at 60 bpm.",
        _SECONDS,
        {"LVET": _own("lvet_seconds"), "Corrected": _own("lvet_corrected_seconds")},
    ).lines(),
    Panel(
        "Pre-ejection period",
        "From the R-peak to aortic opening, so echocardiographic norms do not apply.",
        _SECONDS,
        {"PEP": _own("pep_seconds"), "Corrected": _own("pep_corrected_seconds")},
    ).lines(),
    Panel(
        "Heart-rate variability",
        "Over five minutes of normal beats; withheld while the rhythm is irregular.",
        _SECONDS,
        {"RMSSD": _own("rmssd_seconds"), "SDNN": _own("sdnn_seconds")},
    ).lines(),
]
_SIGNALS = [
    Panel(
        "Signal quality",
        "Of each sensor, and the share of beats whose motion was selected.",
        QUALITY,
        {
            "ECG": _own("ecg_quality_ratio"),
            "Motion": _own("motion_quality_ratio"),
            "Sound": _own("sound_quality_ratio"),
            "Beats selected": _own("selected_beats_ratio"),
        },
    ).lines(),
    Panel(
        "Screening scores",
        SCORE_MEANING,
        SCORE,
        {"{{model}} ({{evidence}})": _own("screening_score_ratio")},
    ).lines(),
]

DASHBOARD = dashboard(
    "Patient",
    "One patient's trends and alerts.",
    [(4, _NOW), (9, [_RATE]), (8, _INTERVALS), (8, _SIGNALS)],
    variables=[_PATIENT],
    annotations=[
        _annotation("high", "red"),
        _annotation("medium", "yellow"),
        _annotation("low", "blue"),
    ],
)
