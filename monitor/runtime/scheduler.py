"""The monitor's side of one worker: it sends commands, takes results and replaces a lost worker."""

import asyncio
import logging
import time
from collections.abc import Iterable, Sequence

from prometheus_client import Histogram

from ...dashboards.waveforms import WaveformCursor
from ...stream.messages import Message
from ..alarms.rules import Condition
from ..history.records import HistoryEvent
from ..mqtt.link import BrokerLink
from ..tasks import running
from .load import OverloadDetector
from .patient import Patient
from .pool import WorkerHost, WorkerLost
from .protocol import Waveform, WorkerReport, WorkerRequest

log = logging.getLogger(__name__)

_STUCK_S = 15.0
# Patients who start together have their windows ready together, so scoring may lag this much.
_SCORING_GRACE_S = 4.0
# Messages may wait this long for the broker before they count as lag.
_DELIVERY_GRACE_S = 3.0
_WITHOUT_WORKER_EVERY_S = 0.25
_RESTART_EVERY_S = 2.0
_WORKER_LOST = Condition("no_data", "The analysis was lost, and starts again", source="analysis")


class AnalysisScheduler:
    """Drives the rounds of one worker. A command takes effect in the next round."""

    def __init__(self, host: WorkerHost, link: BrokerLink, latency: Histogram) -> None:
        self.host = host
        self.patients: dict[str, Patient] = {}
        self.load = OverloadDetector()
        self._link = link
        self._latency = {name: latency.labels(name) for name in ("queue", "analysis", "inference")}
        self._next = WorkerRequest()
        self._changed: set[str] = set()  # These patients' setups are to be sent.
        self._leaving: dict[str, Patient] = {}  # Their last history is still to come.
        self._conditions: dict[str, Sequence[Condition]] = {}
        self._readers: list[asyncio.Future[Waveform]] = []
        self._round_ended = time.monotonic()
        self._stopping = False

    @property
    def is_stuck(self) -> bool:
        return bool(self.patients) and time.monotonic() - self._round_ended > _STUCK_S

    def add(self, patient: Patient) -> None:
        """Start to monitor a patient, or send the worker their changed settings."""
        self.patients[patient.id] = patient
        self._changed.add(patient.id)

    def remove(self, patient: str) -> None:
        self._leaving.setdefault(patient, self.patients.pop(patient))
        self._changed.discard(patient)
        self._conditions.pop(patient, None)
        request = self._next
        request.discharges.append(patient)
        request.system_conditions.pop(patient, None)
        request.baseline_resets = [id_ for id_ in request.baseline_resets if id_ != patient]
        request.acknowledgements = [each for each in request.acknowledgements if each[0] != patient]
        request.marks = [each for each in request.marks if each[0] != patient]

    def acknowledge(self, patient: str, alert_id: str) -> None:
        if (patient, alert_id) not in self._next.acknowledgements:
            self._next.acknowledgements.append((patient, alert_id))

    def keep_strip(self, patient: str, at: float) -> None:
        self._next.marks.append((patient, at))

    def reset_baseline(self, patient: str) -> None:
        self.patients[patient].forget_baseline()
        self._next.baseline_resets.append(patient)

    def set_system_conditions(self, patient: str, conditions: Sequence[Condition]) -> None:
        if self.load.overloaded:
            message = "The monitor cannot keep up; screening is paused"
            lag_s = round(self.load.lag_s)
            conditions = [*conditions, Condition("overloaded", message, lag_s, source="monitor")]
        if conditions != self._conditions.get(patient, []):
            self._conditions[patient] = self._next.system_conditions[patient] = conditions

    def read_waveform(self, patient: str, cursor: WaveformCursor) -> asyncio.Future[Waveform]:
        """The cursor after a read, and what it passed over. A worker's loss cancels it."""
        self._next.cursors.append((patient, cursor))
        self._readers.append(asyncio.get_running_loop().create_future())
        return self._readers[-1]

    async def keep_analysing(self) -> None:
        """Run until `stop` has been called and every queued frame has been analysed."""
        is_started, lost_at = True, 0.0
        try:
            while True:
                try:
                    if not is_started:
                        await self._start_worker()
                    while not await self._round():
                        pass
                    return
                except WorkerLost as cause:
                    if self._stopping:
                        return
                    log.warning("Lost the worker of %d patients: %s", len(self.patients), cause)
                    self._alarm_without_worker()
                    # A worker that keeps failing must not take a whole core.
                    await asyncio.sleep(lost_at + _RESTART_EVERY_S - time.monotonic())
                    is_started, lost_at = False, time.monotonic()
        finally:
            await self.host.close()

    def stop(self) -> None:
        self._stopping = True

    async def _start_worker(self) -> None:
        async def keep_alarming() -> None:
            while True:
                await asyncio.sleep(_WITHOUT_WORKER_EVERY_S)
                self._alarm_without_worker()

        async with running(keep_alarming()):
            await self.host.start()
        for patient in self.patients.values():
            patient.prepare_takeover()
        self._changed = set(self.patients)
        self._next.system_conditions = self._conditions.copy()

    async def _round(self) -> bool:
        """Run one round, and return whether it was the last."""
        request, readers, patients = self._next, self._readers, self.patients.copy()
        request.setups = [patients[id_].setup() for id_ in patients if id_ in self._changed]
        request.is_last = self._stopping
        leaving, self._leaving = patients | self._leaving, {}
        self._next, self._readers, self._changed = WorkerRequest(), [], set()
        try:
            report = await self.host.exchange(request)
        except WorkerLost:
            self._next.acknowledgements += [
                each for each in request.acknowledgements if each[0] in self.patients
            ]
            for reader in readers:
                reader.cancel()
            raise
        for id_, result in report.results.items():
            # The patient may have been discharged while the round ran.
            if (patient := patients[id_]) is self.patients.get(id_):
                patient.accept(result)
                if id_ in self._next.baseline_resets:
                    patient.forget_baseline()
                self._publish(result.messages, report.queue_s + report.analysis_s)
            else:  # Its minutes and signal are kept, but its alerts ended with the discharge.
                patient.history.store(r for r in result.history if not isinstance(r, HistoryEvent))
        for id_, records in report.last_history.items():
            leaving[id_].history.store(records)
        for reader, waveform in zip(readers, report.waveforms, strict=True):
            if not reader.done():
                reader.set_result(waveform)
        self._measure(report)
        return request.is_last

    def _measure(self, report: WorkerReport) -> None:
        self._round_ended = time.monotonic()
        if report.results:
            lag_s = max(
                report.queue_s + report.analysis_s,
                report.scoring_lag_s - _SCORING_GRACE_S,
                self._link.lag_s - _DELIVERY_GRACE_S,
            )
            self.load.update(lag_s, self._round_ended)
            self._latency["queue"].observe(report.queue_s)
            self._latency["analysis"].observe(report.analysis_s)
        for scoring_s in report.scorings_s:
            self._latency["inference"].observe(scoring_s)

    def _publish(self, messages: Iterable[Message], age_s: float = 0) -> None:
        for message in messages:
            self._link.publish(message, age_s)
            if message.subject == "alerts":
                level = logging.WARNING if message.payload["state"] == "raised" else logging.INFO
                log.log(level, "%(patient)s: %(kind)s %(state)s: %(message)s", message.payload)

    def _alarm_without_worker(self) -> None:
        """During failover, handle alarms and acknowledgements in the main process."""
        acknowledgements, self._next.acknowledgements = self._next.acknowledgements, []
        for id_, patient in self.patients.items():
            own = [alert_id for owner, alert_id in acknowledgements if owner == id_]
            self._publish(patient.alarm_without_worker(_WORKER_LOST, own))
