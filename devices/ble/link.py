"""One connection to a Bluetooth sensor."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from ..binary import CorruptPacket
from ..driver import SensorUnreachable, run_cleanup
from ..sink import EventSink
from .adapter import Advertisement

log = logging.getLogger(__name__)

RESET_ADVICE = "Take the sensor off for a minute, and switch Bluetooth off and on"

_BATTERY = "00002a19-0000-1000-8000-00805f9b34fb"
_FIRMWARE = "00002a26-0000-1000-8000-00805f9b34fb"
_SOFTWARE = "00002a28-0000-1000-8000-00805f9b34fb"
_CONNECT_S, _PAIR_S, _ANSWER_S = 20.0, 45.0, 10.0
_BATTERY_EVERY_S = 300.0


class BleLink:
    """A new bleak client for each attempt, with a time limit on everything asked of it."""

    def __init__(
        self, advert: Advertisement, sink: EventSink, pair: bool, options: dict[str, Any]
    ) -> None:
        from bleak import BleakClient

        self.name = advert.name or advert.address
        self.sink = sink
        self._closing_writes: list[tuple[str, bytes]] = []
        self._open = False
        self._battery_watch: asyncio.Task[NoReturn] | None = None
        self._limit_s = _PAIR_S if pair else _CONNECT_S
        self._client = BleakClient(
            advert.device, self._lost, timeout=self._limit_s, pair=pair, **options
        )

    async def open(self) -> None:
        await asyncio.wait_for(self._client.connect(), self._limit_s)
        self._open = True

    async def close(self) -> None:
        """A stream left running drains the sensor's cell, and can make it refuse the next link."""
        self._open = False
        if self._battery_watch is not None:
            self._battery_watch.cancel()
        await run_cleanup(self._stop_and_disconnect(), within_s=5)

    def properties(self, uuid: str) -> list[str]:
        """What a characteristic can do; nothing if the sensor lacks it."""
        characteristic = self._client.services.get_characteristic(uuid)
        return [] if characteristic is None else list(characteristic.properties)

    async def read(self, uuid: str) -> bytes:
        return bytes(await asyncio.wait_for(self._client.read_gatt_char(uuid), _ANSWER_S))

    async def write(self, uuid: str, data: bytes) -> None:
        confirmed = "write" in self.properties(uuid)
        await asyncio.wait_for(self._client.write_gatt_char(uuid, data, confirmed), _ANSWER_S)

    def write_on_close(self, uuid: str, data: bytes) -> None:
        """Register a write that stops a stream, to be made before the link is closed."""
        self._closing_writes.append((uuid, data))

    async def subscribe(self, uuid: str, handle: Callable[[bytes], None]) -> None:
        def notified(_: object, data: bytearray) -> None:
            if not self._open:
                return
            try:
                handle(bytes(data))
            except CorruptPacket:
                self.sink.counters.corrupt_packets += 1
            except Exception as error:
                self.sink.watchdog.trip(error)

        await asyncio.wait_for(self._client.start_notify(uuid, notified), _ANSWER_S)

    async def read_device_info(self) -> None:
        """Log the firmware's version and start to report the battery. Neither is ever a fault."""
        for uuid in (_FIRMWARE, _SOFTWARE):
            if version := (await self._read_if_possible(uuid)).strip(b"\0"):
                log.info("%s runs firmware %r", self.name, version.decode(errors="replace"))
        self._battery_watch = asyncio.create_task(self._watch_battery())

    async def _watch_battery(self) -> NoReturn:
        """It is read, because not every sensor would notify it."""
        while True:
            level = await self._read_if_possible(_BATTERY)
            if level and level[0] <= 100:
                self.sink.report(battery_ratio=level[0] / 100)
            await asyncio.sleep(_BATTERY_EVERY_S)

    async def _read_if_possible(self, uuid: str) -> bytes:
        with suppress(*link_errors()):
            return await self.read(uuid)
        return b""

    async def _stop_and_disconnect(self) -> None:
        for uuid, data in self._closing_writes:
            if self._client.is_connected:
                await run_cleanup(self.write(uuid, data), within_s=0.7)
        await self._client.disconnect()

    def _lost(self, _: object) -> None:
        if self._open:
            message = f"{self.name} dropped the link: check that it is worn and in range"
            self.sink.watchdog.trip(SensorUnreachable(message, RESET_ADVICE))


def link_errors() -> tuple[type[Exception], ...]:
    """What bleak and its backends raise when a link fails."""
    from bleak.exc import BleakError

    return BleakError, OSError, EOFError
