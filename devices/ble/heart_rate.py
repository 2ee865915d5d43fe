"""The `heart_rate` driver: any strap with the standard Heart Rate service."""

from typing import ClassVar, Literal

from ...stream.errors import PrecordiaError
from ..protocols import heart_rate
from .link import Link
from .radio import Advert
from .sensor import BleSensor

_FIRST_WITHIN_S = 30.0
_PACKETS_WITHOUT_INTERVALS = 10  # with a rate, before a strap is said to send none
_NO_INTERVALS = "the sensor sends a rate but no beat-to-beat intervals: use a chest strap that does"


class HeartRate(BleSensor):
    driver: Literal["heart_rate"] = "heart_rate"

    kind: ClassVar[str] = "a heart-rate strap"

    @staticmethod
    def recognises(advert: Advert) -> bool:
        return heart_rate.SERVICE in advert.services

    async def serve(self, link: Link) -> None:
        await start_intervals(link)


async def start_intervals(link: Link, because: str = "") -> None:
    """Stream RR intervals and skin contact. `because` says why nothing better is streamed."""
    feed = link.feed
    if not link.properties(heart_rate.MEASUREMENT):
        raise PrecordiaError(because or f"{link.name} has no heart-rate service: check `driver`")
    usual_detail = because and f"{because}; using its beat-to-beat intervals"
    rates_alone = 0

    def received(notification: bytes) -> None:
        nonlocal rates_alone
        bpm, contact, _, intervals_s = heart_rate.measurement(notification)
        rates_alone = 0 if intervals_s or not bpm else rates_alone + 1
        detail = _NO_INTERVALS if rates_alone >= _PACKETS_WITHOUT_INTERVALS else usual_detail
        feed.watchdog.saw("heart-rate")
        feed.report(connected=True, detail=detail, skin_contact=contact)
        feed.intervals([0] if contact is False else intervals_s)

    await link.subscribe(heart_rate.MEASUREMENT, received)
    silent = f"{link.name} sends no heart rate: moisten its electrodes and tighten the strap"
    feed.watchdog.expect("heart-rate", _FIRST_WITHIN_S, silent)


async def watch_contact(link: Link) -> None:
    """Report skin contact beside richer streams, if the sensor tells of it."""

    def received(notification: bytes) -> None:
        link.feed.report(skin_contact=heart_rate.measurement(notification).contact)

    if link.properties(heart_rate.MEASUREMENT):
        await link.subscribe(heart_rate.MEASUREMENT, received)
