"""The `serial` driver: a home-made logger on a serial port."""

import asyncio
from typing import Literal

from pydantic import Field

from ..feed import Feed
from ..loggers.reader import read_logger
from ..loggers.settings import Logger
from .port import SerialDevice

_BOOT_S = 2.0  # opening its port restarts an Arduino, which is deaf until it has booted


class Serial(Logger, SerialDevice):
    driver: Literal["serial"] = "serial"
    baud: int = Field(default=115200, ge=300, le=12_000_000)

    async def run(self, feed: Feed) -> None:
        async with self.opened(self.baud) as (reader, writer):
            try:
                if self.start_command:
                    await asyncio.sleep(_BOOT_S)
                    writer.write(self.start_command.encode())
                silent = f"{self.port} sends no samples that can be read: check `baud`,"
                await read_logger(self, reader, feed, silent)
            finally:
                writer.write(self.stop_command.encode())
