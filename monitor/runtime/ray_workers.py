"""Workers as Ray actors. Ray places them, and restarts them elsewhere when a node dies."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from ...stream.errors import PrecordiaError
from ..config import Config
from ..config.network import MqttSettings
from ..config.tables import AnalysisTable
from .pool import START_S, WorkerHost, WorkerLost, answer, answer_time_s, tune_interpreter
from .protocol import WorkerReport, WorkerRequest
from .worker import AnalysisWorker

_PROBE_S = 1.0


class _Actor:
    def __init__(self, analysis: AnalysisTable, mqtt: MqttSettings) -> None:
        self._analysis, self._mqtt = analysis, mqtt
        self._models = analysis.load_models()
        self._worker: AnalysisWorker | None = None
        tune_interpreter()

    async def node_id(self) -> str:
        return ray.get_runtime_context().get_node_id()

    async def can_read(self, paths: Sequence[Path]) -> list[bool]:
        return [path.exists() for path in paths]

    async def start(self) -> None:
        if self._worker is not None:
            await self._worker.close()
        self._worker = AnalysisWorker(
            self._models, self._analysis, self._mqtt, shares_process=False
        )

    async def exchange(self, request: WorkerRequest) -> WorkerReport:
        if self._worker is None:
            raise PrecordiaError("it has started again")
        return await self._worker.exchange(request)


class ActorPool:
    """The cluster's actors that no host is using."""

    def __init__(self, config: Config) -> None:
        self._config = config
        # Patients who need the broker's secrets never come to a node, so it is not given them.
        is_open = config.mqtt.is_open_to_other_hosts
        self._mqtt = config.mqtt if is_open else MqttSettings()
        self._spare: list[Any] = []

    async def grow(self, count: int) -> None:
        """Start actors, and order them so that consecutive ones are on different nodes."""
        actors = [self._new_actor() for _ in range(count)]
        try:
            nodes = await asyncio.gather(*(_call(a.node_id.remote(), START_S) for a in actors))
        except WorkerLost as error:
            raise PrecordiaError(f"cluster: a node cannot run the analysis: {error}") from None
        by_node: dict[str, list[Any]] = defaultdict(list)
        for node, actor in zip(nodes, actors, strict=True):
            by_node[node].append(actor)
        self._spare += [a for turn in zip_longest(*by_node.values()) for a in turn if a is not None]

    async def readable(self, paths: Sequence[Path]) -> set[Path]:
        """Those of the paths that exist on the node of every spare actor."""
        answers = [await _call(actor.can_read.remote(paths), START_S) for actor in self._spare]
        return {path for path, *found in zip(paths, *answers, strict=True) if all(found)}

    async def take(self) -> Any:
        """A spare actor with a new worker in it. Another one is started to be the next spare."""
        while True:
            for actor in list(self._spare):
                if actor in self._spare:
                    self._spare.remove(actor)
                    try:
                        await _call(actor.start.remote(), _PROBE_S)
                    except WorkerLost:
                        self._spare.append(actor)
                    else:
                        self._spare = self._spare or [self._new_actor()]
                        return actor
            await asyncio.sleep(_PROBE_S / 4)

    def _new_actor(self) -> Any:
        # No CPU is reserved, because a full node must still take in the patients of a dead one.
        # Ray does not spread actors that need nothing, so each asks for one byte of memory.
        options = {"num_cpus": 0, "memory": 1, "max_restarts": -1, "scheduling_strategy": "SPREAD"}
        return ray.remote(_Actor).options(**options).remote(self._config.analysis, self._mqtt)


class ActorHost(WorkerHost):
    """A Ray actor. A lost one is replaced by a spare, since Ray takes 15 s to restart an actor."""

    def __init__(self, pool: ActorPool) -> None:
        self._pool = pool
        self._actor: Any = None

    async def start(self) -> None:
        await self.close()
        self._actor = await self._pool.take()

    async def exchange(self, request: WorkerRequest) -> WorkerReport:
        return await _call(self._actor.exchange.remote(request), answer_time_s(request))

    async def close(self) -> None:
        actor, self._actor = self._actor, None
        if actor is not None:
            with suppress(RayError):
                ray.kill(actor)


async def _call(call: Any, within_s: float) -> Any:
    try:
        return await answer(call, within_s)
    except RayError as error:
        cause = error.cause if isinstance(error, RayTaskError) else error
        raise WorkerLost(str(cause).strip().rpartition("\n")[2]) from None
