"""The `polar` driver: an H10's ECG and accelerometer."""

import asyncio
from collections.abc import Callable, Mapping
from typing import ClassVar

from pydantic import Field

from ...stream.errors import PrecordiaError
from ...stream.events import ACC, GYRO
from ..mounting import ChestMounting
from ..timing.packets import Packet, TickCounter
from . import pmd
from .heart_rate import start_intervals, watch_contact
from .link import Advertisement, BleLink
from .sensor import BleSensor

_TYPES = {"ecg": pmd.ECG, "acc": pmd.ACC, "gyro": pmd.GYRO}
_CHANNELS = {pmd.ECG: ("ecg",), pmd.ACC: ACC, pmd.GYRO: GYRO}
_ANSWER_S = 30.0
_FIRST_FRAME_S = 45.0  # Some straps take half a minute to send any ECG.
_STAMP_TOLERANCE = 0.1


class Polar(ChestMounting, BleSensor):
    """Reads a Polar sensor. `motion_rate` is in Hz, and defaults to the highest that it offers."""

    driver: str = "polar"
    motion_rate: int | None = Field(default=None, gt=0)

    kind: ClassVar[str] = "a Polar sensor"
    advice_on_pairing: ClassVar[str] = "if the sensor has firmware 4, try `pair = true`"
    advice_on_drops: ClassVar[str] = (
        'try `channels = ["ecg"]`, take the sensor off for a minute, or fit a new battery'
    )

    @staticmethod
    def recognises(advert: Advertisement) -> bool:
        return advert.name.startswith(("Polar H10", "Polar Sense"))

    async def serve(self, link: BleLink) -> None:
        if not (link.properties(pmd.CONTROL) and link.properties(pmd.DATA)):
            return await start_intervals(link, f"the firmware of {link.name} is too old for ECG")
        # Read before subscribing, because BlueZ passes a read on to subscribers as a notification.
        offered = pmd.offered_types(await link.read(pmd.CONTROL))
        streams = _Session(link, self.to_chest_axes)
        await link.subscribe(pmd.CONTROL, streams.on_control)
        await link.subscribe(pmd.DATA, streams.on_data)
        wanted = [
            _TYPES[name] for name in _TYPES if name in self.channels and _TYPES[name] in offered
        ]
        if not wanted:
            raise PrecordiaError(f"{link.name} has none of {[*self.channels]}: change `channels`")
        for measurement in wanted:
            await streams.start(measurement, None if measurement == pmd.ECG else self.motion_rate)
        # Optical sensors have no ECG, and their contact flag is meaningless.
        if pmd.ECG in offered:
            await watch_contact(link)
        return None


class _Session:
    """One connection's commands and data."""

    def __init__(self, link: BleLink, to_chest_axes: Callable[[Packet], Packet]) -> None:
        self._link = link
        self._to_chest_axes = to_chest_axes
        self._answers: asyncio.Queue[pmd.Answer] = asyncio.Queue(maxsize=64)
        self._ticks = TickCounter(1e9, bits=64)
        # This holds each started stream's sample rate and scale factor.
        self._started: dict[int, tuple[float, float]] = {}
        self._awaited: set[str] = set()

    async def start(self, measurement: int, rate_hz: int | None) -> None:
        listed = self._accepted(await self._ask(pmd.LIST_SETTINGS, measurement))
        chosen = self._choose(listed, rate_hz)
        self._link.write_on_close(pmd.CONTROL, pmd.command(pmd.STOP, measurement))
        answer = await self._ask(pmd.START, measurement, chosen)
        if answer.status == pmd.ALREADY_IN_THAT_STATE:
            await self._ask(pmd.STOP, measurement)
            answer = await self._ask(pmd.START, measurement, chosen)
        # The operating system may still be negotiating the MTU.
        if answer.status == pmd.MTU_TOO_SMALL:
            await asyncio.sleep(2)
            answer = await self._ask(pmd.START, measurement, chosen)
        factor = (self._accepted(answer).get("factor") or [1.0])[0]
        self._started[measurement] = (chosen["sample_rate"], factor)
        stream = _CHANNELS[measurement][0]
        timeout_message = f"{self._link.name} sent no {stream} data: take it off for a minute"
        self._link.sink.watchdog.expect(stream, _FIRST_FRAME_S, timeout_message)
        self._awaited.add(stream)
        self._show_waiting()

    def on_control(self, indication: bytes) -> None:
        if stopped := pmd.stopped_types(indication):
            if self._started.keys() & stopped:
                raise PrecordiaError(f"{self._link.name} stopped streaming by itself")
        elif not self._answers.full():
            self._answers.put_nowait(pmd.answer(indication))

    def on_data(self, notification: bytes) -> None:
        frame = pmd.data_frame(notification)
        if frame.type not in self._started:
            return  # An earlier connection left this stream running.
        channels, (rate_hz, factor) = _CHANNELS[frame.type], self._started[frame.type]
        samples, stamp_s = frame.in_units(factor), self._ticks.seconds(frame.timestamp_ns)
        if channels[0] in self._awaited:
            self._awaited.remove(channels[0])
            self._show_waiting()
        packet = Packet(channels, rate_hz, samples, stamp_s, stamp_tolerance=_STAMP_TOLERANCE)
        self._link.sink.add_packet(self._to_chest_axes(packet))

    def _show_waiting(self) -> None:
        detail = f"waiting for the first data, which can take {_FIRST_FRAME_S:g} s"
        self._link.sink.report(connected=True, detail=detail if self._awaited else "")

    def _choose(self, listed: Mapping[str, list[float]], rate_hz: int | None) -> dict[str, float]:
        """Choose the finest value of each setting, because the chest moves very little."""
        chosen = {
            name: (min if name == "range" else max)(listed[name])
            for name in ("sample_rate", "resolution", "range", "channels")
            if listed.get(name)
        }
        if not chosen.get("sample_rate"):
            raise PrecordiaError(
                f"{self._link.name} offers no sample rate: take it off for a minute"
            )
        if rate_hz is not None and rate_hz not in listed["sample_rate"]:
            raise PrecordiaError(f"`motion_rate` must be one of {listed['sample_rate']}")
        return chosen | ({"sample_rate": rate_hz} if rate_hz else {})

    async def _ask(
        self, opcode: int, measurement: int, chosen: Mapping[str, float] | None = None
    ) -> pmd.Answer:
        await self._link.write(pmd.CONTROL, pmd.command(opcode, measurement, chosen))
        body = b""
        async with asyncio.timeout(_ANSWER_S):
            while True:
                answer = await self._answers.get()
                if (answer.opcode, answer.type) == (opcode, measurement):
                    body += answer.body
                    if answer.status or not answer.more:
                        return answer._replace(body=body)

    def _accepted(self, answer: pmd.Answer) -> dict[str, list[float]]:
        if not answer.status:
            return pmd.settings(answer.body)
        cause = dict(enumerate(pmd.STATUSES)).get(answer.status, f"status {answer.status}")
        raise PrecordiaError(f"{self._link.name} refused to stream, saying {cause}")
