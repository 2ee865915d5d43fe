"""The Bluetooth Heart Rate Measurement."""

from typing import NamedTuple

from .binary import CorruptPacket, unpack

SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"

_WIDE_RATE, _IN_CONTACT, _KNOWS_CONTACT, _HAS_ENERGY, _HAS_INTERVALS = 1, 2, 4, 8, 16


class Measurement(NamedTuple):
    bpm: int  # here and in the intervals, 0 is no reading
    contact: bool | None
    energy_kj: int | None
    intervals_s: list[float]


def measurement(notification: bytes) -> Measurement:
    flags, bpm = unpack(
        "<BH" if notification and notification[0] & _WIDE_RATE else "BB", notification
    )
    rest = notification[2 + (flags & _WIDE_RATE) :]
    energy_kj = None
    if flags & _HAS_ENERGY:
        (energy_kj,), rest = unpack("<H", rest), rest[2:]
    if not flags & _HAS_INTERVALS:
        rest = b""
    if len(rest) % 2:
        raise CorruptPacket("the packet ends inside an interval")
    intervals_s = [ticks / 1024 for ticks in unpack(f"<{len(rest) // 2}H", rest)]
    contact = bool(flags & _IN_CONTACT) if flags & _KNOWS_CONTACT else None
    return Measurement(bpm, contact, energy_kj, intervals_s)
