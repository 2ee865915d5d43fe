"""Every patient's analysis, in rounds on one worker thread."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

from prometheus_client import Histogram

from ...stream.events import Event
from ..analysis.screening import score_together
from ..messages import Message
from ..tasks import Worker
from .load import LoadWatch
from .patient import Patient

log = logging.getLogger(__name__)

_ROUND_S = 0.025
_STALLED_S = 0.5
_STUCK_S = 15.0
_LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)

Results = list[tuple[Patient, list[Message]]]


class Ward:
    """Hands all waiting frames to the worker at once, which spares a thread switch per frame.

    A round publishes its beats and alarms first, and then scores all patients' windows together.
    """

    def __init__(self, patients: Sequence[Patient], publish: Callable[[Message], object]) -> None:
        self.patients = {patient.id: patient for patient in patients}
        self.worker = Worker("analysis")
        self.load = LoadWatch()
        self.latency = Histogram(
            "precordia_stage_latency_seconds",
            "Per round: the oldest frame's wait, the analysis, and the models' inference.",
            ["stage"],
            buckets=_LATENCY_BUCKETS_S,
            registry=None,
        )
        self._publish = publish
        self._acknowledged: set[tuple[Patient, str]] = set()
        self._round_ended = time.monotonic()
        self._stopping = False

    @property
    def is_stuck(self) -> bool:
        return time.monotonic() - self._round_ended > _STUCK_S

    def acknowledge(self, patient_id: str, alert_id: str) -> bool:
        """Acknowledge an alert in the next round. Returns whether it is open."""
        patient = self.patients.get(patient_id)
        if patient is None or all(a["id"] != alert_id for a in patient.chart.alerts.values()):
            return False
        self._acknowledged.add((patient, alert_id))
        return True

    async def keep_analysing(self) -> None:
        """Returns after `stop`, once every queued frame has been analysed."""
        began = time.monotonic()
        while not self._stopping or any(len(p.inbox) for p in self.patients.values()):
            previous, began = began, time.monotonic()
            # After a stall of the monitor itself, devices get a turn before they count as silent.
            if began - previous < _STALLED_S or self.load.overloaded:
                for patient in self.patients.values():
                    patient.note_silence(began)
            await self._round(began)
            self._round_ended = time.monotonic()
            await asyncio.sleep(began + _ROUND_S - self._round_ended)

    def stop(self) -> None:
        self._stopping = True

    async def _round(self, began: float) -> None:
        taken = [(p, *p.inbox.take()) for p in self.patients.values() if len(p.inbox)]
        acknowledged, self._acknowledged = self._acknowledged, set()
        if not (taken or acknowledged):
            return
        work = [(patient, events) for patient, _, events in taken]
        self._deliver(await self.worker.call(_analyse, work, acknowledged))
        analysed = time.monotonic()
        oldest = min((arrived for _, arrived, _ in taken), default=began)
        self.load.note(analysed - oldest, analysed)
        self.latency.labels("queue").observe(began - oldest)
        self.latency.labels("analysis").observe(analysed - began)
        if screened := [patient for patient, _ in work if patient.analyzer.screenings.jobs]:
            self._deliver(await self.worker.call(_screen, screened))
            self.latency.labels("inference").observe(time.monotonic() - analysed)

    def _deliver(self, results: Results) -> None:
        for patient, messages in results:
            for message in map(patient.marked, messages):
                if message.subject in ("beats", "alerts") or "late" not in message.payload:
                    patient.chart.add(message)
                self._publish(message)
                if message.subject == "alerts":
                    level = (
                        logging.WARNING if message.payload["state"] == "raised" else logging.INFO
                    )
                    log.log(level, "%(patient)s: %(kind)s %(state)s: %(message)s", message.payload)


def _analyse(
    work: list[tuple[Patient, list[Event]]], acknowledged: set[tuple[Patient, str]]
) -> Results:
    seen = [(patient, patient.analyzer.acknowledge(alert)) for patient, alert in acknowledged]
    for patient, messages in seen:
        patient.archive.queue((), messages, patient.started_at())
    return seen + [(patient, patient.analyse(events)) for patient, events in work]


def _screen(patients: list[Patient]) -> Results:
    score_together(patient.analyzer.screenings for patient in patients)
    return [(patient, patient.analyzer.screenings.settle()) for patient in patients]
