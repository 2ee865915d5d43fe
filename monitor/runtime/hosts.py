"""Where stations run."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Concatenate, Protocol

from ...models import Model
from ..tasks import Arguments, Result, Worker, running
from .station import Station

_PROBE_S = 1.0


class Host(Protocol):
    """Runs a station's methods one at a time, away from the event loop."""

    round_s: float  # how often it is worth calling

    async def call(
        self,
        method: Callable[Concatenate[Station, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result: ...

    def close(self) -> None: ...


class Hosts:
    """Shares out hosts. One whose station was lost is used again once it has been restarted."""

    def __init__(self, hosts: Sequence[Host]) -> None:
        self._users = dict.fromkeys(hosts, 0)

    def take(self, among: Iterable[Host] | None = None) -> Host:
        host = min(among or self._users, key=self._users.__getitem__)
        self._users[host] += 1
        return host

    async def replace(self, lost: Host) -> Host:
        """The least used host that answers, as soon as there is one."""
        self._users[lost] -= 1
        while True:
            async with running(*(host.call(Station.admit, {}) for host in self._users)) as probes:
                await asyncio.wait(probes, timeout=_PROBE_S)
                answers = [probe.done() and probe.exception() is None for probe in probes]
            if any(answers):
                return self.take(list(compress(self._users, answers)))
            await asyncio.sleep(_PROBE_S)


class ThreadHost:
    round_s = 0.025

    def __init__(self, models: Sequence[Model]) -> None:
        self.station = Station(models)
        self._worker = Worker("analysis")

    async def call(
        self,
        method: Callable[Concatenate[Station, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        return await self._worker.call(method, self.station, *args, **kwargs)

    def close(self) -> None:
        self._worker.close()
