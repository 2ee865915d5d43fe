"""Decides that a connection is dead."""

import asyncio
from typing import Any

from ..stream.errors import PrecordiaError

STALL_S = 5.0
_TICK_S = 0.5


class Watchdog:
    """Waits for each of a connection's streams, and trips when one stays away.

    It counts its own ticks instead of reading a clock, so a host that was busy or asleep does not
    blame the device.
    """

    def __init__(self) -> None:
        self._left_s: dict[str, float] = {}
        self._complaints: dict[str, str] = {}
        self._error: Exception | None = None

    def expect(self, stream: str, within_s: float, complaint: str) -> None:
        """Allow a stream some time to begin. After that it may pause for `STALL_S`."""
        self._left_s[stream] = within_s
        self._complaints[stream] = complaint

    def saw(self, stream: str) -> None:
        self._left_s[stream] = STALL_S
        self._complaints.pop(stream, None)

    def trip(self, error: Exception) -> None:
        """End the connection from outside the driver's task, as a callback must."""
        self._error = self._error or error

    async def watch(self, task: asyncio.Task[Any]) -> BaseException | None:
        """Wait for the connection to end, and return why; None if the task simply finished."""
        while not task.done() and self._error is None:
            await asyncio.wait([task], timeout=_TICK_S)
            for stream in self._left_s:
                self._left_s[stream] -= _TICK_S
                if self._left_s[stream] < 0:
                    stalled = f"no {stream} data for {STALL_S:g} s, although the link is up"
                    self.trip(PrecordiaError(self._complaints.get(stream, stalled)))
        if not task.done():
            return self._error
        return ConnectionAbortedError("the link was cut") if task.cancelled() else task.exception()
