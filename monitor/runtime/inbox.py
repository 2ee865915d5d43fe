"""The bounded queue between a patient's devices and their analysis."""

import asyncio
import math
import time
from collections import deque

from ...devices.sink import due_s
from ...stream.events import DeviceStatus, Event, Silence
from ..analysis.seconds import PATIENCE_S

_CAPACITY = 64
_TAKEN_AT_ONCE = 16  # so that a fast replay cannot hold up the other patients


class Inbox:
    """Queues events, and keeps stream time moving while none come. Times are `time.monotonic`."""

    def __init__(self, started: float) -> None:
        self._events: deque[tuple[float, Event]] = deque()
        self._room = asyncio.Event()
        self.heard = started
        self.heard_s = self._announced_s = 0.0

    def __len__(self) -> int:
        return len(self._events)

    async def put(self, event: Event) -> None:
        while len(self._events) >= _CAPACITY:
            self._room.clear()
            await self._room.wait()
        now = time.monotonic()
        self._events.append((now, event))
        if not isinstance(event, DeviceStatus) and (reached_s := due_s(event)) > self.heard_s:
            self.heard, self.heard_s = now, reached_s

    def note_silence(self, now: float) -> None:
        """Queue a `Silence` for each whole second that passes with nothing heard."""
        silent_s = now - self.heard - PATIENCE_S
        reached_s = (self.heard_s + silent_s) // 1
        if silent_s > 0 and reached_s > self._announced_s and not self._events:
            self._announced_s = reached_s
            self._events.append((now, Silence(reached_s)))

    @property
    def oldest(self) -> float:
        """When the first waiting event arrived."""
        return self._events[0][0] if self._events else math.inf

    def take(self) -> list[Event]:
        self._room.set()
        return [self._events.popleft()[1] for _ in range(min(_TAKEN_AT_ONCE, len(self._events)))]
