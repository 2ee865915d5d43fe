"""The `serial` and `nordic_uart` drivers, which differ only in how they carry a logger's bytes."""

import asyncio
from typing import ClassVar

from pydantic import Field

from ...stream.errors import PrecordiaError
from ..ble.link import Advertisement, BleLink
from ..ble.sensor import BleSensor
from ..serial_port import SerialDevice
from ..sink import EventSink
from .reader import LoggerSettings, read_logger

_BOOT_S = 2.0  # Opening the port restarts an Arduino, which ignores input until it has booted.

_SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
# Some firmware swaps these two characteristics, so they are told apart by their properties.
_CHARACTERISTICS = ("6e400003-b5a3-f393-e0a9-e50e24dcca9e", "6e400002-b5a3-f393-e0a9-e50e24dcca9e")


class Serial(LoggerSettings, SerialDevice):
    """Reads a logger on a serial port."""

    driver: str = "serial"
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
    """Reads a logger over Bluetooth, through the Nordic UART Service."""

    driver: str = "nordic_uart"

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
