"""Rolling cardiac time intervals (Elnaggar 2022)."""

import math
from collections import deque

from ..tick import Tick
from .cutter import BeatCutter, ValveBeat
from .measures import Ensemble, Intervals, measure
from .pool import Pool

__all__ = ["Ensemble", "IntervalMeter", "Intervals"]

EVERY_S = 5
WINDOW_S = 60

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
        self._unpooled: list[ValveBeat] = []
        self._last_pooled: list[ValveBeat] = []
        # Each with the end of its last beat.
        self._pools: deque[tuple[float, Pool]] = deque(maxlen=WINDOW_S // EVERY_S)
        self._due_s = self._measured_s = 0.0

    def step(self, tick: Tick) -> Intervals | None:
        """Call it every second. It returns a measurement when there is a new one."""
        now_s = tick.now_s
        self._unpooled += self._cutter.step(tick)
        if now_s - self._measured_s > _ENSEMBLE_LIFE_S:
            self.ensemble = None
        if not (self._unpooled and (now_s >= self._due_s or tick.final)):
            return None
        self._due_s = now_s + EVERY_S
        beats, self._unpooled = self._unpooled, []
        self._pools.append((beats[-1].cycle.end_s, Pool.of(beats, selected_only=self._paper)))
        shows = any(beat.usable for beat in beats) and _show_a_heart(
            self._last_pooled + beats, now_s
        )
        self._last_pooled = beats
        if not shows:
            return None
        recent = Pool.joined([pool for end_s, pool in self._pools if end_s > now_s - WINDOW_S])
        if (found := measure(recent, self._paper)) is None:
            return None
        intervals, self.ensemble = found
        self._measured_s = now_s
        return intervals


def _show_a_heart(beats: list[ValveBeat], now_s: float) -> bool:
    """Without this, older beats would carry the ensemble for a minute after a sensor came off."""
    fresh = [beat.likeness for beat in beats if beat.cycle.end_s > now_s - _FRESH_S]
    return sum(fresh) > _LEAST_FRESH_LIKENESS * math.sqrt(len(fresh))
