"""Rolling cardiac time intervals (Elnaggar 2022)."""

import math
from collections import deque

from ..tick import Tick
from .cutter import BeatCutter, ValveBeat
from .measures import Ensemble, Intervals, measure
from .pool import Pool

__all__ = ["Ensemble", "IntervalMeter", "Intervals"]

EVERY_S = 5

_WINDOW_BEATS, _WINDOW_S = 64, 60
_FRESH_S = 10
_LEAST_FRESH_LIKENESS = 0.4  # summed, over the root of the number of beats
_ENSEMBLE_LIFE_S = 30


class IntervalMeter:
    """Measures the last minute's beats every `EVERY_S` seconds, for as long as good ones come.

    `picking` is "windows" or "paper". `ensemble` belongs to the last measurement, and is None
    once that is half a minute old.
    """

    def __init__(self, picking: str = "windows") -> None:
        self.ensemble: Ensemble | None = None
        self._paper = {"windows": False, "paper": True}[picking]
        self._cutter = BeatCutter()
        self._beats: deque[ValveBeat] = deque(maxlen=_WINDOW_BEATS)
        self._has_news = False
        self._due_s = self._measured_s = 0.0

    def step(self, tick: Tick) -> Intervals | None:
        """Call it every second. It returns a measurement when there is a new one."""
        now_s, beats = tick.now_s, self._cutter.step(tick)
        self._beats += beats
        self._has_news |= any(beat.usable for beat in beats)
        while self._beats and self._beats[0].cycle.end_s < now_s - _WINDOW_S:
            self._beats.popleft()
        if now_s - self._measured_s > _ENSEMBLE_LIFE_S:
            self.ensemble = None
        if now_s < self._due_s and not tick.final:
            return None
        has_news, self._has_news, self._due_s = self._has_news, False, now_s + EVERY_S
        if not (has_news and self._heart_still_shows(now_s)):
            return None
        found = measure(Pool.of(self._beats, selected_only=self._paper), self._paper)
        if found is None:
            return None
        intervals, self.ensemble = found
        self._measured_s = now_s
        return intervals

    def _heart_still_shows(self, now_s: float) -> bool:
        """Once a sensor comes off, the older beats would carry the ensemble for a minute more."""
        fresh = [beat.likeness for beat in self._beats if beat.cycle.end_s > now_s - _FRESH_S]
        return sum(fresh) > _LEAST_FRESH_LIKENESS * math.sqrt(len(fresh))
