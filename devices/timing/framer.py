"""One stream's samples, gathered into frames that follow each other exactly."""

import math

import numpy as np

from ...stream.events import Frame, Samples
from .host_clock import HostClock
from .limits import near
from .packet import Packet
from .sample_clock import SampleClock

_SHORTEST_S = 0.06
_MAX_STRETCH = 0.03  # of one frame; what is left of a correction passes to the next


class Framer:
    """Each frame starts where the last ended, and takes the rate that ends it on the clock."""

    def __init__(self, first: Packet, clock: HostClock, covered_s: float) -> None:
        self.clock = clock
        self.sample_clock = SampleClock(first)
        self.end_s = covered_s
        self.lost_samples = 0
        self._channels = first.channels
        self._begun = self._continues = False
        self._waiting: list[Samples] = []
        self._count = 0
        self._device_end_s = self._period_s = 0.0

    def add(self, samples: Samples) -> list[Frame]:
        """Add the samples that the sample clock has just been advanced by."""
        self._waiting.append(samples)
        self._count += samples.shape[1]
        self._device_end_s, self._period_s = self.sample_clock.end_s, self.sample_clock.period_s
        if self.sample_clock.measured and self._count * self._period_s >= _SHORTEST_S:
            return self._framed()
        return []

    def break_off(self) -> list[Frame]:
        """Give out what is waiting. A gap will follow it."""
        frames = self._framed() if self._waiting else []
        self._continues = False
        return frames

    def _framed(self) -> list[Frame]:
        waiting, count = self._waiting, self._count
        samples = waiting[0] if len(waiting) == 1 else np.concatenate(waiting, axis=1)
        self._waiting, self._count = [], 0
        end_s = self.clock.stream_s(self._device_end_s)
        start_s = self.clock.stream_s(self._device_end_s - count * self._period_s)
        period_s = (end_s - start_s) / count
        if self._continues:
            start_s = self.end_s
            period_s = near(period_s, (end_s - start_s) / count, _MAX_STRETCH * period_s)
        else:
            # Time cannot be covered twice, and the gap must be wide enough to be seen.
            overlap = max(0, math.ceil((self.end_s - start_s) / period_s + 0.6))
            if overlap >= count:
                return []
            samples, start_s = samples[:, overlap:], start_s + overlap * period_s
            if self._begun:
                self.lost_samples += round((start_s - self.end_s) / period_s)
        frame = Frame(self._channels, 1 / period_s, start_s, samples, self.clock.name)
        self.end_s = frame.end_s
        self._begun = self._continues = True
        return [frame]
