"""Detecting a lasting shift of the time intervals from a patient's resting baseline."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from ..stage import Stage
from .meter import Intervals
from .opening import OpeningTemplate

# This names the posture when the sensors cannot tell it.
UNKNOWN_POSTURE = "unknown"

_READINGS = 24  # A decision rests on this many measurements, which take at least two minutes.
_SPAN_S = 600  # All of them must be this recent.

_MAX_REST_BPM = 110
# The readings are steady if the interdecile ranges of heart rate and corrected TST are this small.
_STEADY_BPM, _STEADY_PERCENT = 10, 6

_EXERTION_BPM = 20  # A heart rate this far above the baseline's counts as exertion.
_RECOVERY_S = 300  # Systole stays short for minutes after the heart rate has come down.

# This is the limit on the change in corrected LVET. Valve replacement shortened it by 12.6%.
_LIMIT_PERCENT = 7.5
# The limit grows by this share of the relative change in heart rate, because the correction for
# rate was fitted to a population and not to this patient.
_RATE_ALLOWANCE = 0.35
_CLOSING_SHARE = 0.5  # The valve's closing must account for at least this share of a change.
_LASTING_SHARE = 0.85  # This share of the readings must agree for a shift to begin or end.
_CLEAR_RATIO = 0.6  # A shift ends when the readings are within this share of the limit.


@dataclass(frozen=True, slots=True)
class Baseline:
    """A patient's medians over two steady minutes at rest."""

    heart_rate_bpm: float
    pep_corrected_ms: float
    lvet_corrected_ms: float
    template: OpeningTemplate | None = None

    @property
    def tst_corrected_ms(self) -> float:
        return self.pep_corrected_ms + self.lvet_corrected_ms


@dataclass(frozen=True, slots=True)
class Shift:
    message: str
    value: float


class Measurement(NamedTuple):
    """Time intervals at a stream time, with the template of the ensemble that they came from."""

    time_s: float
    intervals: Intervals
    posture: str = UNKNOWN_POSTURE
    template: OpeningTemplate | None = None


class _Reading(NamedTuple):
    time_s: float
    bpm: float
    pep_ms: float  # Both intervals are corrected for heart rate.
    lvet_ms: float


class IntervalChangeDetector(Stage[Measurement, None]):
    """Learns resting `baselines` by posture, and reports a `shift` while LVET differs from one.

    Standing up shortens LVET by as much as a new valve does, so postures are never compared. The
    exception is a baseline whose posture is not known: it serves every posture until one fits it.
    A shift ends only when measurements in its posture show that it has.
    """

    def __init__(self, baselines: Mapping[str, Baseline]) -> None:
        self.baselines = baselines  # This is replaced, never changed in place.
        self._shifts: dict[str, Shift] = {}
        self._posture = UNKNOWN_POSTURE
        self._readings: deque[_Reading] = deque(maxlen=_READINGS)
        self._rested_at_s = -math.inf

    @property
    def shift(self) -> Shift | None:
        """Its value is the change in percent of the baseline's corrected LVET."""
        return next(iter(self._shifts.values()), None)

    def template(self, posture: str) -> OpeningTemplate | None:
        """The stored beat to align to in a posture."""
        baseline = self.baselines.get(posture)
        return baseline and baseline.template

    def push(self, measurement: Measurement) -> None:
        now_s, intervals, posture, template = measurement
        readings = self._readings
        if posture != self._posture:
            self._posture = posture
            readings.clear()
        baseline = self.baselines.get(posture) or self.baselines.get(UNKNOWN_POSTURE)
        pep_ms, lvet_ms = intervals.pep_corrected_ms, intervals.lvet_corrected_ms
        is_at_rest = self._at_rest(now_s, intervals.heart_rate_bpm, baseline)
        if not is_at_rest or pep_ms is None or lvet_ms is None:
            return
        readings.append(_Reading(now_s, intervals.heart_rate_bpm, pep_ms, lvet_ms))
        is_full = len(readings) == _READINGS and readings[0].time_s >= now_s - _SPAN_S
        if not is_full or _interdecile_range([reading.bpm for reading in readings]) > _STEADY_BPM:
            return
        fits = baseline is None or self._compare(baseline)
        # While a shift stands, the heart is not in its usual state, so nothing is learnt.
        if fits and posture not in self.baselines and not self._shifts:
            self._learn_baseline(template)

    def _at_rest(self, now_s: float, bpm: float, baseline: Baseline | None) -> bool:
        if bpm > (baseline.heart_rate_bpm + _EXERTION_BPM if baseline else _MAX_REST_BPM):
            self._rested_at_s = now_s + _RECOVERY_S
            self._readings.clear()
        return now_s >= self._rested_at_s

    def _learn_baseline(self, template: OpeningTemplate | None) -> None:
        tst_ms = [reading.pep_ms + reading.lvet_ms for reading in self._readings]
        if 100 * _interdecile_range(tst_ms) <= _STEADY_PERCENT * median(tst_ms):
            _, *columns = zip(*self._readings, strict=True)
            bpm, pep_ms, lvet_ms = (round(median(column), 1) for column in columns)
            known = {name: each for name, each in self.baselines.items() if name != UNKNOWN_POSTURE}
            self.baselines = known | {self._posture: Baseline(bpm, pep_ms, lvet_ms, template)}

    def _compare(self, baseline: Baseline) -> bool:
        """Begin or end this posture's shift, and return whether the readings fit the baseline."""
        lvet_ms = median(reading.lvet_ms for reading in self._readings)
        changes = [_relative_change(reading, baseline) for reading in self._readings]
        direction = math.copysign(1, lvet_ms - baseline.lvet_corrected_ms)
        fits = sum(abs(each) < _CLEAR_RATIO for each in changes) >= _LASTING_SHARE * _READINGS
        if fits:
            self._shifts.pop(self._posture, None)
        elif sum(direction * each >= 1 for each in changes) >= _LASTING_SHARE * _READINGS:
            self._shifts[self._posture] = _describe_shift(lvet_ms, baseline)
        return fits


def _relative_change(reading: _Reading, baseline: Baseline) -> float:
    """Return a reading's change in LVET, in units of the limit, as far as the closing confirms it.

    The opening often has two peaks whose balance depends on posture. A change in LVET that comes
    from the opening alone is therefore more likely due to the sensor than to the heart.
    """
    lvet_ms = reading.lvet_ms - baseline.lvet_corrected_ms
    tst_ms = reading.pep_ms + reading.lvet_ms - baseline.tst_corrected_ms
    confirmed_ms = median((0, lvet_ms, tst_ms / _CLOSING_SHARE))
    limit = _LIMIT_PERCENT / 100 + _RATE_ALLOWANCE * abs(reading.bpm / baseline.heart_rate_bpm - 1)
    return confirmed_ms / baseline.lvet_corrected_ms / limit


def _describe_shift(lvet_ms: float, baseline: Baseline) -> Shift:
    percent = 100 * (lvet_ms / baseline.lvet_corrected_ms - 1)
    return Shift(
        f"Ejection time has stayed {abs(percent):.0f}% {'longer' if percent > 0 else 'shorter'}"
        f" than the resting baseline: {lvet_ms:.0f} ms against"
        f" {baseline.lvet_corrected_ms:.0f} ms, allowing for heart rate",
        round(percent, 1),
    )


def _interdecile_range(values: Sequence[float]) -> float:
    ordered, tenth = sorted(values), len(values) // 10
    return ordered[-1 - tenth] - ordered[tenth]
