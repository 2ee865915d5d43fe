"""Deciding which worker monitors which patient, and starting workers as the ward grows."""

import asyncio
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ...models import Model
from ..config.tables import Config, PatientSettings
from .pool import LocalHost, ProcessHost, WorkerHost
from .scheduler import AnalysisScheduler

if TYPE_CHECKING:
    from .ray_workers import ActorPool

# One process monitors this many patients with ease, and each further process costs memory.
SMALL_WARD = 50
# The spares are on different nodes, since a single one would often die with its node.
_SPARE_ACTORS = 2


class Placement:
    """Holds the schedulers. The first one drives the worker in the monitor's own process."""

    def __init__(
        self,
        config: Config,
        models: Sequence[Model],
        new_scheduler: Callable[[WorkerHost], AnalysisScheduler],
    ) -> None:
        self.schedulers = [new_scheduler(LocalHost(config, models))]
        self._config = config
        self._new_scheduler = new_scheduler
        self._actors: ActorPool | None = None
        self._on_every_node: set[Path] = set()

    async def grow(self, patients: Sequence[PatientSettings]) -> list[AnalysisScheduler]:
        """Start the further workers that a ward of these patients needs, and return them."""
        config, running = self._config, len(self.schedulers) - 1
        if config.cluster is None:
            wanted = config.analysis.workers
            if wanted is None:
                wanted = _cores() if len(patients) > SMALL_WARD and _cores() > 1 else 0
            hosts: list[WorkerHost] = [ProcessHost(config) for _ in range(running, wanted)]
        else:
            from .ray_workers import ActorHost, ActorPool

            needed = math.ceil(len(patients) / config.cluster.patients_per_actor) - running
            spares = _SPARE_ACTORS if self._actors is None else 0
            self._actors = self._actors or ActorPool(config)
            await self._actors.grow(max(0, needed) + spares)
            paths = [path for patient in patients for path in patient.replayed_paths]
            self._on_every_node = await self._actors.readable(paths)
            hosts = [ActorHost(self._actors) for _ in range(needed)]
        try:
            await asyncio.gather(*(host.start() for host in hosts))
        except BaseException:
            for host in hosts:
                await host.close()
            raise
        added = [self._new_scheduler(host) for host in hosts]
        self.schedulers += added
        return added

    def suits(self, scheduler: AnalysisScheduler, patient: PatientSettings) -> bool:
        """Whether a scheduler's worker can reach all of a patient's devices."""
        if scheduler is self.schedulers[0]:
            return True
        if any(device.needs_local_hardware for device in patient.devices):
            return False
        if self._actors is None:
            return True
        if patient.is_at_gateway:
            return self._config.mqtt.is_open_to_other_hosts
        return self._on_every_node >= set(patient.replayed_paths)

    def choose(self, patient: PatientSettings) -> AnalysisScheduler:
        """The least busy worker that suits, and the monitor's own only if no other does."""
        local, *others = self.schedulers
        suitable = (scheduler for scheduler in others if self.suits(scheduler, patient))
        return min(suitable, key=lambda scheduler: len(scheduler.patients), default=local)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
