"""The `nordic_uart` driver: a home-made logger over the Nordic UART Service."""

import asyncio
from typing import ClassVar, Literal

from ...stream.errors import PrecordiaError
from ..loggers.reader import read_logger
from ..loggers.settings import Logger
from .link import Link
from .radio import Advert
from .sensor import BleSensor

_SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
# Firmware swaps these two, so each is known by what it can do.
_PIPES = ("6e400003-b5a3-f393-e0a9-e50e24dcca9e", "6e400002-b5a3-f393-e0a9-e50e24dcca9e")


class NordicUart(Logger, BleSensor):
    driver: Literal["nordic_uart"] = "nordic_uart"

    kind: ClassVar[str] = "a Nordic UART device"

    @staticmethod
    def recognises(advert: Advert) -> bool:
        return _SERVICE in advert.services

    async def serve(self, link: Link) -> None:
        reader = asyncio.StreamReader()
        await link.subscribe(_pipe(link, "notify", "indicate"), reader.feed_data)
        if self.stop_command:
            link.farewells.append((_writable(link), self.stop_command.encode()))
        if self.start_command:
            await link.write(_writable(link), self.start_command.encode())
        await read_logger(self, reader, link.feed, f"{link.name} sends no samples: check")


def _writable(link: Link) -> str:
    return _pipe(link, "write", "write-without-response")


def _pipe(link: Link, *abilities: str) -> str:
    for uuid in _PIPES:
        if set(link.properties(uuid)) & set(abilities):
            return uuid
    raise PrecordiaError(f"{link.name} has no Nordic UART that can {abilities[0]}: check `driver`")
