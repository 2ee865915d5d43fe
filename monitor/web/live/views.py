"""The two things that a page can look at: the ward, and one patient."""

from typing import Protocol

from ....dashboards.lanes import LANES
from ...runtime.bedside import Bedside
from ...runtime.chart import Payload
from ...runtime.patient import Patient
from ...runtime.ward import Ward
from .beats import shown_beats, shown_ensemble
from .scalogram import Scalogram
from .state import detail, overview
from .traces import Traces

_PATIENTS_AT_ONCE = 20  # so that the analysis never waits long for its thread

Pens = tuple[Traces, Scalogram]


class View(Protocol):
    def state(self) -> Payload:
        """All that holds now."""
        ...

    async def news(self) -> list[Payload]:
        """The pieces of waveform since the last call."""
        ...


class WardView:
    def __init__(self, ward: Ward) -> None:
        self._ward = ward
        self._traces = {patient: Traces(lanes=1) for patient in ward.patients}

    def state(self) -> Payload:
        return {"patients": [overview(patient) for patient in self._ward.patients.values()]}

    async def news(self) -> list[Payload]:
        pieces, patients = [], list(self._traces)
        for first in range(0, len(patients), _PATIENTS_AT_ONCE):
            group = {id_: self._traces[id_] for id_ in patients[first : first + _PATIENTS_AT_ONCE]}
            for id_, (traces, piece) in (await self._ward.visit(_tile_piece, group)).items():
                self._traces[id_] = traces
                if piece is not None:
                    # A strap gives no waveform, so its beats are drawn instead.
                    chart = self._ward.patients[id_].chart
                    beats_s = [] if piece["lanes"] else list(chart.recent_beats_s)
                    pieces.append(piece | {"patient": id_, "beats_s": beats_s})
        return pieces


def _tile_piece(bedside: Bedside, traces: Traces) -> tuple[Traces, Payload | None]:
    return traces, traces.next_piece(bedside.analyzer.inputs.signals)


class PatientView:
    def __init__(self, ward: Ward, patient: Patient) -> None:
        self._ward = ward
        self._patient = patient
        self._pens = Traces(len(LANES)), Scalogram()

    def state(self) -> Payload:
        """With every other patient who has an alert, so that looking at one hides no other's."""
        watched, patients = self._patient, self._ward.patients.values()
        return {
            "patients": [overview(p) for p in patients if p is watched or p.chart.alerts],
            "detail": detail(watched, self._ward.models),
        }

    async def news(self) -> list[Payload]:
        patient = self._patient
        visited = await self._ward.visit(_whole_piece, {patient.id: self._pens})
        self._pens, piece = visited.get(patient.id, (self._pens, None))
        beats_s = list(patient.chart.recent_beats_s)
        return [piece | {"patient": patient.id, "beats_s": beats_s}] if piece else []


def _whole_piece(bedside: Bedside, pens: Pens) -> tuple[Pens, Payload | None]:
    traces, scalogram = pens
    signals, ensemble = bedside.analyzer.inputs.signals, bedside.analyzer.intervals.ensemble
    piece = traces.next_piece(signals)
    return pens, piece and piece | {
        "scalogram": scalogram.next_piece(signals),
        "judged": shown_beats(bedside.recent_beats, signals.now_s),
        "ensemble": ensemble and shown_ensemble(ensemble),
    }
