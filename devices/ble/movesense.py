"""The `movesense` driver: ECG, accelerometer and gyroscope."""

import asyncio
from collections.abc import Callable
from typing import ClassVar, Literal

from ...stream.errors import PrecordiaError
from ..binary import unpack
from ..mounting import ChestMounting
from ..sink import STALL_S
from ..timing.packets import Packet, TickCounter
from . import gsp
from .heart_rate import start_intervals
from .link import Advertisement, BleLink
from .sensor import BleSensor

_MOTION_RESOURCES: dict[tuple[str, ...], str] = {
    ("acc", "gyro"): "IMU6",
    ("acc",): "Acc",
    ("gyro",): "Gyro",
}
_FIRST_REFERENCE = 99  # The client numbers its subscriptions, and notifications repeat the number.
_CONFIRMED_WITHIN_S = 5.0
_RESTART = "take its battery out and put it back"
_ADVICE = {404: "choose another rate", 429: f"it is stuck busy, so {_RESTART}"}


class Movesense(ChestMounting, BleSensor):
    """Reads a Movesense sensor. `ecg_rate` and `motion_rate` are in Hz."""

    driver: str = "movesense"
    ecg_rate: Literal[125, 128, 200, 250, 256, 500, 512] = 200
    motion_rate: Literal[52, 104, 208, 416, 833] = 208

    kind: ClassVar[str] = "a Movesense sensor"
    advice_on_drops: ClassVar[str] = "lower `motion_rate`, move closer, or fit a new battery"

    @staticmethod
    def recognises(advert: Advertisement) -> bool:
        return advert.name.startswith("Movesense")

    async def serve(self, link: BleLink) -> None:
        if not (link.properties(gsp.COMMANDS) and link.properties(gsp.NOTIFICATIONS)):
            return await start_intervals(link, f"{link.name} needs firmware 2.3 or later for ECG")
        if link.is_adopted:  # End the earlier run's streams, which may have had other rates.
            for reference in (_FIRST_REFERENCE, _FIRST_REFERENCE + 1):
                await link.write(gsp.COMMANDS, gsp.unsubscribe(reference))
        streams = _Session(link, self.to_chest_axes)
        await link.subscribe(gsp.NOTIFICATIONS, streams.on_notification)
        # Start the slower stream first, because answers get lost once fast data is flowing.
        if "ecg" in self.channels:
            await streams.start(f"/Meas/ECG/{self.ecg_rate}")
        if resource := _MOTION_RESOURCES.get(tuple(sorted({*self.channels} - {"ecg"}))):
            await streams.start(f"/Meas/{resource}/{self.motion_rate}")
        return None


class _Session:
    """One connection's subscriptions."""

    def __init__(self, link: BleLink, to_chest_axes: Callable[[Packet], Packet]) -> None:
        self._link = link
        self._to_chest_axes = to_chest_axes
        self._ticks = TickCounter(1000, bits=32)
        self._subscriptions: dict[int, gsp.Subscription] = {}
        self._statuses: dict[int, asyncio.Future[int]] = {}

    async def start(self, path: str) -> None:
        link, reference = self._link, _FIRST_REFERENCE + len(self._subscriptions)
        subscription = self._subscriptions[reference] = gsp.Subscription(path)
        status = self._statuses[reference] = asyncio.get_running_loop().create_future()
        link.write_on_close(gsp.COMMANDS, gsp.unsubscribe(reference))
        await link.write(gsp.COMMANDS, gsp.subscribe(reference, path))
        await asyncio.wait([status], timeout=_CONFIRMED_WITHIN_S)
        timeout_message = f"{link.name} sends nothing for {path}: {_RESTART}"
        if not status.done():
            raise PrecordiaError(timeout_message)
        if (code := status.result()) >= 400:
            advice = _ADVICE.get(code, _RESTART)
            raise PrecordiaError(f"{link.name} refused {path} with status {code}: {advice}")
        link.sink.watchdog.expect(subscription.channels[0], STALL_S, timeout_message)

    def on_notification(self, notification: bytes) -> None:
        kind, reference = unpack("BB", notification)
        if reference not in self._subscriptions:
            return
        if not self._statuses[reference].done():
            # Some firmware never answers, so the first data also counts as a confirmation.
            code = gsp.status(notification) if kind == gsp.ANSWER else 200
            self._statuses[reference].set_result(code)
        if kind in (gsp.DATA, gsp.DATA_CONTINUED):
            self._on_data(self._subscriptions[reference], notification)

    def _on_data(self, subscription: gsp.Subscription, notification: bytes) -> None:
        sink = self._link.sink
        corrupt = subscription.corrupt
        block = subscription.push(notification)
        sink.counters.corrupt_packets += subscription.corrupt - corrupt
        if block is not None:
            stamp_s = self._ticks.seconds(block.timestamp_ms)
            channels, rate_hz = subscription.channels, subscription.rate_hz
            packet = Packet(channels, rate_hz, block.samples, stamp_s, stamps_last=False)
            sink.add_packet(self._to_chest_axes(packet))
