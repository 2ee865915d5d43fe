"""Every patient, spread over the hosts of the analysis."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from prometheus_client import Histogram

from ...models import Model
from ...stream.messages import Message
from ..storage.outbox import Outbox
from ..tasks import Result
from .bedside import Bedside
from .hosts import Hosts
from .patient import Patient
from .station import Station, StationLost
from .wing import Wing

_LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_VISIT_S = 1.0


class Ward:
    """Each patient belongs to one wing for good, so nobody is ever analysed twice."""

    def __init__(
        self,
        patients: Sequence[Patient],
        models: Sequence[Model],
        hosts: Hosts,
        wings: int,
        publish: Callable[[Message], object],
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
        self.wings = [
            Wing(hosts, patients[index::wings], publish, outbox, self.latency)
            for index in range(wings)
        ]

    @property
    def lag_s(self) -> float:
        return max(wing.load.lag_s for wing in self.wings)

    @property
    def is_overloaded(self) -> bool:
        return any(wing.load.overloaded for wing in self.wings)

    @property
    def is_stuck(self) -> bool:
        return any(wing.is_stuck for wing in self.wings)

    def acknowledge(self, patient_id: str, alert_id: str) -> bool:
        """Returns whether the alert is open."""
        return patient_id in self.patients and self.patients[patient_id].acknowledge(alert_id)

    async def visit(
        self, function: Callable[[Bedside, Any], Result], arguments: Mapping[str, Any]
    ) -> dict[str, Result]:
        """Call a function at some patients' bedsides, leaving out those that do not answer.

        In a cluster it works on a copy of its argument, so it must return what it changes.
        """
        results = {}
        for wing in self.wings:
            if own := {id_: each for id_, each in arguments.items() if id_ in wing.patients}:
                with suppress(StationLost, TimeoutError):
                    async with asyncio.timeout(_VISIT_S):
                        results |= await wing.host.call(Station.visit, function, own)
        return results

    async def keep_analysing(self) -> None:
        async with asyncio.TaskGroup() as wings:
            for wing in self.wings:
                wings.create_task(wing.keep_analysing())

    def stop(self) -> None:
        for wing in self.wings:
            wing.stop()
