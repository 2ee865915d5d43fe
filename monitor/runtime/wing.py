"""Some patients' analysis, in rounds on one host."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence

from prometheus_client import Histogram

from ...stream.messages import Message
from ..alarms.rules import Condition
from ..storage.outbox import Outbox
from ..tasks import running
from .bedside import Findings
from .hosts import Hosts
from .load import LoadWatch
from .patient import Patient
from .station import Station, StationLost

log = logging.getLogger(__name__)

_STALLED_S = 0.5
_STUCK_S = 15.0
_SCORING_GRACE_S = 4.0  # patients who start together have their windows ready together
_BLIND = "The analysis was lost with its cluster node, and is starting elsewhere"


class Wing:
    """Hands all waiting frames to its host at once, which spares a thread switch per frame."""

    def __init__(
        self,
        hosts: Hosts,
        patients: Sequence[Patient],
        publish: Callable[[Message], object],
        outbox: Outbox,
        latency: Histogram,
    ) -> None:
        self.host = hosts.take()
        self.patients = {patient.id: patient for patient in patients}
        self.load = LoadWatch()
        self._hosts = hosts
        self._publish = publish
        self._outbox = outbox
        self._latency = {name: latency.labels(name) for name in ("queue", "analysis", "inference")}
        self._round_ended = time.monotonic()
        self._stopping = False

    @property
    def is_stuck(self) -> bool:
        return time.monotonic() - self._round_ended > _STUCK_S

    async def keep_analysing(self) -> None:
        """Returns after `stop`, once every queued frame has been analysed."""
        handovers = {id_: patient.handover(0) for id_, patient in self.patients.items()}
        while True:
            try:
                await self.host.call(Station.admit, handovers)
                return await self._rounds()
            except StationLost as cause:
                log.warning("Lost the analysis of %s: %s", ", ".join(self.patients), cause)
            async with running(self._stay_blind()):
                self.host = await self._hosts.replace(self.host)
            handovers = {
                id_: patient.handover(math.floor(patient.sensors.inbox.heard_s))
                for id_, patient in self.patients.items()
            }

    def stop(self) -> None:
        self._stopping = True

    async def _rounds(self) -> None:
        began, patients = time.monotonic(), self.patients.values()
        while not self._stopping or any(len(patient.sensors.inbox) for patient in patients):
            previous, began = began, time.monotonic()
            # After a stall of the monitor itself, devices get a turn before they count as silent.
            if began - previous < _STALLED_S or self.load.overloaded:
                for patient in patients:
                    patient.note_silence(began)
            if waiting := [patient for patient in patients if patient.has_orders]:
                await self._round(waiting, began)
            self._round_ended = time.monotonic()
            await asyncio.sleep(began + self.host.round_s - self._round_ended)

    async def _round(self, patients: list[Patient], began: float) -> None:
        oldest = min(began, *(patient.sensors.inbox.oldest for patient in patients))
        troubles = self._troubles()
        orders = {patient.id: patient.orders(troubles) for patient in patients}
        findings, scorings_s, scoring_lag_s = await self.host.call(Station.analyse, orders)
        for patient in patients:
            patient.record(orders[patient.id], findings[patient.id])
            self._deliver(patient, findings[patient.id].messages)
        analysed = time.monotonic()
        self.load.note(max(analysed - oldest, scoring_lag_s - _SCORING_GRACE_S), analysed)
        self._latency["queue"].observe(began - oldest)
        self._latency["analysis"].observe(analysed - began)
        for scoring_s in scorings_s:
            self._latency["inference"].observe(scoring_s)

    def _troubles(self) -> dict[str, Condition]:
        troubles = {}
        if self._outbox.failure:
            troubles["storage_failed"] = Condition(self._outbox.failure)
        if self.load.overloaded:
            message = "The monitor cannot keep up; screening is paused"
            troubles["overloaded"] = Condition(message, self.load.lag_s)
        return troubles

    def _deliver(self, patient: Patient, messages: Iterable[Message]) -> None:
        for message in messages:
            self._publish(patient.file(message))
            if message.subject == "alerts":
                level = logging.WARNING if message.payload["state"] == "raised" else logging.INFO
                log.log(level, "%(patient)s: %(kind)s %(state)s: %(message)s", message.payload)

    async def _stay_blind(self) -> None:
        """Hold the alarms here meanwhile. Frames are still recorded, but would come too late."""
        while True:
            for patient in self.patients.values():
                alarms, now_s = patient.readings.alarms, patient.sensors.inbox.heard_s
                orders, messages = patient.orders({}), alarms.interrupt(now_s, _BLIND)
                for alert_id in orders.acknowledged:
                    messages += alarms.acknowledge(alert_id, now_s)
                patient.record(orders, Findings(messages, None))
                self._deliver(patient, messages)
            await asyncio.sleep(self.host.round_s)
