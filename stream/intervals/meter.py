"""Rolling cardiac time intervals (Elnaggar 2022)."""

from collections import deque

from ..tick import Cycle, Tick
from .cutter import BeatCutter
from .measures import Ensemble, Intervals, measure, shows_a_heart
from .pool import Pool

__all__ = ["Ensemble", "IntervalMeter", "Intervals"]

EVERY_S = 5
WINDOW_S = 60

_FRESH_S = 10
_LEAST_FRESH_LIKENESS = 0.4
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
        self._uncut: list[Cycle] = []
        # Each with the end of its last beat.
        self._pools: deque[tuple[float, Pool]] = deque(maxlen=WINDOW_S // EVERY_S)
        self._due_s = self._measured_s = 0.0

    def step(self, tick: Tick) -> Intervals | None:
        """Call it every second. It returns a measurement when there is a new one."""
        now_s = tick.now_s
        self._uncut += tick.cycles
        if now_s - self._measured_s > _ENSEMBLE_LIFE_S:
            self.ensemble = None
        if now_s < self._due_s and not tick.final:
            return None
        beats, self._uncut = self._cutter.cut(self._uncut, tick.signals), []
        if not beats:
            return None
        self._due_s = now_s + EVERY_S
        newest = Pool.of(beats, selected_only=self._paper)
        self._pools.append((beats[-1].cycle.end_s, newest))
        fresh, recent = self._since(now_s - _FRESH_S), self._since(now_s - WINDOW_S)
        # Or older beats would carry the ensemble for a minute after a sensor came off.
        if not (
            newest.beats and fresh and shows_a_heart(Pool.joined(fresh), _LEAST_FRESH_LIKENESS)
        ):
            return None
        if (found := measure(Pool.joined(recent), self._paper)) is None:
            return None
        intervals, self.ensemble = found
        self._measured_s = now_s
        return intervals

    def _since(self, start_s: float) -> list[Pool]:
        return [pool for end_s, pool in self._pools if end_s > start_s]
