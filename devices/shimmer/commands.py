"""The commands of the Shimmer3's LogAndStream firmware, and the decoding of its replies."""

import struct
from typing import NamedTuple

import numpy as np

from ..binary import CorruptPacket, unpack

ACK, REFUSAL = b"\xff", b"\xfe"
STATUS_MARK, BATTERY_MARK = b"\x8a\x71", b"\x8a\x94"
LOGGING_BIT = 0x08  # This bit of the status is set while the unit records to its card.
TICK_HZ = 32768
SHIMMER3, LOG_AND_STREAM = 3, 3
EXG_BOARDS = (37, 47, 59)
GYRO_RANGES_DPS = (250, 500, 1000, 2000)

_CHIP_RATES_HZ = (125, 250, 500, 1000, 2000, 4000, 8000)
_GAINS = (6, 1, 2, 3, 4, 8, 12, 0)
_SENSOR_BITS = {"acc": 0x80, "gyro": 0x40, "chip0": 0x10, "chip1": 0x08, "battery": 0x2000}
# The voltage of a lithium-ion cell at light load, from 0% charge in steps of 10%.
_CELL_VOLTS = (3.3, 3.62, 3.7, 3.75, 3.79, 3.83, 3.88, 3.95, 4.0, 4.08, 4.17)


class Command(NamedTuple):
    """The bytes to send, and the reply after the acknowledgement: `mark`, then `length` bytes."""

    request: bytes
    mark: bytes = b""
    length: int = 0


HARDWARE = Command(b"\x3f", b"\x25", 1)
FIRMWARE = Command(b"\x2e", b"\x2f", 6)
BOARD = Command(b"\x66\x02\x00", b"\x65\x02", 2)
STATUS = Command(b"\x72", STATUS_MARK, 1)
BATTERY = Command(b"\x95", BATTERY_MARK, 3)
INQUIRY = Command(b"\x01", b"\x02", 8)  # One more byte follows for each channel.
CALIBRATIONS = Command(b"\x2c", b"\x2d", 84)
NO_ACK_BEFORE_STATUS = Command(b"\xa3\x00")
POWER_BOARD = Command(b"\x5e\x01")
USE_CRC = Command(b"\x8b\x02")
START, STOP = Command(b"\x07"), Command(b"\x20")


class Firmware(NamedTuple):
    """The firmware's kind and version, which decide what the unit supports."""

    kind: int
    version: tuple[int, int, int]

    @property
    def has_24_bit_stamps(self) -> bool:
        return self.version >= ((0, 5, 4) if self.kind == LOG_AND_STREAM else (0, 7, 3))

    @property
    def can_drop_status_ack(self) -> bool:
        return self.kind == LOG_AND_STREAM and self.version >= (0, 15, 4)


class Inquiry(NamedTuple):
    """The unit's description of the packets that it will stream."""

    divider: int
    configuration: bytes
    buffer_size: int
    channel_ids: tuple[int, ...]

    @property
    def rate_hz(self) -> float:
        return TICK_HZ / self.divider


def firmware(reply: bytes) -> Firmware:
    kind, major, minor, patch = unpack("<HHBB", reply)
    return Firmware(kind, (major, minor, patch))


def inquiry(reply: bytes) -> Inquiry:
    divider, configuration, count, buffer_size = unpack("<H4sBB", reply)
    if not divider:
        raise CorruptPacket("no sample rate")
    return Inquiry(divider, configuration, buffer_size, unpack(f"{count}B", reply, INQUIRY.length))


def battery_volts(count: float) -> float:
    """Convert a count of the 12-bit, 3 V converter, which sees half of the cell's voltage."""
    return count * 6 / 4095


def battery_ratio(volts: float) -> float:
    """Estimate the remaining charge from 0 to 1, to the nearest 5%."""
    return round(float(np.interp(volts, _CELL_VOLTS, np.linspace(0, 20, len(_CELL_VOLTS))))) / 20


def set_rate(rate_hz: float) -> Command:
    return Command(struct.pack("<BH", 0x05, round(TICK_HZ / rate_hz)))


def set_sensors(sensors: set[str]) -> Command:
    return Command(b"\x08" + sum(_SENSOR_BITS[name] for name in sensors).to_bytes(3, "little"))


def set_gyro(range_dps: int) -> list[Command]:
    """Set the gyroscope's range, and its highest rate so that no value repeats in the packets.

    Any other divider depends on the chip: 14 gives 533 Hz on an MPU, but 375 Hz on an ICM-20948.
    """
    return [Command(bytes([0x49, GYRO_RANGES_DPS.index(range_dps)])), Command(b"\x4c\x00")]


def set_ecg(rate_hz: float, board: int, revision: int) -> list[Command]:
    """Set both ECG chips to gain 4, and to a conversion rate above the packet rate."""
    speed = next(code for code, hz in enumerate(_CHIP_RATES_HZ) if hz > rate_hz)
    clocks_other_chip = 0x08 if board == 47 and revision >= 4 else 0
    registers = (
        [speed, 0xA0 | clocks_other_chip, 0x10, 0x40, 0x40, 0x2D, 0x00, 0x00, 0x02, 0x03],
        [speed, 0xA0, 0x10, 0x40, 0x47, 0x00, 0x00, 0x00, 0x02, 0x01],
    )
    return [Command(bytes([0x61, chip, 0, 10, *each])) for chip, each in enumerate(registers)]


def read_registers(chip: int) -> Command:
    return Command(bytes([0x63, chip, 0, 10]), b"\x62\x0a", 10)


def gains(registers: bytes) -> tuple[int, int]:
    """Return the gains of a chip's two channels, with 0 for the undefined code."""
    first, second = unpack("BB", registers, 3)
    return _GAINS[first >> 4 & 7], _GAINS[second >> 4 & 7]
