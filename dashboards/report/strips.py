"""Cutting the report's strips of waveform while their samples are still in the buffers."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...stream.events import Samples
from ...stream.filters import ECG_BAND, ZeroPhaseFilter
from ...stream.signals import Signals
from ...stream.tick import Tick
from ..lanes import LANES, Lane, lanes_in, unbroken_runs

_BEFORE_ALERT_S, _AFTER_ALERT_S = 11, 3
_SAMPLE_S = 7
# A tick reports cardiac cycles about this long after they happened.
_CYCLE_DELAY_S = 3
# A stretch replaces the sample only if it is cleaner by this factor, which avoids cutting often.
_CLEANER_FACTOR = 1.2
_FILTER_MARGIN_S = 4
_FILTERS = {
    lane: ECG_BAND if lane.name == "ecg" else ZeroPhaseFilter(lane.rate_hz, lane.low_hz, None, 2)
    for lane in LANES
}


class Strip(NamedTuple):
    """Some seconds of one lane, with NaN where samples are missing, and the R-peaks in them."""

    lane: Lane
    start_s: float
    end_s: float
    samples: Samples
    beats_s: list[float]


class StripRecorder:
    """Keeps a strip around each requested alert, and a clean `sample` strip of every lane."""

    def __init__(self) -> None:
        self.sample: list[Strip] = []
        self.by_alert: dict[str, Strip] = {}
        self._requests: deque[tuple[str, float]] = deque()
        self._beats_s: deque[float] = deque(maxlen=128)
        self._awaiting_beats: deque[Strip] = deque(maxlen=16)
        self._cleanliness: deque[float] = deque(maxlen=_SAMPLE_S)
        self._sample_cleanliness = -1.0

    def request(self, alert_id: str, raised_s: float) -> None:
        """Cut a strip for an alert, once the seconds that follow it have arrived."""
        self._requests.append((alert_id, raised_s))

    def add_beat(self, time_s: float) -> None:
        """Mark an R-peak. A frame's beats come after its ticks, so a strip may be cut already."""
        self._beats_s.append(time_s)
        while self._awaiting_beats and self._awaiting_beats[0].end_s < time_s:
            self._awaiting_beats.popleft()
        for strip in self._awaiting_beats:
            if strip.start_s <= time_s <= strip.end_s:
                strip.beats_s.append(time_s)

    def add_tick(self, tick: Tick, usable_sensors: int) -> None:
        """Cut the strips that are due, and replace the sample if the last seconds are cleaner."""
        due_s = math.inf if tick.final else tick.now_s - _AFTER_ALERT_S - 1
        while self._requests and self._requests[0][1] <= due_s:
            alert_id, raised_s = self._requests.popleft()
            start_s = max(0, raised_s - _BEFORE_ALERT_S)
            strips = self._cut(tick.signals, start_s, _BEFORE_ALERT_S + _AFTER_ALERT_S)
            if strip := next(strips, None):
                self.by_alert[alert_id] = strip

        # Each second of clean ECG, of selected motion and of a usable sensor counts as one.
        cycles = [*tick.cycles, *(beat.cycle for beat in tick.beats if beat.selected)]
        self._cleanliness.append(usable_sensors + sum(cycle.rr_s for cycle in cycles))
        start_s, cleanliness = tick.now_s - _SAMPLE_S - _CYCLE_DELAY_S, sum(self._cleanliness)
        is_cleaner = start_s >= 0 and cleanliness > _CLEANER_FACTOR * self._sample_cleanliness
        if is_cleaner or (tick.final and not self.sample):
            self.sample = list(self._cut(tick.signals, max(0, start_s), _SAMPLE_S)) or self.sample
            self._sample_cleanliness = cleanliness

    def _cut(self, signals: Signals, start_s: float, length_s: float) -> Iterator[Strip]:
        """A filtered strip of each lane that has any samples in a span, in the order of `LANES`."""
        end_s = start_s + length_s
        for lane, channel in lanes_in(signals).items():
            span_s = start_s - _FILTER_MARGIN_S, end_s + _FILTER_MARGIN_S
            block = signals.read([channel], *span_s, lane.rate_hz)
            block[np.isinf(block)] = np.nan
            for run in unbroken_runs(block[0]):
                block[:, run] = _FILTERS[lane](block[:, run])
            margin = round(_FILTER_MARGIN_S * lane.rate_hz)
            strip = Strip(lane, start_s, end_s, block[0, margin:-margin], [])
            if lane.name == "ecg":
                strip.beats_s.extend(s for s in self._beats_s if start_s <= s <= end_s)
                self._awaiting_beats.append(strip)
            if np.isfinite(strip.samples).any():
                yield strip
