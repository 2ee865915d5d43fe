"""Cutting the report's strips from the buffers, while the samples are still there."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from ...stream.events import Samples
from ...stream.filters import ECG_BAND, ZeroPhaseFilter
from ...stream.signals import Signals
from ...stream.tick import Tick
from ..lanes import LANES, Lane, lanes_in, unbroken_runs
from . import Episode, Strip

_BEFORE_ALERT_S, _AFTER_ALERT_S = 11, 3
_SAMPLE_S = 7
_JUDGED_AFTER_S = 3  # about how late a tick brings its cycles
_CLEANER = 1.2  # by this factor a stretch must beat the sample to replace it
_MARGIN_S = 4
_BANDS = {
    lane: ECG_BAND if lane.name == "ecg" else ZeroPhaseFilter(lane.rate_hz, lane.low_hz, None, 2)
    for lane in LANES
}


class Strips:
    """Gives each awaited episode its strip, and keeps a clean `sample` of every lane."""

    def __init__(self) -> None:
        self.sample: list[Strip] = []
        self._beats_s: deque[float] = deque(maxlen=128)
        self._unmarked: deque[Strip] = deque(maxlen=16)
        self._awaited: deque[Episode] = deque()
        self._clean_s: deque[float] = deque(maxlen=_SAMPLE_S)
        self._sample_clean_s = -1.0

    def expect(self, episode: Episode) -> None:
        self._awaited.append(episode)

    def note_beat(self, time_s: float) -> None:
        """A frame's beats are known only after its ticks, so a strip's last marks come late."""
        self._beats_s.append(time_s)
        while self._unmarked and self._unmarked[0].end_s < time_s:
            self._unmarked.popleft()
        for strip in self._unmarked:
            if strip.start_s <= time_s <= strip.end_s:
                strip.beats_s.append(time_s)

    def step(self, tick: Tick, usable_sensors: int) -> None:
        due_s = math.inf if tick.final else tick.now_s - _AFTER_ALERT_S - 1
        while self._awaited and self._awaited[0].raised_s <= due_s:
            episode = self._awaited.popleft()
            start_s = max(0, episode.raised_s - _BEFORE_ALERT_S)
            strips = self._cut(tick.signals, start_s, _BEFORE_ALERT_S + _AFTER_ALERT_S)
            episode.strip = next(iter(strips), None)

        cycles = [*tick.cycles, *(beat.cycle for beat in tick.beats if beat.selected)]
        self._clean_s.append(usable_sensors + sum(cycle.rr_s for cycle in cycles))
        start_s, clean_s = tick.now_s - _SAMPLE_S - _JUDGED_AFTER_S, sum(self._clean_s)
        is_cleaner = start_s >= 0 and clean_s > _CLEANER * self._sample_clean_s
        if is_cleaner or (tick.final and not self.sample):
            self.sample = list(self._cut(tick.signals, max(0, start_s), _SAMPLE_S)) or self.sample
            self._sample_clean_s = clean_s

    def _cut(self, signals: Signals, start_s: float, length_s: float) -> Iterable[Strip]:
        """A strip of each lane that has any samples then, the best first."""
        for lane, channel in lanes_in(signals).items():
            samples = _cleaned(signals, lane, channel, start_s, length_s)
            strip = Strip(lane, start_s, samples, [])
            if lane.name == "ecg":
                strip.beats_s.extend(s for s in self._beats_s if start_s <= s <= strip.end_s)
                self._unmarked.append(strip)
            if np.isfinite(samples).any():
                yield strip


def _cleaned(
    signals: Signals, lane: Lane, channel: str, start_s: float, length_s: float
) -> Samples:
    span_s = start_s - _MARGIN_S, start_s + length_s + _MARGIN_S
    block = signals.read([channel], *span_s, lane.rate_hz)
    block[np.isinf(block)] = np.nan
    for run in unbroken_runs(block[0]):
        block[:, run] = _BANDS[lane](block[:, run])
    margin = round(_MARGIN_S * lane.rate_hz)
    return block[0, margin:-margin]
