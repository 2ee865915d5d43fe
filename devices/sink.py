"""Where a driver sends its data: a bounded queue of events, and a watchdog for stalled streams."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..stream.errors import PrecordiaError
from ..stream.events import DeviceStatus, Event, Frame
from .timing.framing import DeviceTimeline, RrTimeline
from .timing.packets import Packet

STALL_S = 5.0
_TICK_S = 0.5

_PLAYBACK_CAPACITY = 16  # A source that can wait, such as a replay, may queue this many events.
_SENSOR_CAPACITY = 512  # A sensor cannot wait, so it may queue half a minute of events or more.


class Watchdog:
    """Ends a connection when one of its streams stops arriving.

    It counts its own ticks instead of reading a clock, so that a computer that was busy or asleep
    does not mistake the pause for a fault of the device.
    """

    def __init__(self) -> None:
        self._left_s: dict[str, float] = {}
        self._messages: dict[str, str] = {}
        self._error: Exception | None = None

    def expect(self, stream: str, within_s: float, message: str) -> None:
        """Allow a stream `within_s` to begin, or fail with `message`.

        It may then pause for `STALL_S`.
        """
        self._left_s[stream] = within_s
        self._messages[stream] = message

    def saw(self, stream: str) -> None:
        self._left_s[stream] = STALL_S
        self._messages.pop(stream, None)

    def trip(self, error: Exception) -> None:
        """End the connection with an error.

        This is for callbacks, which run outside the driver's task.
        """
        self._error = self._error or error

    async def watch(self, task: asyncio.Task[Any]) -> BaseException | None:
        """Wait for the connection to end, and return the error, or None if the task returned."""
        while not task.done() and self._error is None:
            await asyncio.wait([task], timeout=_TICK_S)
            for stream in self._left_s:
                self._left_s[stream] -= _TICK_S
                if self._left_s[stream] < 0:
                    stalled = f"no {stream} data for {STALL_S:g} s, although the link is up"
                    self.trip(PrecordiaError(self._messages.get(stream, stalled)))
        if not task.done():
            return self._error
        return ConnectionAbortedError("the link was cut") if task.cancelled() else task.exception()


@dataclass(slots=True)
class Counters:
    """Totals since the device was first started."""

    corrupt_packets: int = 0
    lost_samples: int = 0
    reconnections: int = 0


class EventSink:
    """Turns one device's packets and state into a queue of events, across all its connections.

    Every `DeviceStatus` has `name` as its device. Every frame's clock is `name`, or `name` followed
    by a slash and more, so a consumer can tell which device delivered the frame.
    """

    def __init__(self, name: str, now_s: Callable[[], float], resume_s: float = 0) -> None:
        self.name = name
        self.now_s = now_s
        # A source with a time of its own skips what an earlier worker played before this time.
        self.resume_s = resume_s
        self.counters = Counters()
        self.watchdog = Watchdog()
        self.status = DeviceStatus(0.0, name, connected=False)
        # This is how far a replay, a simulator or a gateway has played.
        self.played_s: float | None = None
        # This is when the current connection first delivered data.
        self.streaming_since_s: float | None = None
        self.ended = False
        self._timeline = DeviceTimeline(name)
        self._rr_timeline = RrTimeline(name)
        self._was_connected = False
        self._events: deque[Event] = deque()
        self._filled = asyncio.Event()
        self._drained = asyncio.Event()

    def report(self, **changes: Any) -> None:
        """Update fields of the device's `DeviceStatus`, and queue it if anything changed."""
        if all(getattr(self.status, field) == value for field, value in changes.items()):
            return
        if changes.get("connected") and not self.status.connected:
            self.counters.reconnections += self._was_connected
            self._was_connected = True
        time_s = self.now_s() if self.played_s is None else self.played_s
        self.status = replace(self.status, time_s=time_s, **changes)
        if len(self._events) >= _SENSOR_CAPACITY and isinstance(self._events[-1], DeviceStatus):
            self._events.pop()
        self._append(self.status)

    def add_packet(self, packet: Packet, arrival_s: float | None = None) -> None:
        """Queue a sensor's samples. `arrival_s` is in stream time, and defaults to now."""
        arrival_s = self.now_s() if arrival_s is None else arrival_s
        self.watchdog.saw(packet.channels[0])
        if self.streaming_since_s is None:
            self.streaming_since_s = arrival_s
        if not self.status.connected:
            self.report(connected=True, detail="")
        lost = self._timeline.lost_samples
        self._append_or_drop(self._timeline.frames(packet, arrival_s))
        self.counters.lost_samples += self._timeline.lost_samples - lost

    def add_intervals(self, intervals_s: Sequence[float]) -> None:
        """Queue the RR intervals that have just arrived. An interval of 0 is a missed reading."""
        if self.streaming_since_s is None:
            self.streaming_since_s = self.now_s()
        self._append_or_drop(self._rr_timeline.frames(intervals_s, self.now_s()))

    def use_source_time(self) -> None:
        """Time statuses by how far the source has played, instead of by the host's clock."""
        self.played_s = self.played_s or 0.0

    async def play(self, event: Event) -> None:
        """Queue an event from a source that can wait, and wait if the consumer is behind."""
        while len(self._events) >= _PLAYBACK_CAPACITY:
            self._drained.clear()
            await self._drained.wait()
        self.played_s = max(self.played_s or 0.0, due_s(event))
        self._append(event)

    def disconnect(self, detail: str) -> None:
        """Flush the connection's last samples, reset its state, and report why it ended."""
        self._append_or_drop(self._timeline.disconnect())
        self._rr_timeline.end_run()
        self.watchdog = Watchdog()
        self.streaming_since_s = None
        self.report(connected=False, detail=detail, skin_contact=None)

    def end(self) -> None:
        self.ended = True
        self._filled.set()

    async def take(self) -> Event | None:
        """Wait for the next event, and return it. Return None once the device has ended."""
        while not self._events:
            self._drained.set()
            if self.ended:
                return None
            self._filled.clear()
            await self._filled.wait()
        return self._events.popleft()

    def _append_or_drop(self, frames: list[Frame]) -> None:
        for frame in frames:
            if len(self._events) < _SENSOR_CAPACITY:
                self._append(frame)
            else:
                self.counters.lost_samples += len(frame)

    def _append(self, event: Event) -> None:
        self._events.append(event)
        self._filled.set()


def due_s(event: Event) -> float:
    """Return the earliest stream time at which a live device could have sent an event."""
    return event.end_s if isinstance(event, Frame) else event.time_s
