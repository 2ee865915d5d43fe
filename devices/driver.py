"""What a driver is."""

import asyncio
import logging
from abc import abstractmethod
from collections.abc import Awaitable
from typing import ClassVar

from ..stream.errors import PrecordiaError
from .settings import Settings
from .sink import EventSink

log = logging.getLogger(__name__)


class Driver(Settings):
    """One `[[patients.devices]]` table, which also knows how to read its device.

    A subclass names itself in a field `driver: Literal[...]` and is listed in `registry`.
    """

    # What to try when the link comes up but keeps dropping.
    advice_on_drops: ClassVar[str] = "check the cable or the distance, and the battery"

    def check(self) -> None:
        """Raise `PrecordiaError` for what is wrong before starting, and load slow libraries.

        A sensor that is merely absent is no error: it may be put on later.
        """

    @abstractmethod
    async def run(self, sink: EventSink) -> None:
        """Serve one connection. Raising asks for another; returning ends the device's stream.

        It is cancelled when the feed's watchdog trips and when the monitor stops.
        """


class SensorUnreachable(PrecordiaError):
    """A fault that often mends itself. If it does not, the user is told the `last_resort`."""

    def __init__(self, message: str, advice_if_repeated: str) -> None:
        super().__init__(message)
        self.advice_if_repeated = advice_if_repeated


async def read_batch(reader: asyncio.StreamReader) -> bytes:
    """The bytes of the next tenth of a second: parsing fewer at a time costs far more."""
    await asyncio.sleep(0.1)
    if data := await reader.read(1 << 16):
        return data
    raise ConnectionResetError("the device closed the link")


async def run_cleanup(step: Awaitable[object], within_s: float = 2.0) -> None:
    """Run one step of shutting a device down, even while being cancelled. It may fail."""
    task = asyncio.ensure_future(asyncio.wait_for(step, within_s))
    try:
        await asyncio.wait([task])
    finally:
        await asyncio.wait([task])
        if not task.cancelled() and task.exception() is not None:
            log.debug("while shutting a device down: %r", task.exception())
