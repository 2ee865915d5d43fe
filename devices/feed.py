"""The queue between a driver and whoever consumes its events."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ..stream.events import DeviceStatus, Event, Frame

_PLAYED_AHEAD = 16  # events that a source which can wait may queue


@dataclass(slots=True)
class Counters:
    """Totals since the device was first started."""

    corrupt_packets: int = 0
    lost_samples: int = 0
    reconnections: int = 0


class Feed:
    """Takes one device's frames and state, across all its connections."""

    def __init__(self, name: str, now_s: Callable[[], float]) -> None:
        self.name = name
        self.now_s = now_s
        self.counters = Counters()
        self.status = DeviceStatus(0.0, name, connected=False)
        self.played_s: float | None = None  # how far a source with a time of its own has come
        self._events: deque[Event] = deque()
        self._filled = asyncio.Event()
        self._drained = asyncio.Event()
        self._ended = False

    def report(self, **changes: Any) -> None:
        """Change fields of the device's `DeviceStatus`, and send it if that is news."""
        status = replace(self.status, **changes)
        if status != self.status:
            time_s = self.now_s() if self.played_s is None else self.played_s
            self.status = replace(status, time_s=time_s)
            self._append(self.status)

    async def play(self, event: Event) -> None:
        """Send an event from a source that can wait for the consumer."""
        while len(self._events) >= _PLAYED_AHEAD:
            self._drained.clear()
            await self._drained.wait()
        self.played_s = max(self.played_s or 0.0, due_s(event))
        self._append(event)

    def end(self) -> None:
        self._ended = True
        self._filled.set()

    async def take(self) -> Event | None:
        """The next event, or None after the last."""
        while not self._events:
            self._drained.set()
            if self._ended:
                return None
            self._filled.clear()
            await self._filled.wait()
        return self._events.popleft()

    def _append(self, event: Event) -> None:
        self._events.append(event)
        self._filled.set()


def due_s(event: Event) -> float:
    """The stream time at which a live device could first have sent an event."""
    return event.end_s if isinstance(event, Frame) else event.time_s
