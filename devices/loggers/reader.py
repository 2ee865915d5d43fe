"""From a logger's bytes to packets."""

import asyncio
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from ...stream.events import Samples
from ..driver import read_batch
from ..feed import Feed
from ..protocols.logger import LineParser, PcmParser
from ..timing.counted import CountedSamples
from ..timing.rate_check import RateCheck
from ..timing.stamps import StampedSamples
from .settings import TICKS_HZ, Logger

_TICK_BITS = 32  # where `millis()` and `micros()` wrap
_FIRST_WITHIN_S = 10.0


async def read_logger(
    logger: Logger, reader: asyncio.StreamReader, feed: Feed, silent: str
) -> NoReturn:
    """Feed a logger's samples. `silent` opens the complaint for when none can be read."""
    stream = _LoggerStream(logger, feed)
    complaint = f"{silent} `columns`, `format` and `start_command`"
    feed.watchdog.expect(logger.channels[0], _FIRST_WITHIN_S, complaint)
    while True:
        stream.push(await read_batch(reader))


class _LoggerStream:
    def __init__(self, logger: Logger, feed: Feed) -> None:
        self._feed = feed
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
        feed, now_s = self._feed, self._feed.now_s()
        rows = self._parser.push(data)
        feed.counters.corrupt_packets += self._parser.corrupt
        self._parser.corrupt = 0
        intact = ~np.isnan(rows[:, 0])
        self._begun = self._begun or bool(intact.any())
        if not (self._begun and len(rows)):
            return
        if self._stamped is None:
            feed.counters.lost_samples += len(rows) - int(intact.sum())
            self._rate_check.add_arrival(len(rows), now_s)
            packets = self._counted.packets(self._in_units(rows), now_s)
        else:
            ticks = rows[intact, self._time_column].astype(np.int64)
            self._rate_check.add_stamps(ticks, self._tick_hz, now_s)
            packets = self._stamped.packets(ticks, self._in_units(rows[intact]))
        if (true_hz := self._rate_check.wrong_rate_hz) is None:
            for packet in packets:
                feed.packet(packet)
        else:
            self._withhold(true_hz)

    def _in_units(self, rows: NDArray[np.float64]) -> Samples:
        values = (rows[:, self._signal_columns] - self._offset) * self._scale
        return values.T.astype(np.float32, order="C")

    def _withhold(self, true_hz: float) -> None:
        """At a wrong rate every heart rate would be wrong by as much."""
        source = "arrive" if self._stamped is None else "are stamped"
        self._feed.watchdog.saw(self._channels[0])
        if self._feed.status.connected:
            about_hz = float(f"{true_hz:.2g}")  # a few seconds measure no more digits
            detail = (
                f"about {about_hz:g} samples {source} per second, but `rate` is "
                f"{self._rate_hz:g}: correct it, or the logger"
            )
            self._feed.report(connected=False, detail=detail)
