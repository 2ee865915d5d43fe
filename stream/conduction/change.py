"""Detecting a lasting rise of the PR interval or the QRS duration over a patient's baseline."""

from collections import deque
from dataclasses import dataclass, replace
from statistics import median
from typing import NamedTuple

from ..intervals.change import Shift
from ..stage import Stage

# At one measurement in ten seconds, a baseline takes a minute and a rise a minute and a half.
_BASELINE_READINGS, _READINGS = 6, 9
_SPAN_S = 600  # All of them must be this recent.
_STEADY_MS = 20  # A baseline's readings lie within this range.
_MAX_BPM = 120  # Above this, the P wave merges with the T wave, and a wide QRS may be a run.
# After valve replacement, a rise of 20 ms in either warns of heart block (Rodés-Cabau et al. 2019).
# PR also moves that much with sleep, so its limit is higher and grows as the heart slows.
_LIMITS_MS = {"pr_ms": 30, "qrs_ms": 20}
_PR_MS_PER_BPM = 0.5
_CLEAR_RATIO = 0.6  # A rise ends when the readings are within this share of the limit.
_NAMES = {"pr_ms": "The PR interval", "qrs_ms": "The QRS duration"}


@dataclass(frozen=True, slots=True)
class Conduction:
    """The intervals of one median beat. A doubtful value is None."""

    pr_ms: float | None
    qrs_ms: float | None
    qt_ms: float | None
    qtc_ms: float | None  # This is corrected by Fridericia's formula.
    heart_rate_bpm: float
    beats: int


@dataclass(frozen=True, slots=True)
class ConductionBaseline:
    """A patient's medians over a steady minute. Each is learnt when it can first be measured."""

    pr_ms: float | None = None
    qrs_ms: float | None = None
    heart_rate_bpm: float | None = None  # This is the rate at which PR was learnt.


class _Reading(NamedTuple):
    time_s: float
    value_ms: float
    bpm: float


class ConductionChangeDetector(Stage[tuple[float, Conduction], None]):
    """Learns a `baseline`, and reports a `shift` while PR or QRS stays above it.

    A shift ends only when measurements show that it has, so it outlasts a period without any.
    """

    def __init__(self, baseline: ConductionBaseline) -> None:
        self.baseline = baseline
        self._readings = {field: deque[_Reading](maxlen=_READINGS) for field in _LIMITS_MS}
        self._rises: dict[str, Shift] = {}

    @property
    def shift(self) -> Shift | None:
        """Its value is the larger rise in milliseconds."""
        if not (rises := self._rises.values()):
            return None
        return Shift(". ".join(rise.message for rise in rises), max(rise.value for rise in rises))

    def push(self, measurement: tuple[float, Conduction]) -> None:
        """Take a stream time in seconds with its measurement."""
        now_s, found = measurement
        for field, readings in self._readings.items():
            if (value_ms := getattr(found, field)) is None or found.heart_rate_bpm > _MAX_BPM:
                continue
            readings.append(_Reading(now_s, value_ms, found.heart_rate_bpm))
            recent = [reading for reading in readings if reading.time_s >= now_s - _SPAN_S]
            if (usual_ms := getattr(self.baseline, field)) is None:
                self._learn(field, recent[-_BASELINE_READINGS:])
            elif len(recent) == _READINGS:
                self._compare(field, recent, usual_ms)

    def _learn(self, field: str, readings: list[_Reading]) -> None:
        _, values_ms, rates_bpm = zip(*readings, strict=True)
        if len(readings) == _BASELINE_READINGS and max(values_ms) - min(values_ms) <= _STEADY_MS:
            learnt = {field: round(median(values_ms), 1)}
            if field == "pr_ms":
                learnt["heart_rate_bpm"] = round(median(rates_bpm), 1)
            self.baseline = replace(self.baseline, **learnt)

    def _limit_ms(self, field: str, bpm: float) -> float:
        """The rise that counts as a change at this heart rate."""
        usual_bpm = self.baseline.heart_rate_bpm
        slowing_bpm = max(0, usual_bpm - bpm) if field == "pr_ms" and usual_bpm else 0
        return _LIMITS_MS[field] + _PR_MS_PER_BPM * slowing_bpm

    def _compare(self, field: str, readings: list[_Reading], usual_ms: float) -> None:
        ratios = sorted(
            (each.value_ms - usual_ms) / self._limit_ms(field, each.bpm) for each in readings
        )
        # One reading may disagree, both for a rise to begin and for it to end.
        if ratios[1] >= 1:
            now_ms = median(reading.value_ms for reading in readings)
            self._rises[field] = Shift(
                f"{_NAMES[field]} has stayed {now_ms - usual_ms:.0f} ms longer than the baseline:"
                f" {now_ms:.0f} ms against {usual_ms:.0f} ms",
                round(now_ms - usual_ms, 1),
            )
        elif ratios[-2] < _CLEAR_RATIO:
            self._rises.pop(field, None)
