"""The two things that a page can look at: the ward, and one patient."""

from typing import Protocol

from ....dashboards.lanes import LANES
from ...service.chart import Payload
from ...service.patient import Patient
from ...service.ward import Ward
from .beats import RecentBeats, shown_ensemble
from .scalogram import Scalogram
from .state import detail, overview
from .traces import Traces

_PATIENTS_AT_ONCE = 20  # so that the analysis never waits long for its thread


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
        self._traces = [(patient, Traces(lanes=1)) for patient in ward.patients.values()]

    def state(self) -> Payload:
        return {"patients": [overview(patient) for patient in self._ward.patients.values()]}

    async def news(self) -> list[Payload]:
        pieces = []
        for first in range(0, len(self._traces), _PATIENTS_AT_ONCE):
            group = self._traces[first : first + _PATIENTS_AT_ONCE]
            for patient, piece in await self._ward.worker.call(_next_pieces, group):
                # A strap gives no waveform, so its beats are drawn instead.
                beats_s = [] if piece["lanes"] else list(patient.chart.recent_beats_s)
                pieces.append(piece | {"patient": patient.id, "beats_s": beats_s})
        return pieces


def _next_pieces(group: list[tuple[Patient, Traces]]) -> list[tuple[Patient, Payload]]:
    pieces = [(p, traces.next_piece(p.analyzer.inputs.signals)) for p, traces in group]
    return [(patient, piece) for patient, piece in pieces if piece is not None]


class PatientView:
    def __init__(self, ward: Ward, patient: Patient, beats: RecentBeats) -> None:
        self._ward = ward
        self._patient = patient
        self._beats = beats
        self._traces = Traces(len(LANES))
        self._scalogram = Scalogram()

    def state(self) -> Payload:
        """With every other patient who has an alert, so that looking at one hides no other's."""
        watched, patients = self._patient, self._ward.patients.values()
        return {
            "patients": [overview(p) for p in patients if p is watched or p.chart.alerts],
            "detail": detail(watched),
        }

    async def news(self) -> list[Payload]:
        piece = await self._ward.worker.call(self._next_piece)
        beats_s = list(self._patient.chart.recent_beats_s)
        return [piece | {"patient": self._patient.id, "beats_s": beats_s}] if piece else []

    def _next_piece(self) -> Payload | None:
        analyzer = self._patient.analyzer
        signals, ensemble = analyzer.inputs.signals, analyzer.intervals.ensemble
        piece = self._traces.next_piece(signals)
        return piece and piece | {
            "scalogram": self._scalogram.next_piece(signals),
            "judged": self._beats.shown(signals.now_s),
            "ensemble": ensemble and shown_ensemble(ensemble),
        }
