"""Keeps one device connected."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Callable

from ..stream.errors import PrecordiaError
from ..stream.events import Event
from .driver import Driver
from .feed import Feed

log = logging.getLogger(__name__)


class Supervisor:
    """Runs a driver, and runs it again after every fault.

    `name` tells the device from the patient's others, and `now_s` gives the stream time.
    """

    def __init__(self, settings: Driver, name: str, now_s: Callable[[], float]) -> None:
        self._driver = settings
        self._feed = Feed(name, now_s)
        self.counters = self._feed.counters

    async def events(self) -> AsyncGenerator[Event, None]:
        """The device's frames and states. A fault is a `DeviceStatus`, never an exception.

        Consume it under `contextlib.aclosing`: closing it stops the device's streams.
        """
        task = asyncio.create_task(self._keep_running(), name=f"device {self._feed.name}")
        try:
            while (event := await self._feed.take()) is not None:
                yield event
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def _keep_running(self) -> None:
        while True:
            try:
                await self._driver.run(self._feed)
                return self._feed.end()
            except Exception as error:
                if not isinstance(error, PrecordiaError | OSError):
                    log.exception("%s failed", self._feed.name)
                self._feed.report(connected=False, detail=str(error))
            await asyncio.sleep(2)
            self.counters.reconnections += 1
