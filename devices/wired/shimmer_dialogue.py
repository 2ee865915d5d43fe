"""Commands to a Shimmer3 that is not streaming, and their replies."""

import asyncio
from contextlib import suppress

from ...stream.errors import PrecordiaError
from ..protocols import shimmer
from ..protocols.shimmer import Command

_REPLY_S = 2.0
_QUIET_S = 0.3


class Dialogue:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    async def ask(self, command: Command) -> bytes:
        """Send a command, and return what its reply holds."""
        self._writer.write(command.request)
        try:
            async with asyncio.timeout(_REPLY_S):
                await self._skip_to(command.mark)
                reply = await self._reader.readexactly(command.length)
                if command == shimmer.INQUIRY:
                    reply += await self._reader.readexactly(reply[-2])
                return reply
        except (TimeoutError, EOFError):
            raise PrecordiaError(
                f"no reply to command {command.request[0]:#04x}: check that the Shimmer is on, "
                "and that `port` is its Bluetooth port and not the dock's"
            ) from None

    async def tell(self, command: Command) -> None:
        """Send a command whose reply may never come, and discard input until all is quiet."""
        self._writer.write(command.request)
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPLY_S):
                while await asyncio.wait_for(self._reader.read(1 << 16), _QUIET_S):
                    pass

    async def _skip_to(self, mark: bytes) -> None:
        """Read past the acknowledgement and the mark, and any status that came unasked."""
        seen = b""
        while not (seen.endswith(mark) and shimmer.ACK in seen):
            seen += await self._reader.readexactly(1)
            if seen == shimmer.REFUSAL:
                raise PrecordiaError(
                    "the Shimmer refused a setting: stop its recording, and turn its SD "
                    "synchronisation off"
                )
            if seen.endswith(shimmer.STATUS_MARK) and mark != shimmer.STATUS_MARK:
                await self._reader.readexactly(1)
                seen = seen.removesuffix(shimmer.STATUS_MARK)
