"""Opens a serial port, and explains to the user what to do if that fails."""

import asyncio
import errno
import importlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ..stream.errors import PrecordiaError
from .driver import Driver, run_cleanup
from .settings import Name

_OPEN_S = 20.0  # On Windows and macOS, opening a Bluetooth port waits for the radio.

_ABSENT = "no such port: plug the device in or pair it; `precordia scan` lists the ports"
_FORBIDDEN = (
    "no permission: close any other program that has the port open; on Linux, join the group "
    "`dialout` and log in again"
)
_BUSY = "the port is in use: close the other program, such as a serial monitor"
_ADVICE_BY_ERRNO = {
    errno.ENOENT: _ABSENT,
    errno.EACCES: _FORBIDDEN,
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
}
# On Windows, pyserial gives the cause only in the error's text.
_ADVICE_BY_TEXT = {"FileNotFoundError": _ABSENT, "PermissionError": _FORBIDDEN}


class SerialDevice(Driver):
    """The base of the drivers that read a serial port."""

    port: Name

    def check(self) -> None:
        importlib.import_module("serial_asyncio_fast")

    @asynccontextmanager
    async def opened(
        self, baud: int
    ) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
        from serial_asyncio_fast import open_serial_connection

        try:
            opening = open_serial_connection(url=self.port, baudrate=baud, exclusive=True)
            reader, writer = await asyncio.wait_for(opening, _OPEN_S)
        except (OSError, ValueError) as error:
            raise PrecordiaError(f"{self.port}: {_why_closed(error)}") from error
        try:
            yield reader, writer
        except OSError as error:
            raise PrecordiaError(
                f"{self.port}: the link was lost; check the cable, or that the device is on"
            ) from error
        finally:
            writer.close()
            await run_cleanup(writer.wait_closed())


def _why_closed(error: Exception) -> str:
    if advice := _ADVICE_BY_ERRNO.get(getattr(error, "errno", 0)):
        return advice
    for text, advice in _ADVICE_BY_TEXT.items():
        if text in str(error):
            return advice
    cause = str(error) or "no answer in time"
    return f"cannot open the port ({cause}): check that it is a serial port and the device is on"
