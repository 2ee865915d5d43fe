"""The `replay` driver, which plays a recording as if it were a live device."""

import asyncio
import heapq
import random
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, count, dropwhile, islice
from typing import Annotated, ClassVar
from weakref import WeakValueDictionary

from pydantic import Field, PrivateAttr

from ..recordings import open_recording
from ..recordings.files import file_signature
from ..recordings.recording import Recording
from ..recordings.source import shifted, time_of
from ..stream.errors import PrecordiaError
from ..stream.events import Event, Frame
from .driver import Driver, Pacer, Speed, frame_length_s
from .settings import ANY_CASE, ONE_OR_MORE, ConfigPath
from .sink import EventSink, due_s

_LOOP_GAP_S = 0.5  # This gap between two passes keeps any beat or interval from spanning them.
_EVENTS_PER_READ = 64
# Opening a file costs more than a minute of playing it, so replays of one file share it.
_in_use = WeakValueDictionary[str, Recording]()


class Replay(Driver):
    """Plays the files in `path` at `speed` times real time.

    `rate` and `map` are the `rate_hz` and `mapping` of `open_recording`.
    """

    driver: str = "replay"
    needs_local_hardware: ClassVar[bool] = False
    is_costly_to_start: ClassVar[bool] = True

    path: Annotated[tuple[ConfigPath, ...], ONE_OR_MORE, Field(min_length=1)]
    speed: Speed = 1.0
    loop: bool = False
    rate: float | None = Field(default=None, gt=0)
    map: dict[Annotated[str, ANY_CASE], str] | None = None

    # `check` opens the recording in advance. Otherwise many replays would all start seconds late.
    _opened: Iterator[Event] | None = PrivateAttr(default=None)

    def check(self) -> None:
        events, read = self._recorded(), []
        while not (read and isinstance(read[-1], Frame)):
            read.append(next(events))
        self._opened = chain(read, events)

    async def run(self, sink: EventSink) -> None:
        pacer = Pacer(sink, self.speed)
        fault = await self._play_once(sink, pacer)
        while self.loop:
            if fault is not None:
                raise fault
            fault = await self._play_once(sink, pacer)
        if fault is not None:
            sink.disconnect(str(fault))

    async def _play_once(self, sink: EventSink, pacer: Pacer) -> Exception | None:
        """Play as much as can be read, and return the error that stopped the reading, if any."""
        offset_s = sink.played_s + _LOOP_GAP_S if sink.played_s else 0.0
        fault: Exception | None = None
        end_s = offset_s
        recorded, self._opened = self._opened or self._recorded(), None

        def readable() -> Iterator[Event]:
            nonlocal fault, end_s
            try:
                for event in (shifted(each, offset_s) for each in recorded):
                    end_s = max(end_s, due_s(event))
                    if due_s(event) >= sink.resume_s:
                        yield _on_device_clock(event, sink.name)
            except Exception as error:
                fault = error

        pieces = as_if_live(readable(), frame_length_s(self.speed))
        events = dropwhile(lambda piece: due_s(piece) < sink.resume_s + 1e-6, pieces)
        batch = await _read_ahead(events)
        while batch:
            sink.report(connected=True, detail="")
            # Read ahead from a random point, so that replays do not all decode at the same moment.
            point = random.randrange(len(batch))
            await pacer.play(batch[:point])
            following = _read_ahead(events)
            await pacer.play(batch[point:])
            batch = await following
        if not sink.played_s and sink.resume_s > end_s:  # Skip whole passes without reading them.
            period_s = end_s + _LOOP_GAP_S
            sink.played_s = max(1, sink.resume_s // period_s) * period_s - _LOOP_GAP_S
        return fault

    def _recorded(self) -> Iterator[Event]:
        has_samples, signatures = False, [file_signature(path) for path in self.path]
        key = repr((self.path, self.rate, self.map, signatures))
        if (recording := _in_use.get(key)) is None:
            recording = _in_use[key] = open_recording(list(self.path), self.rate, self.map)
        for event in recording.events():
            has_samples |= isinstance(event, Frame)
            yield event
        if not has_samples:
            raise PrecordiaError(f"{self.path[0]}: the recording holds no samples")


def _read_ahead(events: Iterator[Event]) -> asyncio.Future[list[Event]]:
    return asyncio.get_running_loop().run_in_executor(None, list, islice(events, _EVENTS_PER_READ))


def _on_device_clock(event: Event, name: str) -> Event:
    """Name a frame's clock after the replay device, keeping a recording's several clocks apart."""
    if not isinstance(event, Frame):
        return event
    return replace(event, clock=f"{name}/{event.clock}" if event.clock else name)


def as_if_live(events: Iterable[Event], length_s: float) -> Iterator[Event]:
    """Split long frames into pieces of `length_s`, in the order that a device would send them."""
    waiting: list[tuple[float, int, Event]] = []
    order = count()
    for event in events:
        while waiting and waiting[0][0] <= time_of(event):
            yield heapq.heappop(waiting)[2]
        for piece in _cut(event, length_s):
            heapq.heappush(waiting, (due_s(piece), next(order), piece))
    yield from (piece for _, _, piece in sorted(waiting))


def _cut(event: Event, length_s: float) -> list[Event]:
    if not isinstance(event, Frame):
        return [event]
    size = max(1, round(length_s * event.rate_hz))
    return [event.part(first, first + size) for first in range(0, len(event), size)]
