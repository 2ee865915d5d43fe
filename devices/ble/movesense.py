"""The `movesense` driver: ECG, accelerometer and gyroscope."""

import asyncio
from collections.abc import Callable
from typing import ClassVar, Literal

from ...stream.errors import PrecordiaError
from ..mounting import Worn
from ..protocols import gsp
from ..protocols.binary import unpack
from ..timing.packet import Packet
from ..timing.stamps import TickCounter
from ..watchdog import STALL_S
from .heart_rate import start_intervals
from .link import Link
from .radio import Advert
from .sensor import BleSensor

_MOTION = {(True, True): "IMU6", (True, False): "Acc", (False, True): "Gyro"}
_FIRST_REFERENCE = 99
_CONFIRMED_WITHIN_S = 5.0
_RESTART = "take its battery out and put it back"
_ADVICE = {404: "choose another rate", 429: f"it is stuck busy, so {_RESTART}"}


class Movesense(Worn, BleSensor):
    driver: Literal["movesense"] = "movesense"
    ecg_rate: Literal[125, 128, 200, 250, 256, 500, 512] = 200
    motion_rate: Literal[52, 104, 208, 416, 833] = 208

    kind: ClassVar[str] = "a Movesense sensor"
    advice_on_drops: ClassVar[str] = "lower `motion_rate`, move closer, or fit a new battery"

    @staticmethod
    def recognises(advert: Advert) -> bool:
        return advert.name.startswith("Movesense")

    async def serve(self, link: Link) -> None:
        if not (link.properties(gsp.COMMANDS) and link.properties(gsp.NOTIFICATIONS)):
            return await start_intervals(link, f"{link.name} needs firmware 2.3 or later for ECG")
        streams = _Streams(link, self.on_chest)
        await link.subscribe(gsp.NOTIFICATIONS, streams.on_notification)
        # The slower stream goes first: answers get lost once fast data flows.
        if "ecg" in self.channels:
            await streams.start(f"/Meas/ECG/{self.ecg_rate}")
        if resource := _MOTION.get(("acc" in self.channels, "gyro" in self.channels)):
            await streams.start(f"/Meas/{resource}/{self.motion_rate}")
        return None


class _Streams:
    """One connection's subscriptions."""

    def __init__(self, link: Link, on_chest: Callable[[Packet], Packet]) -> None:
        self._link = link
        self._on_chest = on_chest
        self._ticks = TickCounter(1000, bits=32)
        self._subscriptions: dict[int, gsp.Subscription] = {}
        self._statuses: dict[int, asyncio.Future[int]] = {}

    async def start(self, path: str) -> None:
        link, reference = self._link, _FIRST_REFERENCE + len(self._subscriptions)
        subscription = self._subscriptions[reference] = gsp.Subscription(path)
        status = self._statuses[reference] = asyncio.get_running_loop().create_future()
        link.farewells.append((gsp.COMMANDS, gsp.unsubscribe(reference)))
        await link.write(gsp.COMMANDS, gsp.subscribe(reference, path))
        await asyncio.wait([status], timeout=_CONFIRMED_WITHIN_S)
        silent = f"{link.name} sends nothing for {path}: {_RESTART}"
        if not status.done():
            raise PrecordiaError(silent)
        if (code := status.result()) >= 400:
            advice = _ADVICE.get(code, _RESTART)
            raise PrecordiaError(f"{link.name} refused {path} with status {code}: {advice}")
        link.feed.watchdog.expect(subscription.channels[0], STALL_S, silent)

    def on_notification(self, notification: bytes) -> None:
        kind, reference = unpack("BB", notification)
        if reference not in self._subscriptions:
            return
        if not self._statuses[reference].done():
            # Some firmware never answers, so data is as good as a yes.
            code = gsp.status(notification) if kind == gsp.ANSWER else 200
            self._statuses[reference].set_result(code)
        if kind in (gsp.DATA, gsp.DATA_CONTINUED):
            self._on_data(self._subscriptions[reference], notification)

    def _on_data(self, subscription: gsp.Subscription, notification: bytes) -> None:
        feed = self._link.feed
        block = subscription.push(notification)
        feed.counters.corrupt_packets += subscription.orphans
        subscription.orphans = 0
        if block is not None:
            stamp_s = self._ticks.seconds(block.timestamp_ms)
            channels, rate_hz = subscription.channels, subscription.rate_hz
            packet = Packet(channels, rate_hz, block.samples, stamp_s, stamps_last=False)
            feed.packet(self._on_chest(packet))
