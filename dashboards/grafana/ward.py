"""The ward at a glance."""

from .common import (
    ALERT_LEVEL,
    HEART_RATE,
    MONITOR_UP,
    NONE_IS_GOOD,
    QUALITY,
    SCORE,
    SCORE_MEANING,
    UNKNOWN,
)
from .panels import Panel, Scale, dashboard

_TO_PATIENT = {
    "title": "This patient's trends",
    "url": "/d/precordia-patient?var-patient=${__field.labels.patient}&${__url_time_range}",
}
# This makes an empty count 0 while the monitor answers, and leaves it blank while it does not.
_OR_ZERO = "or 0 * sum(precordia_patients)"
_QUALITIES = '{__name__=~"precordia_(ecg|motion|sound)_quality_ratio"}'

_TOTALS = [
    MONITOR_UP,
    Panel(
        "Patients",
        "Patients in the config.",
        Scale("none", ("text",)),
        {"patients": "sum(precordia_patients)"},
    ).stat(),
    Panel(
        "High priority",
        "Standing alerts that need someone now.",
        Scale("none", ("green", 1, "red")),
        {"alerts": f'count(precordia_alert_active{{priority="high"}}) {_OR_ZERO}'},
    ).stat(),
    Panel(
        "Unacknowledged",
        "Standing alerts of any priority that nobody has acknowledged.",
        NONE_IS_GOOD,
        {"alerts": f"count(precordia_alert_acknowledged == 0) {_OR_ZERO}"},
    ).stat(),
    Panel(
        "In standby",
        "Patients for whom no alert is raised at present.",
        NONE_IS_GOOD,
        {"patients": f"sum(precordia_standby) {_OR_ZERO}"},
    ).stat(),
    Panel(
        "Alerts off",
        "Kinds of alert that are turned off, counted for each patient.",
        NONE_IS_GOOD,
        {"alerts": f"count(precordia_alert_off) {_OR_ZERO}"},
    ).stat(),
]
_RATES = Panel(
    "Heart rate",
    "Each patient's rate now, coloured by the default limits. Click one for their trends.",
    HEART_RATE,
    {"{{patient}}": f"precordia_heart_rate_bpm or 0 * precordia_alert_level + {UNKNOWN}"},
).stat(links=[_TO_PATIENT])
_ALERTS = [
    Panel(
        "Standing alerts",
        "Acknowledge them on the live page or over MQTT.",
        Scale("none", ("text",), words={0: ("no", "orange"), 1: ("yes", "green")}),
        {"alerts": "sort(precordia_alert_acknowledged)"},
    ).table(
        {"patient": "Patient", "kind": "Alert", "priority": "Priority", "Value": "Acknowledged"},
        when_empty="None reported",
    ),
    Panel(
        "Worst alert",
        "Each patient's highest standing priority. A blank is time without a scrape.",
        ALERT_LEVEL,
        {"{{patient}}": "max_over_time(precordia_alert_level[$__interval])"},
    ).timeline(),
]
_SIGNALS = [
    Panel(
        "Signal quality",
        "Of each patient's worst sensor. Below half, its results are withheld.",
        QUALITY,
        {"{{patient}}": f"sort(min by (patient) ({_QUALITIES}))"},
    ).bars(),
    Panel(
        "Screening scores",
        SCORE_MEANING,
        SCORE,
        {"{{patient}}: {{model}} ({{evidence}})": "sort_desc(precordia_screening_score_ratio)"},
    ).bars(),
]

DASHBOARD = dashboard(
    "Ward", "Every patient at a glance.", [(4, _TOTALS), (8, [_RATES]), (9, _ALERTS), (9, _SIGNALS)]
)
