"""The `heart_rate` driver: any strap with the standard Bluetooth Heart Rate service."""

from typing import ClassVar, NamedTuple

from ...stream.errors import PrecordiaError
from ..binary import CorruptPacket, unpack
from .link import Advertisement, BleLink
from .sensor import BleSensor

SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"

_WIDE_RATE, _IN_CONTACT, _KNOWS_CONTACT, _HAS_ENERGY, _HAS_INTERVALS = 1, 2, 4, 8, 16

_FIRST_WITHIN_S = 30.0
# After this many packets with a rate alone, the user is told that the strap sends no intervals.
_PACKETS_WITHOUT_INTERVALS = 10
_NO_INTERVALS = "the sensor sends a rate but no beat-to-beat intervals: use a chest strap that does"


class HeartRateMeasurement(NamedTuple):
    """A decoded Heart Rate Measurement.

    A rate or an interval of 0 means that there was no reading.
    """

    bpm: int
    contact: bool | None
    energy_kj: int | None
    intervals_s: list[float]


def measurement(notification: bytes) -> HeartRateMeasurement:
    (flags,) = unpack("B", notification)
    (bpm,) = unpack("<H" if flags & _WIDE_RATE else "B", notification, 1)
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
    return HeartRateMeasurement(bpm, contact, energy_kj, intervals_s)


class HeartRate(BleSensor):
    """Reads RR intervals and skin contact from a heart-rate strap."""

    driver: str = "heart_rate"

    kind: ClassVar[str] = "a heart-rate strap"

    @staticmethod
    def recognises(advert: Advertisement) -> bool:
        return SERVICE in advert.services

    async def serve(self, link: BleLink) -> None:
        await start_intervals(link)


async def start_intervals(link: BleLink, because: str = "") -> None:
    """Stream RR intervals and skin contact. `because` tells the user why there is no ECG."""
    sink = link.sink
    if not link.properties(MEASUREMENT):
        raise PrecordiaError(because or f"{link.name} has no heart-rate service: check `driver`")
    usual_detail = because and f"{because}; using its beat-to-beat intervals"
    rates_alone = 0

    def received(notification: bytes) -> None:
        nonlocal rates_alone
        bpm, contact, _, intervals_s = measurement(notification)
        rates_alone = 0 if intervals_s or not bpm else rates_alone + 1
        detail = _NO_INTERVALS if rates_alone >= _PACKETS_WITHOUT_INTERVALS else usual_detail
        sink.watchdog.saw("heart-rate")
        sink.report(connected=True, detail=detail, skin_contact=contact)
        sink.add_intervals([0] if contact is False else intervals_s)

    await link.subscribe(MEASUREMENT, received)
    timeout_message = (
        f"{link.name} sends no heart rate: moisten its electrodes and tighten the strap"
    )
    sink.watchdog.expect("heart-rate", _FIRST_WITHIN_S, timeout_message)


async def watch_contact(link: BleLink) -> None:
    """Report skin contact alongside the waveforms, if the sensor has the Heart Rate service."""

    def received(notification: bytes) -> None:
        link.sink.report(skin_contact=measurement(notification).contact)

    if link.properties(MEASUREMENT):
        await link.subscribe(MEASUREMENT, received)
