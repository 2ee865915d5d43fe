"""Packets of samples in device time, built from the device's timestamps or by counting samples."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.events import Samples

_PAUSE_S = 0.3  # A shorter pause cannot be distinguished from jitter on the link.
_CATCH_UP_S = 1.0


class Packet(NamedTuple):
    """Consecutive samples, shaped (channel, sample), with the device time of the first or last."""

    channels: tuple[str, ...]
    nominal_hz: float
    samples: Samples
    stamp_s: float
    stamps_last: bool = True  # If false, `stamp_s` is the time of the first sample.
    # A timestamp may be off by this fraction of the time since the last one without meaning a gap.
    stamp_tolerance: float = 0.5
    after_gap: bool = False  # If true, the decoder knows that samples before these are missing.


class TickCounter:
    """Unwraps a device's tick counter into seconds since its first reading.

    It counts in integers, because a float cannot hold a large count of nanoseconds exactly.
    """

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
    """Makes packets from samples that each have a timestamp, splitting them at every gap."""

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
        before = np.concatenate((ticks[:1] if self._last is None else [self._last], ticks[:-1]))
        skips = ((ticks - before) & self._mask) > self._longest_step
        self._last = int(ticks[-1])
        edges = sorted({0, *skips.nonzero()[0].tolist(), len(ticks)})
        packets = []
        for first, end in pairwise(edges):
            stamp_s, part = self._counter.seconds(int(ticks[end - 1])), samples[:, first:end]
            after_gap = bool(skips[first])
            packets.append(
                Packet(self._channels, self._rate_hz, part, stamp_s, after_gap=after_gap)
            )
        return packets


class CountedSamples:
    """Makes packets from samples without timestamps, by counting them.

    A loss shows only as a pause, so the samples after a pause are held briefly. If a backlog then
    makes up for the pause, nothing was lost. Otherwise a gap is put where the pause was.
    """

    def __init__(self, channels: tuple[str, ...], rate_hz: float) -> None:
        self._channels = channels
        self._rate_hz = rate_hz
        self._position = 0.0
        self._on_time_s: float | None = None  # This is when the last released samples arrived.
        self._held: list[Samples] = []
        self._held_since_s = 0.0
        self._overrun = False

    def packets(self, samples: Samples, arrival_s: float, overrun: bool = False) -> list[Packet]:
        """Return the packets that are ready. `overrun` means samples were dropped before these."""
        self._overrun |= overrun
        if not samples.shape[1]:
            return []
        overrun, self._overrun = self._overrun, False
        if not self._held:
            self._held_since_s = arrival_s
        self._held.append(samples)
        joined = np.concatenate(self._held, axis=1)
        waited_s = 0.0 if self._on_time_s is None else arrival_s - self._on_time_s
        missing_s = waited_s - joined.shape[1] / self._rate_hz
        lost = overrun or missing_s > _PAUSE_S
        if lost and not overrun and arrival_s - self._held_since_s < _CATCH_UP_S:
            return []
        if lost:
            self._position += max(missing_s * self._rate_hz, 1)
        self._on_time_s = arrival_s
        self._position += joined.shape[1]
        self._held = []
        stamp_s = self._position / self._rate_hz
        return [Packet(self._channels, self._rate_hz, joined, stamp_s, after_gap=lost)]
