"""Analysis workers as Ray actors. Ray places them, and restarts them elsewhere when a node dies."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from ...dashboards.waveforms import WaveformCursor
from ...stream.errors import PrecordiaError
from ..config.tables import AnalysisTable
from .session import AnalysisRequest, SessionSetup
from .worker import AnalysisWorker, RoundResult, Waveforms, WorkerClient, WorkerLost

# Ray itself takes far longer than this to notice a dead node.
_ANSWER_S = 4.0
# A node's first start compiles the kernels.
_START_S = 300.0


class _Actor(AnalysisWorker):
    def __init__(self, analysis: AnalysisTable) -> None:
        super().__init__(analysis.load_models())

    def node_id(self) -> str:
        return ray.get_runtime_context().get_node_id()


class RayWorker(WorkerClient):
    """A worker in a Ray actor."""

    round_s = 0.05

    def __init__(self, analysis: AnalysisTable) -> None:
        # No CPU is reserved, because a full node must still take in the patients of a dead one.
        # Ray does not spread actors that need nothing, so each asks for one byte of memory.
        options = {"num_cpus": 0, "memory": 1, "max_restarts": -1, "scheduling_strategy": "SPREAD"}
        self._actor: Any = ray.remote(_Actor).options(**options).remote(analysis)

    async def start(self) -> str:
        """Wait until the actor is up, and return the node that Ray chose."""
        try:
            return await _answer(self._actor.node_id.remote(), _START_S)
        except WorkerLost as error:
            raise PrecordiaError(f"cluster: a node cannot run the analysis: {error}") from None

    async def admit(self, setups: Sequence[SessionSetup]) -> None:
        await _answer(self._actor.admit.remote(setups))

    async def analyse(self, requests: Mapping[str, AnalysisRequest]) -> RoundResult:
        return await _answer(self._actor.analyse.remote(requests))

    async def read_waveforms(self, cursors: Mapping[str, WaveformCursor]) -> Waveforms:
        return await _answer(self._actor.read_waveforms.remote(cursors))

    def close(self) -> None:
        ray.kill(self._actor)


async def _answer(call: Any, timeout_s: float = _ANSWER_S) -> Any:
    try:
        async with asyncio.timeout(timeout_s):
            return await call
    except TimeoutError:
        raise WorkerLost("it does not answer") from None
    except RayError as error:
        cause = error.cause if isinstance(error, RayTaskError) else error
        raise WorkerLost(str(cause).strip().splitlines()[-1]) from None


async def start_all(workers: Sequence[RayWorker]) -> list[RayWorker]:
    """Start the workers, and order them so that consecutive ones are on different nodes."""
    nodes = await asyncio.gather(*(worker.start() for worker in workers))
    by_node: dict[str, list[RayWorker]] = defaultdict(list)
    for node, worker in zip(nodes, workers, strict=True):
        by_node[node].append(worker)
    return [worker for turn in zip_longest(*by_node.values()) for worker in turn if worker]
