"""Sending a group of patients' waiting frames to their worker, round after round."""

import asyncio
import logging
import math
import time
from collections.abc import Iterable, Sequence

from prometheus_client import Histogram

from ...stream.messages import Message
from ..alarms.rules import Condition
from ..mqtt.link import BrokerLink
from ..storage.outbox import Outbox
from ..tasks import running
from .load import OverloadDetector
from .patient import Patient
from .worker import WorkerLost, WorkerPool

log = logging.getLogger(__name__)

_STALLED_S = 0.5
_STUCK_S = 15.0
# Patients who start together have their windows ready together, so scoring may lag this much.
_SCORING_GRACE_S = 4.0
_DELIVERY_GRACE_S = 3.0  # Messages may wait this long for the broker before they count as lag.
_WORKER_LOST = Condition(
    "no_data",
    "The analysis was lost with its cluster node, and is starting elsewhere",
    source="analysis",
)


class AnalysisScheduler:
    """Hands all waiting frames to one worker at once, which saves a thread switch per frame."""

    def __init__(
        self,
        pool: WorkerPool,
        patients: Sequence[Patient],
        link: BrokerLink,
        outbox: Outbox,
        latency: Histogram,
    ) -> None:
        self.worker = pool.take()
        self.patients = {patient.id: patient for patient in patients}
        self.load = OverloadDetector()
        self._pool = pool
        self._link = link
        self._outbox = outbox
        self._latency = {name: latency.labels(name) for name in ("queue", "analysis", "inference")}
        self._round_ended = time.monotonic()
        self._stopping = False

    @property
    def is_stuck(self) -> bool:
        return time.monotonic() - self._round_ended > _STUCK_S

    async def keep_analysing(self) -> None:
        """Run until `stop` has been called and every queued frame has been analysed."""
        patients = self.patients.values()
        setups = [patient.session_setup(0) for patient in patients]
        while True:
            try:
                await self.worker.admit(setups)
                return await self._rounds()
            except WorkerLost as cause:
                log.warning("Lost the analysis of %s: %s", ", ".join(self.patients), cause)
            async with running(self._alarm_without_worker()):
                self.worker = await self._pool.replace(self.worker)
            setups = [p.session_setup(math.floor(p.sensors.inbox.heard_s)) for p in patients]

    def stop(self) -> None:
        self._stopping = True

    async def _rounds(self) -> None:
        began, patients = time.monotonic(), self.patients.values()
        while not self._stopping or any(patient.has_request for patient in patients):
            previous, began = began, time.monotonic()
            # After a stall of the monitor itself, devices get a turn before they count as silent.
            if began - previous < _STALLED_S or self.load.overloaded:
                for patient in patients:
                    patient.note_silence(began)
            if waiting := [patient for patient in patients if patient.has_request]:
                await self._round(waiting, began)
            self._round_ended = time.monotonic()
            await asyncio.sleep(began + self.worker.round_s - self._round_ended)

    async def _round(self, patients: list[Patient], began: float) -> None:
        oldest = min(began, *(patient.sensors.inbox.oldest for patient in patients))
        conditions = self._system_conditions()
        requests = {patient.id: patient.request(conditions) for patient in patients}
        results, scorings_s, scoring_lag_s = await self.worker.analyse(requests)
        for patient in patients:
            messages = patient.accept(requests[patient.id], results[patient.id])
            self._deliver(messages, age_s=time.monotonic() - oldest)
        analysed = time.monotonic()
        lags_s = scoring_lag_s - _SCORING_GRACE_S, self._link.lag_s - _DELIVERY_GRACE_S
        self.load.update(max(analysed - oldest, *lags_s), analysed)
        self._latency["queue"].observe(began - oldest)
        self._latency["analysis"].observe(analysed - began)
        for scoring_s in scorings_s:
            self._latency["inference"].observe(scoring_s)

    def _system_conditions(self) -> list[Condition]:
        conditions = []
        if self._outbox.failure:
            conditions.append(Condition("storage_failed", self._outbox.failure, source="alerts"))
        if self.load.overloaded:
            message = "The monitor cannot keep up; screening is paused"
            conditions.append(Condition("overloaded", message, self.load.lag_s, source="monitor"))
        return conditions

    def _deliver(self, messages: Iterable[Message], age_s: float = 0) -> None:
        for message in messages:
            self._link.publish(message, age_s)
            if message.subject == "alerts":
                level = logging.WARNING if message.payload["state"] == "raised" else logging.INFO
                log.log(level, "%(patient)s: %(kind)s %(state)s: %(message)s", message.payload)

    async def _alarm_without_worker(self) -> None:
        """During failover, handle alarms and acknowledgements in the main process."""
        while True:
            for patient in self.patients.values():
                self._deliver(patient.skip_analysis(_WORKER_LOST))
            await asyncio.sleep(self.worker.round_s)
