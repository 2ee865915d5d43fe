"""A logger's settings, and the decoding of its bytes into timed packets."""

import asyncio
from typing import Annotated, Literal, NoReturn, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ...stream.events import MOTION, Samples
from ..driver import read_batch
from ..settings import ANY_CASE, ONE_OR_MORE, Settings
from ..sink import EventSink
from ..timing.packets import CountedSamples, StampedSamples
from .parsers import LineParser, PcmParser

TICKS_HZ = {"time_ms": 1e3, "time_us": 1e6}
_CHANNELS = ("ecg", *MOTION, "pcg")
_SKIP = "skip"

Number = Annotated[float, Field(ge=-1e9, le=1e9)]
PerChannel = dict[Annotated[str, ANY_CASE], Number]

_TICK_BITS = 32  # Arduino's `millis()` and `micros()` wrap at this width.
_FIRST_WITHIN_S = 10.0

_WINDOW_S = 5.0
_TOLERANCE = 0.09  # The clock tracking corrects a relative error in the rate up to this size.


class LoggerSettings(Settings):
    """The keys that describe a logger's output. A value is `(number - offset) * scale`."""

    columns: Annotated[tuple[Annotated[str, ANY_CASE], ...], ONE_OR_MORE, Field(max_length=64)]
    rate: float = Field(ge=25, le=16000)
    format: Annotated[Literal["lines", "pcm16"], ANY_CASE] = "lines"
    scale: Number | PerChannel = Field(default_factory=dict)
    offset: Number | PerChannel = Field(default_factory=dict)
    start_command: str = ""
    stop_command: str = ""

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(name for name in _CHANNELS if name in self.columns)

    def per_channel(self, given: float | dict[str, float], default: float) -> list[float]:
        """Expand a `scale` or `offset` setting to one value for each of the `channels`."""
        if not isinstance(given, dict):
            return [given] * len(self.channels)
        names = map(_names_of, self.channels)
        return [given.get(own, given.get(sensor, default)) for own, sensor in names]

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        known = (*_CHANNELS, *TICKS_HZ, _SKIP)
        for name in self.columns:
            if name not in known:
                raise ValueError(f"columns: {name!r} is not one of {', '.join(known)}")
            if name != _SKIP and self.columns.count(name) > 1:
                raise ValueError(f"columns: {name} is there twice")
        if not self.channels or TICKS_HZ.keys() <= set(self.columns):
            raise ValueError("columns must name a signal, and one time at most")
        if self.format == "pcm16" and len(self.columns) > 1:
            raise ValueError("columns must name one signal when the format is pcm16")
        if "ecg" in self.columns and not 100 <= self.rate <= 2000:
            raise ValueError("rate must be from 100 to 2000 for an ECG")
        for key, table in (("scale", self.scale), ("offset", self.offset)):
            for name in table if isinstance(table, dict) else ():
                if not any(name in _names_of(channel) for channel in self.channels):
                    raise ValueError(f"{key}: {name!r} is not among the columns")
        return self


def _names_of(channel: str) -> tuple[str, str]:
    """Return a channel's name and its sensor's name, such as `acc_x` and `acc`."""
    return channel, channel.partition("_")[0]


async def read_logger(
    logger: LoggerSettings, reader: asyncio.StreamReader, sink: EventSink, timeout_message: str
) -> NoReturn:
    """Send a logger's samples to `sink`. `timeout_message` starts the error shown if none come."""
    stream = LoggerDecoder(logger, sink)
    message = f"{timeout_message} `columns`, `format` and `start_command`"
    sink.watchdog.expect(logger.channels[0], _FIRST_WITHIN_S, message)
    while True:
        stream.push(await read_batch(reader))


class LoggerDecoder:
    """Parses, scales and times the bytes of one connection, and sends the packets to a sink."""

    def __init__(self, logger: LoggerSettings, sink: EventSink) -> None:
        self._sink = sink
        self._channels = channels = logger.channels
        self._rate_hz = logger.rate
        is_pcm = logger.format == "pcm16"
        self._parser = PcmParser() if is_pcm else LineParser(len(logger.columns))
        self._signal_columns = [logger.columns.index(name) for name in channels]
        self._scale = logger.per_channel(logger.scale, 1 / 32768 if is_pcm else 1.0)
        self._offset = logger.per_channel(logger.offset, 0.0)
        self._rate_check = RateCheck(logger.rate)
        self._counted = CountedSamples(channels, logger.rate)
        self._stamped: StampedSamples | None = None
        for name in TICKS_HZ.keys() & logger.columns:
            self._time_column, self._tick_hz = logger.columns.index(name), TICKS_HZ[name]
            self._stamped = StampedSamples(channels, logger.rate, self._tick_hz, _TICK_BITS)
        self._begun = False

    def push(self, data: bytes) -> None:
        sink, now_s = self._sink, self._sink.now_s()
        corrupt = self._parser.corrupt
        rows = self._parser.push(data)
        sink.counters.corrupt_packets += self._parser.corrupt - corrupt
        intact = ~np.isnan(rows[:, 0])
        self._begun = self._begun or bool(intact.any())
        if not (self._begun and len(rows)):
            return
        if self._stamped is None:
            sink.counters.lost_samples += len(rows) - int(intact.sum())
            self._rate_check.add_arrival(len(rows), now_s)
            packets = self._counted.packets(self._in_units(rows), now_s)
        else:
            ticks = rows[intact, self._time_column].astype(np.int64)
            self._rate_check.add_stamps(ticks, self._tick_hz, now_s)
            packets = self._stamped.packets(ticks, self._in_units(rows[intact]))
        if (true_hz := self._rate_check.wrong_rate_hz) is None:
            for packet in packets:
                sink.add_packet(packet)
        else:
            self._report_wrong_rate(true_hz)

    def _in_units(self, rows: NDArray[np.float64]) -> Samples:
        values = (rows[:, self._signal_columns] - self._offset) * self._scale
        return values.T.astype(np.float32, order="C")

    def _report_wrong_rate(self, true_hz: float) -> None:
        """Report a wrong sample rate in place of samples that would give a wrong heart rate."""
        source = "arrive" if self._stamped is None else "are stamped"
        self._sink.watchdog.saw(self._channels[0])
        if self._sink.status.connected:
            about_hz = float(f"{true_hz:.2g}")  # A few seconds of data give only two digits.
            detail = (
                f"about {about_hz:g} samples {source} per second, but `rate` is "
                f"{self._rate_hz:g}: correct it, or the logger"
            )
            self._sink.report(connected=False, detail=detail)


class RateCheck:
    """Measures the true sample rate in windows of a few seconds.

    One deviating window may be a stall, so `wrong_rate_hz` is set only when two in a row agree.
    """

    def __init__(self, rate_hz: float) -> None:
        self.wrong_rate_hz: float | None = None
        self._rate_hz = self._measured_hz = rate_hz
        self._count, self._span_s = 0, 0.0
        self._opened_s: float | None = None
        self._last_tick = np.empty(0, np.int64)

    def add_arrival(self, count: int, now_s: float) -> None:
        if self._opened_s is not None:
            self._count += count
            self._span_s = now_s - self._opened_s
        self._close_window(now_s)

    def add_stamps(self, ticks: NDArray[np.int64], tick_hz: float, now_s: float) -> None:
        ticks = np.concatenate((self._last_tick, ticks))
        self._last_tick, steps = ticks[-1:], np.diff(ticks)
        if len(steps):
            unbroken = steps[(steps >= 0) & (steps <= 1.5 * np.sort(steps)[len(steps) // 2] + 1)]
            self._count += len(unbroken)
            self._span_s += float(unbroken.sum()) / tick_hz
        self._close_window(now_s)

    def _close_window(self, now_s: float) -> None:
        if self._opened_s is not None:
            if now_s - self._opened_s < _WINDOW_S:
                return
            before_hz, self._measured_hz = self._measured_hz, self._count / max(self._span_s, 1e-6)
            if _agree(self._measured_hz, self._rate_hz):
                self.wrong_rate_hz = None
            elif _agree(self._measured_hz, before_hz) and not _agree(before_hz, self._rate_hz):
                self.wrong_rate_hz = self._measured_hz
        self._opened_s, self._count, self._span_s = now_s, 0, 0.0


def _agree(measured_hz: float, expected_hz: float) -> bool:
    return abs(measured_hz - expected_hz) <= _TOLERANCE * expected_hz
