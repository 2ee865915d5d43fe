"""One patient's running devices, and the bounded queue between them and the analysis."""

import asyncio
import logging
import math
import time
from collections import deque
from contextlib import aclosing, suppress
from typing import NamedTuple

from ...devices.driver import Driver
from ...devices.sink import Counters, due_s
from ...devices.supervisor import Supervisor
from ...recordings.source import shifted
from ...stream.events import DeviceStatus, Event, Frame, Silence
from ..analysis.inputs import device_of
from ..analysis.seconds import PATIENCE_S

log = logging.getLogger(__name__)

_CAPACITY = 64
# A round takes no more than this, so that a fast replay cannot hold up the other patients.
_TAKEN_AT_ONCE = 16
_PREPARING_S = 2.0  # A device whose stream begins later is checked this long before.


class Inbox:
    """Queues events, and keeps stream time moving while none come.

    Times whose name does not end in `_s` are on the monotonic clock.
    """

    def __init__(self, heard: float, heard_s: float) -> None:
        self._events: deque[tuple[float, Event]] = deque()
        self._room = asyncio.Event()
        self.heard = heard
        self.heard_s = self._announced_s = heard_s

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

    def take(self, everything: bool = False) -> list[Event]:
        self._room.set()
        count = len(self._events) if everything else min(_TAKEN_AT_ONCE, len(self._events))
        return [self._events.popleft()[1] for _ in range(count)]

    def drop(self, device: str) -> None:
        """Forget what a device has queued."""
        self._room.set()
        self._events = deque(each for each in self._events if _sender_of(each[1]) != device)


def _sender_of(event: Event) -> str | None:
    if isinstance(event, Frame):
        return device_of(event.clock)
    return event.device if isinstance(event, DeviceStatus) else None


class DeviceSetup(NamedTuple):
    """One device of a patient, and where its own time lies on the patient's stream."""

    driver: Driver
    # A device that is added later starts its own time at this stream time, with the patient's
    # stream this many seconds old. The two differ only beside a replay at another speed.
    origin_s: float = 0
    added_at_age_s: float = 0


class Sensors:
    """Runs a patient's devices into `inbox`. Stream time begins at the monotonic `started`."""

    def __init__(self, started: float, resume_s: float = 0) -> None:
        self.inbox = Inbox(max(started, time.monotonic()), resume_s)
        self.states: dict[str, DeviceStatus] = {}
        self.counters: dict[str, Counters] = {}
        self._started = started
        self._running: dict[str, asyncio.Task[None]] = {}

    def now_s(self) -> float:
        return time.monotonic() - self._started

    def start(self, name: str, setup: DeviceSetup, resume_s: float = 0) -> None:
        """Run a device. A replay or a simulator skips what lies before stream time `resume_s`."""
        earlier = self._running.get(name)
        self.stop(name)
        self.states[name] = DeviceStatus(resume_s, name, connected=False)
        self._running[name] = asyncio.create_task(self._listen(name, setup, resume_s, earlier))

    def stop(self, name: str) -> None:
        """Disconnect a device in the background, if it is running."""
        if self.states.pop(name, None):
            self._running[name].cancel()
            self.counters.pop(name, None)
            self.inbox.drop(name)

    async def close(self) -> None:
        """Disconnect every device, and wait until that is done."""
        for name in self.states:
            self._running[name].cancel()
        if self._running:
            await asyncio.wait(self._running.values())

    async def _listen(
        self, name: str, setup: DeviceSetup, resume_s: float, earlier: asyncio.Task[None] | None
    ) -> None:
        if earlier is not None:
            await asyncio.wait([earlier])  # It may hold the port or the radio link.
        driver, origin_s = setup.driver, setup.origin_s
        supervisor = Supervisor(
            driver, name, lambda: self.now_s() - setup.added_at_age_s, max(0, resume_s - origin_s)
        )
        self.counters[name] = supervisor.counters
        await asyncio.sleep(-self.now_s() - _PREPARING_S)
        # This loads slow libraries off the event loop. The driver reports any fault when it runs.
        with suppress(Exception):
            await asyncio.to_thread(driver.check)
        await asyncio.sleep(-self.now_s())
        async with aclosing(supervisor.events()) as events:
            async for own in events:
                event = shifted(own, origin_s) if origin_s else own
                if isinstance(event, DeviceStatus):
                    self.states[event.device] = event
                await self.inbox.put(event)


def log_device_change(patient: str, before: DeviceStatus | None, status: DeviceStatus) -> None:
    """Log a device's new status, if it has connected, disconnected or given another reason."""
    was = (before.connected, before.detail) if before else (False, "")
    if was != (status.connected, status.detail):
        state = "is connected" if status.connected else "is not connected"
        detail = status.detail and f": {status.detail}"
        log.info("%s: %s %s%s", patient, status.device, state, detail)
