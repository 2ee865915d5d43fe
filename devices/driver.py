"""The base class of all drivers, and the helpers that they share."""

import asyncio
import logging
from abc import abstractmethod
from collections.abc import Awaitable, Iterable
from typing import Annotated, ClassVar

from pydantic import Field

from ..stream.errors import PrecordiaError
from ..stream.events import Event
from .settings import Settings
from .sink import EventSink, due_s

log = logging.getLogger(__name__)

Speed = Annotated[float, Field(ge=0.01, le=1e6)]


class Driver(Settings):
    """The settings in one `[[patients.devices]]` table, and the code that reads that device.

    A subclass is listed in `registry`, or under the entry-point group `precordia.drivers`.
    """

    driver: str  # the name under which it is listed
    optional: bool = False  # Its absence raises no alert, as suits a stethoscope used weekly.

    # A device on this machine's radio, ports or sound cards is read by the monitor's own process.
    needs_local_hardware: ClassVar[bool] = True
    # Such a device's start can wait, so that many of them do not overload a starting ward.
    is_costly_to_start: ClassVar[bool] = False
    # The user is shown this when the link comes up but keeps dropping.
    advice_on_drops: ClassVar[str] = "check the cable or the distance, and the battery"

    def check(self) -> None:
        """Raise `PrecordiaError` for a fault that can be seen before starting, and load libraries.

        An absent sensor is not an error, because it may be put on later.
        """

    @abstractmethod
    async def run(self, sink: EventSink) -> None:
        """Send the events of one connection to `sink`.

        After an exception the supervisor calls this again. Returning ends the device's stream. The
        call is cancelled when the sink's watchdog trips and when the monitor stops.
        """


class SensorUnreachable(PrecordiaError):
    """A connection fault that is often temporary.

    If it keeps happening, `advice_if_repeated` is added to the message.
    """

    def __init__(self, message: str, advice_if_repeated: str) -> None:
        super().__init__(message)
        self.advice_if_repeated = advice_if_repeated


async def read_batch(reader: asyncio.StreamReader) -> bytes:
    """Read about 0.1 s of bytes at once, because parsing smaller batches costs far more CPU."""
    await asyncio.sleep(0.1)
    if data := await reader.read(1 << 16):
        return data
    raise ConnectionResetError("the device closed the link")


async def run_cleanup(step: Awaitable[object], within_s: float = 2.0) -> None:
    """Run one step of shutting a device down, even during cancellation.

    A failure is only logged.
    """
    task = asyncio.ensure_future(asyncio.wait_for(step, within_s))
    try:
        await asyncio.wait([task])
    finally:
        await asyncio.wait([task])
        if not task.cancelled() and task.exception() is not None:
            log.debug("while shutting a device down: %r", task.exception())


def frame_length_s(speed: float) -> float:
    """Return a frame length like a sensor's, or a longer one at high speed to limit the count."""
    return 0.2 if speed < 5 else 1.0


class Pacer:
    """Sends each event when it is due.

    All deadlines count from one origin, so delays do not add up.
    """

    def __init__(self, sink: EventSink, speed: float) -> None:
        self._sink = sink
        self._speed = speed
        self._clock_s = asyncio.get_running_loop().time
        self._origin_s = self._clock_s() - max(sink.now_s(), sink.played_s or sink.resume_s) / speed
        sink.use_source_time()

    async def play(self, events: Iterable[Event]) -> None:
        for event in events:
            wait_s = self._origin_s + due_s(event) / self._speed - self._clock_s()
            if wait_s > 0:
                await asyncio.sleep(wait_s)
            await self._sink.play(event)
