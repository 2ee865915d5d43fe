"""A patient's numbers, alerts and history, as the page shows them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....dashboards.trends import Curve
from ....dashboards.wording import EVIDENCE, alert_title, title
from ....models import Model
from ....stream.messages import Message
from ...runtime.chart import Payload
from ...runtime.patient import Patient


def overview(patient: Patient) -> Payload:
    vitals, standing = patient.chart.vitals, patient.readings.alarms.open
    return {
        "id": patient.id,
        "name": patient.name,
        "heart_rate_bpm": vitals.get("heart_rate_bpm"),
        "heart_rate_source": vitals.get("heart_rate_source"),
        "alerts": [
            _titled(alert) | {"latched": getattr(standing.get(kind), "latched", False)}
            for kind, alert in patient.chart.alerts.items()
        ],
    }


def detail(patient: Patient, models: Mapping[str, Model]) -> Payload:
    chart, readings = patient.chart, patient.readings
    return {
        "now_s": readings.now_s,
        "vitals": chart.vitals,
        "intervals": chart.intervals,
        "limits": patient.limits.model_dump(),
        "devices": [asdict(status) for status in patient.sensors.states.values()],
        "screening": [
            _screening(models[name], chart.screening.get(name)) for name in readings.models
        ],
    }


def trend_curves(patient: Patient, span: str) -> list[Payload]:
    started_s = patient.started_at.timestamp()
    return [_curve(curve, started_s) for curve in patient.chart.trends[span].curves()]


def episodes(transitions: Sequence[Message]) -> list[Payload]:
    """One entry for each alert, with the time of each of its states. Both are newest first."""
    by_id: dict[str, Payload] = {}
    for alert in (transition.payload for transition in reversed(transitions)):
        if alert["state"] == "raised":
            by_id[alert["id"]] = _titled(alert)
        if alert["id"] in by_id:
            by_id[alert["id"]][alert["state"]] = alert["time"]
    return list(by_id.values())[::-1]


def _titled(alert: Payload) -> Payload:
    return alert | {"title": alert_title(alert["kind"], alert["category"])}


def _screening(model: Model, result: Payload | None) -> Payload:
    evidence, meaning = EVIDENCE[model.evidence]
    return {
        "title": title(model.name),
        "threshold": model.threshold,
        "evidence": evidence,
        "meaning": meaning,
        "result": result,
    }


def _curve(curve: Curve, started_s: float) -> Payload:
    rows = curve.times_s + started_s, curve.mean, curve.lowest, curve.highest
    return {
        "title": curve.quantity.title,
        "unit": curve.quantity.unit,
        "axis": curve.axis(),
        "rows": [_listed(row) for row in rows],
    }


def _listed(values: NDArray[np.float64]) -> list[Any]:
    return [value if value == value else None for value in values.round(2).tolist()]
