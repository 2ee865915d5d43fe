"""Where workers run: in the monitor's process, or in child processes of it."""

import asyncio
import gc
import logging
import multiprocessing
import pickle
import signal
import socket
import sys
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from ...models import Model
from ..config import Config
from ..config.network import MqttSettings
from ..config.tables import AnalysisTable
from ..tasks import Result
from .protocol import WorkerReport, WorkerRequest
from .worker import AnalysisWorker

# A worker that has not finished a round after this long is taken to be frozen.
_ANSWER_S = 2.0
_LAST_ANSWER_S = 5.0
_SETUP_S = 0.02  # Each patient whom a request sets up adds this much.
# The first start on a machine compiles the kernels.
START_S = 300.0
_CHECK_EVERY_S = 0.1
# This is more than a round allocates, so that its frames are freed before any collection sees them.
_YOUNG_OBJECTS = 10_000
_SWITCH_INTERVAL_S = 0.0002


class WorkerLost(Exception):
    """The worker has died or frozen, and its patients need a new one."""


class WorkerHost(Protocol):
    """A place for one `AnalysisWorker` at a time."""

    async def start(self) -> None:
        """Start a worker that has no patients, in place of any earlier one."""

    async def exchange(self, request: WorkerRequest) -> WorkerReport:
        """Run one round, or raise `WorkerLost`."""
        ...

    async def close(self) -> None: ...


class LocalHost(WorkerHost):
    """The monitor's own process."""

    def __init__(self, config: Config, models: Sequence[Model]) -> None:
        self.worker = AnalysisWorker(models, config.analysis, config.mqtt, shares_process=True)

    async def exchange(self, request: WorkerRequest) -> WorkerReport:
        return await self.worker.exchange(request)

    async def close(self) -> None:
        await self.worker.close()


class ProcessHost(WorkerHost):
    """A child process, which ends when its connection to the monitor does."""

    def __init__(self, config: Config) -> None:
        self._arguments = config.analysis, config.mqtt
        self._process: Any = None
        self._channel: _Channel | None = None
        # A fork server has imported everything already, so a replacement starts within a second.
        can_fork = "forkserver" in multiprocessing.get_all_start_methods()
        self._context: Any = multiprocessing.get_context("forkserver" if can_fork else "spawn")
        if can_fork:
            replays = any(patient.replayed_paths for patient in config.patients)
            self._context.set_forkserver_preload([__name__, "wfdb"] if replays else [__name__])

    async def start(self) -> None:
        await self.close()
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = self._context.Process(target=_serve, args=(theirs, *self._arguments))
            try:
                await asyncio.to_thread(self._process.start)
            except (OSError, EOFError) as error:
                ours.close()
                raise WorkerLost(f"no process can be started: {error}") from None
        self._channel = await _Channel.open(ours)
        await answer(self._channel.receive(), START_S)

    async def exchange(self, request: WorkerRequest) -> WorkerReport:
        assert self._channel is not None
        self._channel.send(request)
        return await answer(self._channel.receive(), answer_time_s(request))

    async def close(self) -> None:
        process, channel, self._process, self._channel = self._process, self._channel, None, None
        if channel is not None:
            channel.close()
        if process is not None and process.pid is not None:
            process.kill()


def tune_interpreter() -> None:
    """Keep the pauses of a process that analyses short. Call it once the libraries are loaded."""
    gc.freeze()  # Otherwise each full collection would walk every library's objects.
    gc.set_threshold(_YOUNG_OBJECTS)
    # Many numpy calls give up the GIL, and by default would wait 5 ms for a busy thread's turn.
    sys.setswitchinterval(_SWITCH_INTERVAL_S)


def answer_time_s(request: WorkerRequest) -> float:
    """How long a healthy worker may take over a request."""
    return _LAST_ANSWER_S if request.is_last else _ANSWER_S + _SETUP_S * len(request.setups)


async def answer(call: Awaitable[Result], within_s: float) -> Result:
    """Wait for a worker. Time in which the monitor itself is stalled does not count against it."""
    waiting = asyncio.ensure_future(call)
    try:
        for _ in range(round(within_s / _CHECK_EVERY_S)):
            await asyncio.wait([waiting], timeout=_CHECK_EVERY_S)
            if waiting.done():
                return waiting.result()
    except (OSError, EOFError):
        raise WorkerLost("it has ended") from None
    finally:
        waiting.cancel()
    raise WorkerLost("it does not answer")


class _Channel:
    """Pickled objects on a socket pair, which only the monitor and its own child hold."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def open(cls, end: socket.socket) -> "_Channel":
        return cls(*await asyncio.open_connection(sock=end, limit=1 << 22))

    def send(self, value: object) -> None:
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._writer.write(len(data).to_bytes(4) + data)

    async def receive(self) -> Any:
        size = int.from_bytes(await self._reader.readexactly(4))
        return pickle.loads(await self._reader.readexactly(size))

    def close(self) -> None:
        self._writer.transport.abort()


def _serve(end: socket.socket, analysis: AnalysisTable, mqtt: MqttSettings) -> None:
    """The whole life of a child process."""
    # A terminal or systemd signals every process, but it is the monitor that stops its workers.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s")
    models = analysis.load_models()
    tune_interpreter()

    async def serve() -> None:
        worker = AnalysisWorker(models, analysis, mqtt, shares_process=False)
        channel = await _Channel.open(end)
        channel.send(None)
        with suppress(OSError, EOFError):
            while True:
                channel.send(await worker.exchange(await channel.receive()))
        await worker.close()

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(serve())
