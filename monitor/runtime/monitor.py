"""The whole monitor, from a config."""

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
from ..mqtt.client import ClientFactory
from ..mqtt.home_assistant import Discovery
from ..mqtt.link import BrokerLink
from ..storage.events import EventStore
from ..storage.outbox import Outbox
from ..tasks import first_to_end, running
from .patient import Patient
from .storage_writer import StorageWriter
from .ward import Ward
from .worker import ThreadWorker, WorkerPool

_LEAVING_S = 6.0
_STARTS_PER_S = 40


@dataclass(frozen=True)
class Monitor:
    config: Config
    ward: Ward
    link: BrokerLink
    outbox: Outbox
    _vital_tasks: list[asyncio.Task[Any]] = field(default_factory=list)

    async def run_until(self, stop: asyncio.Event) -> None:
        """Raises if a part that should never end has: better dead than silently half alive."""
        async with running(stop.wait()) as stopped:
            await first_to_end(self._vital_tasks + stopped)


@asynccontextmanager
async def monitoring(config: Config, models: Sequence[Model]) -> AsyncIterator[Monitor]:
    """Run the monitor beside a block. It stops devices first, so that nothing queued is lost."""
    async with AsyncExitStack() as stack:
        if config.mqtt.scheme == "embedded":
            from ..mqtt.broker import embedded_broker

            await stack.enter_async_context(
                embedded_broker(config.mqtt.address, config.mqtt.login())
            )
        outbox = Outbox(EventStore(config.storage.dir), config.storage.keep_alerts_days)
        stack.push_async_callback(outbox.close)
        patient_ids = [patient.id for patient in config.patients]
        outbox.clear_removed(set(patient_ids))
        discovery = Discovery(patient_ids, models) if config.mqtt.home_assistant else None
        link = BrokerLink(config.mqtt, config.name, _client_id(config), outbox, discovery)
        hosts, wings = await _hosts(config, models, stack)
        patients = _patients(config, outbox)
        ward = Ward(patients, models, hosts, wings, link, outbox)
        storage_writer = StorageWriter(patients)
        stack.push_async_callback(storage_writer.close)
        monitor = Monitor(config, ward, link, outbox)

        sending = link.keep_connected(ward.acknowledge)
        chores = outbox.keep_saving(), storage_writer.keep_writing()
        tasks = await stack.enter_async_context(
            running(sending, ward.keep_analysing(), *chores, insist=True)
        )
        monitor._vital_tasks.extend(tasks)
        for stop, task in ((link.stop, tasks[0]), (ward.stop, tasks[1])):
            stack.push_async_callback(asyncio.wait, [task], timeout=_LEAVING_S)
            stack.callback(stop)
        listeners = [job for p in ward.patients.values() for job in p.sensors.listeners()]
        await stack.enter_async_context(running(*listeners))
        yield monitor


async def _hosts(
    config: Config, models: Sequence[Model], stack: AsyncExitStack
) -> tuple[WorkerPool, int]:
    """With the number of wings to spread over them."""
    if config.cluster is None:
        return WorkerPool([stack.enter_context(closing(ThreadWorker(models)))]), 1
    stack.enter_context(ray_cluster(config.cluster.address))
    from .ray_workers import RayWorker, start_all

    wings = math.ceil(len(config.patients) / config.cluster.patients_per_actor)
    # One more stands by, because Ray takes a quarter of a minute to restart an actor.
    hosts = [stack.enter_context(closing(RayWorker(config.analysis))) for _ in range(wings + 1)]
    return WorkerPool(await start_all(hosts)), wings


def _patients(config: Config, outbox: Outbox) -> list[Patient]:
    """Their starts are spread, and with them the work that each second brings.

    A large ward's are spread further, because time intervals are measured every few seconds.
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
    """The same after a restart, so that the old connection's last will cannot follow `online`."""
    identity = f"{config.name}\0{config.storage.dir.resolve()}".encode(errors="replace")
    return f"precordia{hashlib.sha256(identity).hexdigest()[:14]}"
