"""What the live page is sent about the ward and about one patient."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ....dashboards.trends import Curve
from ....dashboards.waveforms import WaveformCursor
from ....dashboards.wording import EVIDENCE, RESEARCH_HEADING, RESEARCH_NOTE, alert_title, title
from ....models import Model
from ....stream.messages import Message, Payload
from ...runtime.patient import Patient
from ...runtime.ward import Ward
from ..permissions import Caller

# Waveforms are read in groups of this size, so that the analysis never waits long for its thread.
_PATIENTS_AT_ONCE = 20
# These fields of an alert can change while it stands, without a message.
_CHANGING = ("message", "duration_s", "ended_by")


class View(Protocol):
    def state(self) -> Payload:
        """Everything that the view shows apart from waveforms."""
        ...

    async def news(self) -> list[Payload]:
        """The pieces of waveform since the last call."""
        ...


class StatusView(View):
    """Every patient's rate and alerts, for the views that draw no live waveform."""

    def __init__(self, ward: Ward, who: Caller) -> None:
        self._ward = ward
        self._who = who

    def _patients(self) -> list[Patient]:
        return [each for each in self._ward.patients.values() if self._who.may_see(each.id)]

    def state(self) -> Payload:
        return {"patients": [_overview(patient) for patient in self._patients()]}

    async def news(self) -> list[Payload]:
        return []


class WardView(StatusView):
    """The same, with one trace for each patient's tile."""

    def __init__(self, ward: Ward, who: Caller) -> None:
        super().__init__(ward, who)
        self._cursors: dict[Patient, WaveformCursor] = {}

    async def news(self) -> list[Payload]:
        self._cursors = {
            patient: self._cursors.get(patient) or WaveformCursor(detailed=False)
            for patient in self._patients()
        }
        return await _next_waveforms(self._ward, self._cursors)


class PatientView(StatusView):
    """One patient's measurements and every waveform of theirs."""

    def __init__(self, patient: Patient, ward: Ward, who: Caller) -> None:
        super().__init__(ward, who)
        self._patient = patient
        self._cursors = {patient: WaveformCursor(detailed=True)}

    def state(self) -> Payload:
        """It lists every other patient who has an alert too, so that no alert is out of sight."""
        watched, patients = self._patient, self._patients()
        return {
            "patients": [_overview(p) for p in patients if p is watched or p.state.alerts],
            "detail": _detail(watched, self._ward.models),
        }

    async def news(self) -> list[Payload]:
        return await _next_waveforms(self._ward, self._cursors)


async def _next_waveforms(ward: Ward, cursors: dict[Patient, WaveformCursor]) -> list[Payload]:
    pieces, patients = [], [each for each in cursors if ward.patients.get(each.id) is each]
    for first in range(0, len(patients), _PATIENTS_AT_ONCE):
        group = {patient.id: patient for patient in patients[first : first + _PATIENTS_AT_ONCE]}
        read = await ward.read_waveforms({id_: cursors[each] for id_, each in group.items()})
        for id_, (cursor, piece) in read.items():
            cursors[group[id_]] = cursor
            if piece is not None:
                # A tile draws beats only for a strap, which gives no waveform.
                draws_beats = cursor.detailed or not piece["lanes"]
                beats = list(group[id_].state.recent_beats) if draws_beats else []
                beats_s, labels = [beat[0] for beat in beats], [beat[1] for beat in beats]
                pieces.append(piece | {"patient": id_, "beats_s": beats_s, "labels": labels})
    return pieces


def _overview(patient: Patient) -> Payload:
    vitals = patient.state.vitals
    return {
        "id": patient.id,
        "name": patient.name,
        "admission": patient.admission.number,
        "standby_until": patient.admission.standby_until,
        "alerts_off": [kind for kind, each in patient.settings.alarms.policy.items() if each.off],
        "heart_rate_bpm": vitals.get("heart_rate_bpm"),
        "heart_rate_source": vitals.get("heart_rate_source"),
        "rhythm": vitals.get("rhythm"),
        "alerts": [_current_alert(alert, patient) for alert in patient.state.alerts.values()],
    }


def _current_alert(alert: Payload, patient: Patient) -> Payload:
    """An alert's last message, with its title and whatever has changed since."""
    current = next((a for a in patient.status.checkpoint.alerts if a["id"] == alert["id"]), {})
    changes = {key: current[key] for key in _CHANGING if key in current}
    if user := patient.acknowledged_by.get(alert["id"]):
        changes["acknowledged_by"] = user
    title = alert_title(alert["kind"], alert["category"])
    return alert | changes | {"title": title, "latched": "ended_by" in current}


def _detail(patient: Patient, models: Mapping[str, Model]) -> Payload:
    state, status = patient.state, patient.status
    return {
        "now_s": status.checkpoint.now_s,
        "vitals": state.vitals,
        "intervals": state.intervals,
        "conduction": state.conduction,
        "limits": patient.settings.alarms.model_dump(),
        "devices": [asdict(device) for device in status.devices.values()],
        "screening": [
            _screening(models[name], state.screening.get(name)) for name in status.model_faults
        ],
    }


def alert_history(transitions: Sequence[Message], patient: Patient) -> list[Payload]:
    """One entry for each alert, with the time of each of its states. Both are newest first."""
    by_id: dict[str, Payload] = {}
    for alert in (transition.payload for transition in reversed(transitions)):
        if alert["state"] == "raised":
            by_id[alert["id"]] = _current_alert(alert, patient)
        if alert["id"] in by_id:
            changes = {key: alert[key] for key in _CHANGING if key in alert and "ended_by" in alert}
            by_id[alert["id"]] |= changes | {alert["state"]: alert["time"]}
    return list(by_id.values())[::-1]


def trend_curves(patient: Patient, span: str, models: Mapping[str, Model]) -> list[Payload]:
    """An exploratory score is left out, because the page shows it only under its own heading."""
    started_s = patient.status.started_at.timestamp()
    hidden = {name for name, model in models.items() if model.evidence == "exploratory"}
    curves = patient.state.trends[span].curves()
    return [_curve(c, started_s) for c in curves if c.name.partition(":")[2] not in hidden]


def _screening(model: Model, result: Payload | None) -> Payload:
    evidence, meaning = EVIDENCE[model.evidence]
    return {
        "title": title(model.name),
        "threshold": model.threshold,
        "evidence": evidence,
        "meaning": meaning,
        "research": [RESEARCH_HEADING, RESEARCH_NOTE] if model.evidence == "exploratory" else None,
        "result": result,
    }


def _curve(curve: Curve, started_s: float) -> Payload:
    rows = curve.times_s + started_s, curve.mean, curve.lowest, curve.highest
    return {
        "title": curve.quantity.title,
        "unit": curve.quantity.unit,
        "axis": curve.axis(),
        "rows": [_json_numbers(row) for row in rows],
    }


def _json_numbers(values: NDArray[np.float64]) -> list[Any]:
    return [None if math.isnan(value) else value for value in values.round(2).tolist()]
