"""Devices' tick counters, which wrap."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...stream.events import Samples
from .packet import Packet


class TickCounter:
    """Seconds since the first reading. Counting is in integers: nanoseconds outgrow a float."""

    def __init__(self, tick_hz: float, bits: int) -> None:
        self._tick_hz = tick_hz
        self._half = 1 << (bits - 1)
        self._last: int | None = None
        self._total = 0

    def seconds(self, ticks: int) -> float:
        if self._last is not None:
            self._total += (ticks - self._last + self._half) % (2 * self._half) - self._half
        self._last = ticks
        return self._total / self._tick_hz


class StampedSamples:
    """Makes packets of samples that each have a stamp, ending one wherever the stamps skip."""

    def __init__(
        self, channels: tuple[str, ...], rate_hz: float, tick_hz: float, bits: int
    ) -> None:
        self._channels = channels
        self._rate_hz = rate_hz
        self._counter = TickCounter(tick_hz, bits)
        self._mask = (1 << bits) - 1
        self._longest_step = 1.5 * tick_hz / rate_hz + 1
        self._last: int | None = None

    def packets(self, ticks: NDArray[np.int64], samples: Samples) -> list[Packet]:
        if not len(ticks):
            return []
        before = np.empty_like(ticks)
        before[0], before[1:] = ticks[0] if self._last is None else self._last, ticks[:-1]
        skips = ((ticks - before) & self._mask) > self._longest_step
        self._last = int(ticks[-1])
        edges = sorted({0, *skips.nonzero()[0].tolist(), len(ticks)})
        return [
            Packet(
                self._channels,
                self._rate_hz,
                samples[:, first:end],
                self._counter.seconds(int(ticks[end - 1])),
                after_gap=bool(skips[first]),
            )
            for first, end in pairwise(edges)
        ]
