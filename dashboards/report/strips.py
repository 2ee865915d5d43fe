"""Cutting a clean stretch of every lane while a recording's samples are still in the buffers."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ...recordings.stored.blocks import Beat
from ...stream.signals import Signals
from ...stream.tick import Tick
from ..lanes import FILTER_MARGIN_S, lanes_in, without_drift
from .content import LINE_S, Strip

# A tick reports cardiac cycles about this long after they happened.
_CYCLE_DELAY_S = 3
# A stretch replaces the sample only if it is cleaner by this factor, which avoids cutting often.
_CLEANER_FACTOR = 1.2


class SampleRecorder:
    """Keeps strips of one of the cleanest stretches. Stream time 0 was at `origin`."""

    def __init__(self, origin: float) -> None:
        self.sample: list[Strip] = []
        self._origin = origin
        self._beats: deque[Beat] = deque(maxlen=128)
        self._cleanliness: deque[float] = deque(maxlen=round(LINE_S))
        self._sample_cleanliness = -1.0

    def add_beat(self, time_s: float, label: str | None) -> None:
        """Take an R-peak. A frame's beats come after its ticks, so a sample may be cut already."""
        self._beats.append(beat := Beat(self._origin + time_s, label))
        for strip in self.sample[:1]:
            if strip.lane.name == "ecg" and strip.start <= beat.at <= strip.end:
                strip.beats.append(beat)

    def add_tick(self, tick: Tick, usable_sensors: int) -> None:
        """Replace the sample if the last seconds are cleaner.

        `usable_sensors` says how many of chest motion and heart sound are clean, from 0 to 2.
        """
        # Each second of clean ECG, of selected motion and of a usable sensor counts as one.
        cycles = [*tick.cycles, *(beat.cycle for beat in tick.beats if beat.selected)]
        self._cleanliness.append(usable_sensors + sum(cycle.rr_s for cycle in cycles))
        start_s, cleanliness = tick.now_s - LINE_S - _CYCLE_DELAY_S, sum(self._cleanliness)
        is_cleaner = start_s >= 0 and cleanliness > _CLEANER_FACTOR * self._sample_cleanliness
        if is_cleaner or (tick.final and not self.sample):
            self.sample = list(self._cut(tick.signals, max(0, start_s))) or self.sample
            self._sample_cleanliness = cleanliness

    def _cut(self, signals: Signals, start_s: float) -> Iterator[Strip]:
        start = self._origin + start_s
        for lane, channel in lanes_in(signals).items():
            span_s = start_s - FILTER_MARGIN_S, start_s + LINE_S + FILTER_MARGIN_S
            (read,) = signals.read([channel], *span_s, lane.rate_hz)
            samples = without_drift(channel, read, lane.rate_hz)
            if np.isfinite(samples).any():
                beats = [beat for beat in self._beats if start <= beat.at <= start + LINE_S]
                own_beats = beats if lane.name == "ecg" else []
                yield Strip(lane, start, start + LINE_S, samples, own_beats)
