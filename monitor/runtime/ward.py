"""Every patient, spread over the analysis workers."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress

from prometheus_client import Histogram

from ...dashboards.waveforms import WaveformCursor
from ...models import Model
from ..mqtt.link import BrokerLink
from ..storage.outbox import Outbox
from .patient import Patient
from .scheduler import AnalysisScheduler
from .worker import Waveforms, WorkerLost, WorkerPool

_LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_READ_TIMEOUT_S = 1.0


class Ward:
    """Each patient belongs to one scheduler for good, so nobody is ever analysed twice."""

    def __init__(
        self,
        patients: Sequence[Patient],
        models: Sequence[Model],
        pool: WorkerPool,
        schedulers: int,
        link: BrokerLink,
        outbox: Outbox,
    ) -> None:
        self.patients = {patient.id: patient for patient in patients}
        self.models = {model.name: model for model in models}
        self.latency = Histogram(
            "precordia_stage_latency_seconds",
            "Per round: the oldest frame's wait, the analysis, and the models' thread.",
            ["stage"],
            buckets=_LATENCY_BUCKETS_S,
            registry=None,
        )
        self.schedulers = [
            AnalysisScheduler(pool, patients[index::schedulers], link, outbox, self.latency)
            for index in range(schedulers)
        ]

    @property
    def lag_s(self) -> float:
        return max(scheduler.load.lag_s for scheduler in self.schedulers)

    @property
    def is_overloaded(self) -> bool:
        return any(scheduler.load.overloaded for scheduler in self.schedulers)

    @property
    def is_stuck(self) -> bool:
        return any(scheduler.is_stuck for scheduler in self.schedulers)

    def acknowledge(self, patient_id: str, alert_id: str) -> bool:
        """Acknowledge an alert, and return whether it stands."""
        return patient_id in self.patients and self.patients[patient_id].acknowledge(alert_id)

    async def read_waveforms(self, cursors: Mapping[str, WaveformCursor]) -> Waveforms:
        """Read on from some patients' cursors, leaving out those whose worker does not answer."""
        waveforms = {}
        for scheduler in self.schedulers:
            if own := {id_: each for id_, each in cursors.items() if id_ in scheduler.patients}:
                with suppress(WorkerLost, TimeoutError):
                    async with asyncio.timeout(_READ_TIMEOUT_S):
                        waveforms |= await scheduler.worker.read_waveforms(own)
        return waveforms

    async def keep_analysing(self) -> None:
        async with asyncio.TaskGroup() as schedulers:
            for scheduler in self.schedulers:
                schedulers.create_task(scheduler.keep_analysing())

    def stop(self) -> None:
        for scheduler in self.schedulers:
            scheduler.stop()
