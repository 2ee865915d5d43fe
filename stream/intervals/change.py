"""A lasting shift of the time intervals from a patient's resting baseline."""

from dataclasses import dataclass
from statistics import median

from .meter import Intervals


@dataclass(frozen=True, slots=True)
class Baseline:
    lvet_corrected_ms: float


@dataclass(frozen=True, slots=True)
class Shift:
    message: str
    value: float


class ChangeWatch:
    def __init__(self, baseline: Baseline | None) -> None:
        self.reset()
        self.baseline = baseline

    def reset(self) -> None:
        self.baseline: Baseline | None = None
        self.shift: Shift | None = None
        self._recent_ms: list[float] = []

    def step(self, now_s: float, intervals: Intervals | None) -> None:
        if intervals is None or intervals.lvet_corrected_ms is None:
            return
        self._recent_ms = [*self._recent_ms[-23:], intervals.lvet_corrected_ms]
        if len(self._recent_ms) == 24:
            self.baseline = self.baseline or Baseline(median(self._recent_ms))
            percent = 100 * (median(self._recent_ms) / self.baseline.lvet_corrected_ms - 1)
            message = f"Ejection time differs from the resting baseline by {percent:+.0f}%"
            self.shift = Shift(message, percent) if abs(percent) > 9 else None
