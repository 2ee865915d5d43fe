"""The `shimmer` driver: a Shimmer3 ECG unit on its Bluetooth serial port."""

import asyncio
import logging
from typing import Annotated, Literal, NoReturn

from pydantic import Field

from ...stream.errors import PrecordiaError
from ..driver import read_batch, tidy_up
from ..feed import Feed
from ..mounting import Worn
from ..protocols import shimmer
from ..protocols.shimmer_packets import STAMP_BITS, PacketFinder, ticks
from ..protocols.shimmer_units import Converter
from ..settings import ANY_CASE
from ..timing.stamps import StampedSamples
from .port import SerialDevice
from .shimmer_dialogue import Dialogue

log = logging.getLogger(__name__)

_BAUD = 115200
_GYRO_RANGE_DPS = 250  # the finest
_FIRST_WITHIN_S = 5.0
_BATTERY_EVERY_S = 60.0


class Shimmer(Worn, SerialDevice):
    driver: Literal["shimmer"] = "shimmer"
    rate: float = Field(default=512.0, ge=100, le=1024)
    lead: Annotated[Literal["i", "ii", "iii", "vx"], ANY_CASE] = "ii"
    configure: bool = True  # the settings go to the unit's flash, replacing its owner's
    crc: bool = False

    async def run(self, feed: Feed) -> None:
        async with self.opened(_BAUD) as (reader, writer):
            unit = Dialogue(reader, writer)
            await unit.tell(shimmer.STOP)
            await self._greet(unit, feed)
            if self.configure:
                await self._configure(unit)
            inquiry, converter = await self._read_back(unit)
            if self.crc:
                await unit.tell(shimmer.USE_CRC)
            try:
                await unit.ask(shimmer.START)
                await self._stream(reader, feed, inquiry, converter)
            finally:
                await tidy_up(unit.tell(shimmer.STOP), within_s=3)

    async def _greet(self, unit: Dialogue, feed: Feed) -> None:
        if (await unit.ask(shimmer.HARDWARE))[0] != shimmer.SHIMMER3:
            raise PrecordiaError("this is no Shimmer3; the Shimmer3R's packets are not supported")
        firmware = shimmer.firmware(await unit.ask(shimmer.FIRMWARE))
        log.info("the Shimmer on %s runs firmware %d.%d.%d", self.port, *firmware.version)
        if not firmware.has_24_bit_stamps:
            raise PrecordiaError("the Shimmer's firmware is too old: install LogAndStream")
        if firmware.can_drop_status_ack:
            await unit.ask(shimmer.NO_ACK_BEFORE_STATUS)
        if firmware.kind == shimmer.LOG_AND_STREAM:
            if shimmer.Status.LOGGING in shimmer.Status((await unit.ask(shimmer.STATUS))[0]):
                raise PrecordiaError("the Shimmer is recording to its card: stop that first")
            count = int.from_bytes((await unit.ask(shimmer.BATTERY))[:2], "little")
            feed.report(battery_ratio=shimmer.battery_ratio(shimmer.battery_volts(count)))

    async def _configure(self, unit: Dialogue) -> None:
        sensors = {"battery", *self.channels} - {"ecg"}
        commands = shimmer.set_gyro(_GYRO_RANGE_DPS, self.rate) if "gyro" in sensors else []
        if "ecg" in self.channels:
            board, revision = await unit.ask(shimmer.BOARD)
            if board not in shimmer.EXG_BOARDS:
                raise PrecordiaError(
                    'this Shimmer has no ECG board: set `channels = ["acc", "gyro"]`'
                )
            sensors |= {"chip0", "chip1"} if self.lead == "vx" else {"chip0"}
            commands += [shimmer.POWER_BOARD, *shimmer.set_ecg(self.rate, board, revision)]
        for command in (shimmer.set_rate(self.rate), shimmer.set_sensors(sensors), *commands):
            await unit.ask(command)

    async def _read_back(self, unit: Dialogue) -> tuple[shimmer.Inquiry, Converter]:
        """What the unit will really send, which need not be what it was asked for."""
        gains: list[int] = []
        for chip in (0, 1) if "ecg" in self.channels else ():
            gains += shimmer.gains(await unit.ask(shimmer.read_registers(chip)))
        calibrations = await unit.ask(shimmer.CALIBRATIONS)
        inquiry = shimmer.inquiry(await unit.ask(shimmer.INQUIRY))
        converter = Converter(inquiry, calibrations, gains, self.lead, self.channels)
        if not converter.channels or ("ecg" in self.channels and "ecg" not in converter.channels):
            raise PrecordiaError(
                "the Shimmer is not set to send these `channels` (the ECG in 24 bits): change "
                "them, or set `configure = true`"
            )
        return inquiry, converter

    async def _stream(
        self,
        reader: asyncio.StreamReader,
        feed: Feed,
        inquiry: shimmer.Inquiry,
        converter: Converter,
    ) -> NoReturn:
        finder = PacketFinder(converter.layout, inquiry.divider, self.crc)
        stamped = StampedSamples(converter.channels, inquiry.rate_hz, shimmer.TICK_HZ, STAMP_BITS)
        silent = "the Shimmer sends no packets that can be read: switch it off and on"
        feed.watchdog.expect(converter.channels[0], _FIRST_WITHIN_S, silent)
        battery_due_s = feed.now_s() + _BATTERY_EVERY_S
        while True:
            packets = finder.push(await read_batch(reader))
            feed.counters.corrupt_packets += finder.corrupt
            finder.corrupt = 0
            if not len(packets):
                continue
            for packet in stamped.packets(ticks(packets), converter.samples(packets)):
                feed.packet(self.on_chest(packet))
            feed.report(skin_contact=False if converter.electrode_is_off(packets) else None)
            if feed.now_s() >= battery_due_s and (volts := converter.battery_volts(packets)):
                battery_due_s = feed.now_s() + _BATTERY_EVERY_S
                feed.report(battery_ratio=shimmer.battery_ratio(volts))
