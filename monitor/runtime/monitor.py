"""The whole monitor, from a config."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...models import Model
from ..cluster import ray_cluster
from ..config import Config
from ..heartbeat import send_heartbeats
from ..lsl import LslOutlets
from ..mqtt.broker import embedded_broker
from ..mqtt.home_assistant import Discovery
from ..mqtt.link import BrokerLink
from ..notifications import Notifier
from ..storage.database import Database
from ..storage.events import EventStore
from ..storage.outbox import Outbox
from ..tasks import running, wait_for_first
from .live_config import LiveConfig
from .ward import Ward

_STOP_TIMEOUT_S = 6.0


@dataclass(frozen=True)
class Monitor:
    """The parts of a running monitor. `monitoring` makes one."""

    live_config: LiveConfig
    ward: Ward
    link: BrokerLink
    outbox: Outbox
    database: Database
    notifier: Notifier
    essential_tasks: Sequence[asyncio.Task[Any]]

    @property
    def config(self) -> Config:
        """The config that is in force."""
        return self.live_config.current

    @property
    def delivery_problem(self) -> str | None:
        """Why alerts may not reach subscribers or phones, in words that name no patient."""
        return " ".join(filter(None, [self.link.delivery_problem, self.notifier.problem])) or None

    async def run_until(self, stop: asyncio.Event) -> None:
        """Wait until `stop` is set, or raise if an essential task fails first.

        A monitor that exits is noticed and restarted, while one that half works may not be.
        """
        async with running(stop.wait()) as stopped:
            await wait_for_first([*self.essential_tasks, *stopped])


@asynccontextmanager
async def monitoring(
    config: Config, models: Sequence[Model], config_path: Path | None = None
) -> AsyncIterator[Monitor]:
    """Run the monitor beside a block, and follow `config_path` if it is given.

    At the end it stops the devices first and the broker last, so that nothing queued is lost.
    """
    _raise_limit_of_open_files()
    async with AsyncExitStack() as stack:
        if config.mqtt.scheme == "embedded":
            await stack.enter_async_context(
                embedded_broker(config.mqtt.address, config.mqtt.login())
            )
        outbox = Outbox(EventStore(config.storage.dir), config.storage.keep_alerts_days)
        stack.push_async_callback(outbox.close)
        database = Database(config.storage.dir)
        stack.push_async_callback(database.close)
        if config.cluster is not None:
            stack.enter_context(ray_cluster(config.cluster.address))
        discovery = Discovery(models) if config.mqtt.home_assistant else None
        link = BrokerLink(config.mqtt, config.name, _client_id(config), outbox, discovery)
        ward = Ward(config, models, link, outbox, database)
        live_config = LiveConfig(config, config_path)
        notifier = Notifier(config, outbox)
        live_config.add_listener(notifier.apply)
        live_config.add_listener(ward.apply)
        if discovery is not None:
            ward.add_listener(discovery)
        if config.lsl.outlets:
            outlets = stack.enter_context(closing(LslOutlets(config.name)))
            ward.add_listener(outlets)
            link.add_observer(outlets.publish)

        # The stack unwinds in reverse: the ward closes, the link sends what is left, and only
        # then are the delivering and storing tasks cancelled.
        delivering = link.keep_connected(ward), outbox.keep_saving(), database.keep_writing()
        tasks = await stack.enter_async_context(running(*delivering, grace_s=0.5))
        connection_task = tasks[0]
        stack.push_async_callback(asyncio.wait, [connection_task], timeout=_STOP_TIMEOUT_S)
        stack.callback(link.stop)
        stack.push_async_callback(ward.close, _STOP_TIMEOUT_S)
        await notifier.apply(config)
        await ward.apply(config)
        following = running(
            ward.keep_running(),
            live_config.keep_watching(),
            notifier.keep_sending(),
            send_heartbeats(
                lambda: live_config.current.heartbeat,
                is_healthy=lambda: not (ward.is_stuck or notifier.problem),
            ),
        )
        tasks = [*tasks, *await stack.enter_async_context(following)]
        yield Monitor(live_config, ward, link, outbox, database, notifier, tasks)


def _raise_limit_of_open_files() -> None:
    """Each patient may hold a few files open, and the usual soft limit is only 1,024."""
    with suppress(ImportError, OSError, ValueError):  # Windows has no such limit.
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        is_unlimited = hard == resource.RLIM_INFINITY
        resource.setrlimit(resource.RLIMIT_NOFILE, (65536 if is_unlimited else hard, hard))


def _client_id(config: Config) -> str:
    """The same after a restart, so that the old connection's last will cannot follow `online`."""
    identity = f"{config.name}\0{config.storage.dir.resolve()}".encode(errors="replace")
    return f"precordia{hashlib.sha256(identity).hexdigest()[:14]}"
