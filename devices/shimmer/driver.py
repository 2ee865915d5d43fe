"""The `shimmer` driver: a Shimmer3 ECG unit on its Bluetooth serial port."""

import asyncio
import logging
from contextlib import suppress
from typing import Annotated, Literal, NoReturn

from pydantic import Field

from ...stream.errors import PrecordiaError
from ..driver import read_batch, run_cleanup
from ..mounting import ChestMounting
from ..serial_port import SerialDevice
from ..settings import ANY_CASE
from ..sink import EventSink
from ..timing.packets import StampedSamples
from . import commands
from .commands import Command
from .packets import STAMP_BITS, PacketFinder, ticks
from .units import UnitConverter

log = logging.getLogger(__name__)

_CONNECT_S = 20.0
_REPLY_S = 2.0
_QUIET_S = 0.3

_BAUD = 115200
_GYRO_RANGE_DPS = 250  # This range has the finest resolution.
_FIRST_WITHIN_S = 5.0
_BATTERY_EVERY_S = 60.0


class _NoReply(PrecordiaError):
    """The unit did not answer a command in time."""


class CommandChannel:
    """Exchanges commands and replies with a Shimmer3 that is not streaming."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    async def connect(self) -> int:
        """Stop any stream, wait until the unit answers, and return its hardware version.

        On Linux an RFCOMM port opens at once, and the radio connects only afterwards.
        """
        clock_s = asyncio.get_running_loop().time
        deadline_s = clock_s() + _CONNECT_S
        while True:
            await self.send_and_drain(commands.STOP)
            try:
                return (await self.request(commands.HARDWARE))[0]
            except _NoReply:
                if clock_s() >= deadline_s or self._reader.at_eof():
                    raise

    async def request(self, command: Command) -> bytes:
        """Send a command, and return the payload of its reply."""
        self._writer.write(command.request)
        try:
            async with asyncio.timeout(_REPLY_S):
                await self._skip_to(command.mark)
                reply = await self._reader.readexactly(command.length)
                if command == commands.INQUIRY:
                    reply += await self._reader.readexactly(reply[-2])
                return reply
        except (TimeoutError, EOFError):
            raise _NoReply(
                f"no reply to command {command.request[0]:#04x}: check that the Shimmer is on, "
                "and that `port` is its Bluetooth port and not the dock's"
            ) from None

    async def send_and_drain(self, command: Command) -> None:
        """Send a command that may get no reply, and discard all input until the line is quiet."""
        self._writer.write(command.request)
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPLY_S):
                while await asyncio.wait_for(self._reader.read(1 << 16), _QUIET_S):
                    pass

    async def _skip_to(self, mark: bytes) -> None:
        """Read past the acknowledgement and the mark, skipping any unsolicited status message."""
        seen = b""
        while not (seen.endswith(mark) and commands.ACK in seen):
            seen += await self._reader.readexactly(1)
            if seen == commands.REFUSAL:
                raise PrecordiaError(
                    "the Shimmer refused a setting: stop its recording, and turn its SD "
                    "synchronisation off"
                )
            if seen.endswith(commands.STATUS_MARK) and mark != commands.STATUS_MARK:
                await self._reader.readexactly(1)
                seen = seen.removesuffix(commands.STATUS_MARK)


class Shimmer(ChestMounting, SerialDevice):
    """Reads one ECG `lead` and the motion sensors of a Shimmer3, at `rate` Hz."""

    driver: str = "shimmer"
    rate: float = Field(default=512.0, ge=100, le=1024)
    lead: Annotated[Literal["i", "ii", "iii", "vx"], ANY_CASE] = "ii"
    configure: bool = True  # This overwrites the settings stored in the unit's flash memory.
    crc: bool = False

    async def run(self, sink: EventSink) -> None:
        async with self.opened(_BAUD) as (reader, writer):
            unit = CommandChannel(reader, writer)
            await self._check_device(unit, sink)
            if self.configure:
                await self._configure(unit)
            inquiry, converter = await self._read_back(unit)
            if self.crc:
                await unit.send_and_drain(commands.USE_CRC)
            try:
                await unit.request(commands.START)
                await self._stream(reader, sink, inquiry, converter)
            finally:
                await run_cleanup(unit.send_and_drain(commands.STOP), within_s=3)

    async def _check_device(self, unit: CommandChannel, sink: EventSink) -> None:
        if await unit.connect() != commands.SHIMMER3:
            raise PrecordiaError("this is no Shimmer3; the Shimmer3R's packets are not supported")
        firmware = commands.firmware(await unit.request(commands.FIRMWARE))
        log.info("the Shimmer on %s runs firmware %d.%d.%d", self.port, *firmware.version)
        if not firmware.has_24_bit_stamps:
            raise PrecordiaError("the Shimmer's firmware is too old: install LogAndStream")
        if firmware.can_drop_status_ack:
            await unit.request(commands.NO_ACK_BEFORE_STATUS)
        if firmware.kind == commands.LOG_AND_STREAM:
            if (await unit.request(commands.STATUS))[0] & commands.LOGGING_BIT:
                raise PrecordiaError("the Shimmer is recording to its card: stop that first")
            count = int.from_bytes((await unit.request(commands.BATTERY))[:2], "little")
            sink.report(battery_ratio=commands.battery_ratio(commands.battery_volts(count)))

    async def _configure(self, unit: CommandChannel) -> None:
        sensors = {"battery", *self.channels} - {"ecg"}
        setup = commands.set_gyro(_GYRO_RANGE_DPS) if "gyro" in sensors else []
        if "ecg" in self.channels:
            board, revision = await unit.request(commands.BOARD)
            if board not in commands.EXG_BOARDS:
                raise PrecordiaError(
                    'this Shimmer has no ECG board: set `channels = ["acc", "gyro"]`'
                )
            sensors |= {"chip0", "chip1"} if self.lead == "vx" else {"chip0"}
            setup += [commands.POWER_BOARD, *commands.set_ecg(self.rate, board, revision)]
        for command in (commands.set_rate(self.rate), commands.set_sensors(sensors), *setup):
            await unit.request(command)

    async def _read_back(self, unit: CommandChannel) -> tuple[commands.Inquiry, UnitConverter]:
        """Ask the unit what it will send, which may differ from what was requested."""
        gains: list[int] = []
        for chip in (0, 1) if "ecg" in self.channels else ():
            gains += commands.gains(await unit.request(commands.read_registers(chip)))
        calibrations = await unit.request(commands.CALIBRATIONS)
        inquiry = commands.inquiry(await unit.request(commands.INQUIRY))
        converter = UnitConverter(inquiry, calibrations, gains, self.lead, self.channels)
        if not converter.channels or ("ecg" in self.channels and "ecg" not in converter.channels):
            raise PrecordiaError(
                "the Shimmer is not set to send these `channels` (the ECG in 24 bits): change "
                "them, or set `configure = true`"
            )
        return inquiry, converter

    async def _stream(
        self,
        reader: asyncio.StreamReader,
        sink: EventSink,
        inquiry: commands.Inquiry,
        converter: UnitConverter,
    ) -> NoReturn:
        finder = PacketFinder(converter.layout, inquiry.divider, self.crc)
        stamped = StampedSamples(converter.channels, inquiry.rate_hz, commands.TICK_HZ, STAMP_BITS)
        timeout_message = "the Shimmer sends no packets that can be read: switch it off and on"
        sink.watchdog.expect(converter.channels[0], _FIRST_WITHIN_S, timeout_message)
        battery_due_s = sink.now_s() + _BATTERY_EVERY_S
        while True:
            corrupt = finder.corrupt
            packets = finder.push(await read_batch(reader))
            sink.counters.corrupt_packets += finder.corrupt - corrupt
            if not len(packets):
                continue
            for packet in stamped.packets(ticks(packets), converter.samples(packets)):
                sink.add_packet(self.to_chest_axes(packet))
            sink.report(skin_contact=False if converter.electrode_is_off(packets) else None)
            if sink.now_s() >= battery_due_s and (volts := converter.battery_volts(packets)):
                battery_due_s = sink.now_s() + _BATTERY_EVERY_S
                sink.report(battery_ratio=commands.battery_ratio(volts))
