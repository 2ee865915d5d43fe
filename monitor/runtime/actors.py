"""Stations as Ray actors. Ray places them, and restarts them elsewhere when a node dies."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any, Concatenate

import ray
from ray.exceptions import RayError, RayTaskError

from ...stream.errors import PrecordiaError
from ..config.tables import AnalysisTable
from ..tasks import Arguments, Result
from .station import Station, StationLost

_ANSWER_S = 4.0  # Ray itself takes far longer to notice a dead node
_START_S = 300.0  # a node's first start compiles the kernels


class _Actor:
    def __init__(self, analysis: AnalysisTable) -> None:
        self._analysis = analysis
        self._station: Station | None = None

    def call(self, method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        self._station = self._station or Station(self._analysis.load_models())
        return method(self._station, *args, **kwargs)


def _node(_: Station) -> str:
    return ray.get_runtime_context().get_node_id()


class ActorHost:
    round_s = 0.05

    def __init__(self, analysis: AnalysisTable) -> None:
        # No CPU is reserved: a full node must still take in the patients of a dead one. But Ray
        # places an actor that needs nothing at random, so it asks for a byte.
        options = {"num_cpus": 0, "memory": 1, "max_restarts": -1, "scheduling_strategy": "SPREAD"}
        self._actor: Any = ray.remote(_Actor).options(**options).remote(analysis)

    async def start(self) -> str:
        """Returns the node that Ray chose."""
        try:
            return await self._within(_START_S, _node)
        except StationLost as error:
            raise PrecordiaError(f"cluster: a node cannot run the analysis: {error}") from None

    async def call(
        self,
        method: Callable[Concatenate[Station, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        return await self._within(_ANSWER_S, method, *args, **kwargs)

    def close(self) -> None:
        ray.kill(self._actor)

    async def _within(self, timeout_s: float, *args: Any, **kwargs: Any) -> Any:
        try:
            async with asyncio.timeout(timeout_s):
                return await self._actor.call.remote(*args, **kwargs)
        except TimeoutError:
            raise StationLost("it does not answer") from None
        except RayError as error:
            cause = error.cause if isinstance(error, RayTaskError) else error
            raise StationLost(str(cause).strip().partition("\n")[0]) from None


async def start_all(hosts: Sequence[ActorHost]) -> list[ActorHost]:
    """The hosts, from each node in turn. Ray spreads them evenly, but in no set order."""
    nodes = await asyncio.gather(*(host.start() for host in hosts))
    by_node: dict[str, list[ActorHost]] = defaultdict(list)
    for node, host in zip(nodes, hosts, strict=True):
        by_node[node].append(host)
    return [host for turn in zip_longest(*by_node.values()) for host in turn if host]
