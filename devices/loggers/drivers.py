"""The `serial` driver: a home-made logger on a serial port."""

import asyncio
from typing import ClassVar, Literal

from pydantic import Field

from ...stream.errors import PrecordiaError
from ..ble.adapter import Advertisement
from ..ble.link import BleLink
from ..ble.sensor import BleSensor
from ..serial_port import SerialDevice
from ..sink import EventSink
from .reader import read_logger
from .settings import LoggerSettings

_BOOT_S = 2.0  # opening its port restarts an Arduino, which is deaf until it has booted


_SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
# Firmware swaps these two, so each is known by what it can do.
_CHARACTERISTICS = ("6e400003-b5a3-f393-e0a9-e50e24dcca9e", "6e400002-b5a3-f393-e0a9-e50e24dcca9e")


class Serial(LoggerSettings, SerialDevice):
    driver: Literal["serial"] = "serial"
    baud: int = Field(default=115200, ge=300, le=12_000_000)

    async def run(self, sink: EventSink) -> None:
        async with self.opened(self.baud) as (reader, writer):
            try:
                if self.start_command:
                    await asyncio.sleep(_BOOT_S)
                    writer.write(self.start_command.encode())
                timeout_message = f"{self.port} sends no samples that can be read: check `baud`,"
                await read_logger(self, reader, sink, timeout_message)
            finally:
                writer.write(self.stop_command.encode())


class NordicUart(LoggerSettings, BleSensor):
    driver: Literal["nordic_uart"] = "nordic_uart"

    kind: ClassVar[str] = "a Nordic UART device"

    @staticmethod
    def recognises(advert: Advertisement) -> bool:
        return _SERVICE in advert.services

    async def serve(self, link: BleLink) -> None:
        reader = asyncio.StreamReader()
        await link.subscribe(_characteristic(link, "notify", "indicate"), reader.feed_data)
        if self.stop_command:
            link.write_on_close(_writable(link), self.stop_command.encode())
        if self.start_command:
            await link.write(_writable(link), self.start_command.encode())
        await read_logger(self, reader, link.sink, f"{link.name} sends no samples: check")


def _writable(link: BleLink) -> str:
    return _characteristic(link, "write", "write-without-response")


def _characteristic(link: BleLink, *abilities: str) -> str:
    for uuid in _CHARACTERISTICS:
        if set(link.properties(uuid)) & set(abilities):
            return uuid
    raise PrecordiaError(f"{link.name} has no Nordic UART that can {abilities[0]}: check `driver`")
