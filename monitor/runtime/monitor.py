"""Building the whole monitor from a config, and starting and stopping its parts in order."""

import asyncio
import hashlib
import math
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass, field
from typing import Any

from ...models import Model
from ...stream.intervals import meter
from ..cluster import ray_cluster
from ..config import Config
from ..mqtt.broker import embedded_broker
from ..mqtt.client import ClientFactory
from ..mqtt.home_assistant import Discovery
from ..mqtt.link import BrokerLink
from ..storage.events import EventStore
from ..storage.outbox import Outbox
from ..tasks import running, wait_for_first
from .patient import Patient
from .storage_writer import StorageWriter
from .ward import Ward
from .worker import ThreadWorker, WorkerPool

_STOP_TIMEOUT_S = 6.0
_STARTS_PER_S = 40


@dataclass(frozen=True)
class Monitor:
    """The parts of a running monitor. `monitoring` makes one."""

    config: Config
    ward: Ward
    link: BrokerLink
    outbox: Outbox
    _essential_tasks: list[asyncio.Task[Any]] = field(default_factory=list)

    async def run_until(self, stop: asyncio.Event) -> None:
        """Wait until `stop` is set, or raise if an essential task fails first.

        A monitor that exits is noticed and restarted, while one that half works may not be.
        """
        async with running(stop.wait()) as stopped:
            await wait_for_first(self._essential_tasks + stopped)


@asynccontextmanager
async def monitoring(config: Config, models: Sequence[Model]) -> AsyncIterator[Monitor]:
    """Run the monitor for the length of a block.

    On leaving, the devices stop first, then the analysis, and then publishing, so that each can
    finish what is queued for it.
    """
    async with AsyncExitStack() as stack:
        if config.mqtt.scheme == "embedded":
            await stack.enter_async_context(
                embedded_broker(config.mqtt.address, config.mqtt.login())
            )
        outbox = Outbox(EventStore(config.storage.dir), config.storage.keep_alerts_days)
        stack.push_async_callback(outbox.close)
        patient_ids = [patient.id for patient in config.patients]
        outbox.clear_removed(set(patient_ids))
        discovery = Discovery(patient_ids, models) if config.mqtt.home_assistant else None
        link = BrokerLink(config.mqtt, config.name, _client_id(config), outbox, discovery)
        pool, schedulers = await _start_workers(config, models, stack)
        patients = _patients(config, outbox)
        ward = Ward(patients, models, pool, schedulers, link, outbox)
        storage_writer = StorageWriter(patients)
        stack.push_async_callback(storage_writer.close)
        monitor = Monitor(config, ward, link, outbox)

        sending = link.keep_connected(ward.acknowledge)
        writing = outbox.keep_saving(), storage_writer.keep_writing()
        tasks = await stack.enter_async_context(
            running(sending, ward.keep_analysing(), *writing, grace_s=0.5)
        )
        monitor._essential_tasks.extend(tasks)
        for stop, task in ((link.stop, tasks[0]), (ward.stop, tasks[1])):
            stack.push_async_callback(asyncio.wait, [task], timeout=_STOP_TIMEOUT_S)
            stack.callback(stop)
        listeners = [job for p in ward.patients.values() for job in p.sensors.listeners()]
        await stack.enter_async_context(running(*listeners))
        yield monitor


async def _start_workers(
    config: Config, models: Sequence[Model], stack: AsyncExitStack
) -> tuple[WorkerPool, int]:
    """Start the analysis workers, and return them with the number that get patients."""
    if config.cluster is None:
        return WorkerPool([stack.enter_context(closing(ThreadWorker(models)))]), 1
    stack.enter_context(ray_cluster(config.cluster.address))
    from .ray_workers import RayWorker, start_all

    count = math.ceil(len(config.patients) / config.cluster.patients_per_actor)
    # One more is kept as a spare, because Ray takes about 15 s to restart an actor.
    workers = [stack.enter_context(closing(RayWorker(config.analysis))) for _ in range(count + 1)]
    return WorkerPool(await start_all(workers)), count


def _patients(config: Config, outbox: Outbox) -> list[Patient]:
    """Create the patients with staggered start times, which spreads the work of each second.

    A large ward is staggered over several seconds, because time intervals, the costliest step,
    are measured only every few seconds.
    """
    now, count = time.monotonic(), len(config.patients)
    seconds = min(math.ceil(count / _STARTS_PER_S), meter.EVERY_S)
    clients = ClientFactory(config.mqtt)
    return [
        Patient(
            settings,
            config,
            clients,
            started=now + seconds * index / count,
            standing=outbox.standing(settings.id),
        )
        for index, settings in enumerate(config.patients)
    ]


def _client_id(config: Config) -> str:
    """An MQTT client id that stays the same across restarts.

    The broker then closes the old connection at once. Otherwise that connection's will could
    publish `offline` after the new run has published `online`.
    """
    identity = f"{config.name}\0{config.storage.dir.resolve()}".encode(errors="replace")
    return f"precordia{hashlib.sha256(identity).hexdigest()[:14]}"
