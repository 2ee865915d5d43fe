"""One patient's running devices, and the bounded queue between them and the analysis."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import aclosing

from ...devices.driver import Driver
from ...devices.sink import due_s
from ...devices.supervisor import Supervisor
from ...stream.events import DeviceStatus, Event, Silence
from ..analysis.seconds import PATIENCE_S
from ..tasks import Job

log = logging.getLogger(__name__)

_CAPACITY = 64
# A round takes no more than this, so that a fast replay cannot hold up the other patients.
_TAKEN_AT_ONCE = 16


class Inbox:
    """Queues events, and keeps stream time moving while none come.

    `on_arrival` sees every event as it is queued. Times without `_s` are `time.monotonic`.
    """

    def __init__(self, started: float, on_arrival: Callable[[Event], object]) -> None:
        self._on_arrival = on_arrival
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
        self._on_arrival(event)

    def note_silence(self, now: float) -> None:
        """Queue a `Silence` for each whole second that passes with nothing heard."""
        silent_s = now - self.heard - PATIENCE_S
        reached_s = (self.heard_s + silent_s) // 1
        if silent_s > 0 and reached_s > self._announced_s and not self._events:
            self._announced_s = reached_s
            self._events.append((now, Silence(reached_s)))
            self._on_arrival(Silence(reached_s))

    @property
    def oldest(self) -> float:
        """When the first waiting event arrived."""
        return self._events[0][0] if self._events else math.inf

    def take(self) -> list[Event]:
        self._room.set()
        return [self._events.popleft()[1] for _ in range(min(_TAKEN_AT_ONCE, len(self._events)))]


class Sensors:
    """Runs each device's driver. Stream time begins at `started`, on the monotonic clock."""

    def __init__(
        self,
        patient: str,
        drivers: Mapping[str, Driver],
        started: float,
        on_arrival: Callable[[Event], object] = lambda _: None,
    ) -> None:
        self.patient = patient
        self.inbox = Inbox(started, on_arrival)
        self.supervisors = {
            name: Supervisor(driver, name, self.now_s) for name, driver in drivers.items()
        }
        self.states = {name: DeviceStatus(0, name, connected=False) for name in drivers}
        self._started = started

    def now_s(self) -> float:
        return time.monotonic() - self._started

    def listeners(self) -> list[Job]:
        """A job for each device, which queues its events until it ends."""
        return [self._listen(name) for name in self.supervisors]

    async def _listen(self, device: str) -> None:
        await asyncio.sleep(-self.now_s())
        async with aclosing(self.supervisors[device].events()) as events:
            async for event in events:
                if isinstance(event, DeviceStatus):
                    self._log_status(event)
                await self.inbox.put(event)
        log.info("%s: %s has ended", self.patient, device)

    def _log_status(self, status: DeviceStatus) -> None:
        before, self.states[status.device] = self.states.get(status.device), status
        if before is None or (before.connected, before.detail) != (status.connected, status.detail):
            state = "is connected" if status.connected else "is not connected"
            detail = status.detail and f": {status.detail}"
            log.info("%s: %s %s%s", self.patient, status.device, state, detail)
