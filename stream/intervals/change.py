"""A lasting shift of the time intervals from a patient's resting baseline."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from .measures import Intervals

_READINGS = 24  # two minutes' worth when none is withheld
_SPAN_S = 600  # they must all be this recent

_FASTEST_REST_BPM = 110
_STEADY_BPM = 10  # spread of the rate, and
_STEADY_PERCENT = 6  # of corrected TST, once the highest and lowest tenth are set aside

_EXERTION_BPM = 20  # above the baseline's rate
_RECOVERY_S = 300  # systole stays short for minutes after the rate has come down

_LIMIT_PERCENT = 7.5  # of corrected LVET; valve replacement shortened it by 12.6
_RATE_ALLOWANCE = 0.35  # of the rate's change: the correction is a population's, not the patient's
_CLOSING_SHARE = 0.5  # of the shift, at least
_LASTING_SHARE = 0.85  # of the readings
_CLEARING = 0.6  # of the limit


@dataclass(frozen=True, slots=True)
class Baseline:
    """A patient's medians over two steady minutes at rest."""

    heart_rate_bpm: float
    pep_corrected_ms: float
    lvet_corrected_ms: float

    @property
    def tst_corrected_ms(self) -> float:
        return self.pep_corrected_ms + self.lvet_corrected_ms


@dataclass(frozen=True, slots=True)
class Shift:
    message: str
    value: float  # percent of the baseline's corrected LVET


class _Reading(NamedTuple):
    time_s: float
    bpm: float
    pep_ms: float  # both corrected for rate
    lvet_ms: float


class ChangeWatch:
    """Learns a `baseline` if it has none, and then holds a `shift` while LVET stays away from it.

    A shift ends only when measurements show that it has: it stands through a spell without any.
    """

    def __init__(self, baseline: Baseline | None) -> None:
        self.baseline = baseline
        self.shift: Shift | None = None
        self._readings: deque[_Reading] = deque(maxlen=_READINGS)
        self._rested_at_s = -math.inf

    def reset(self) -> None:
        """Forget the baseline, and learn it again."""
        self.baseline = self.shift = None
        self._readings.clear()

    def step(self, now_s: float, intervals: Intervals | None) -> None:
        if intervals is None or not self._at_rest(now_s, intervals.heart_rate_bpm):
            return
        pep_ms, lvet_ms = intervals.pep_corrected_ms, intervals.lvet_corrected_ms
        if pep_ms is None or lvet_ms is None:
            return
        readings = self._readings
        readings.append(_Reading(now_s, intervals.heart_rate_bpm, pep_ms, lvet_ms))
        if len(readings) < _READINGS or readings[0].time_s < now_s - _SPAN_S:
            return
        if _spread([reading.bpm for reading in readings]) > _STEADY_BPM:
            return
        if self.baseline is None:
            self._learn()
        else:
            self._judge(self.baseline)

    def _at_rest(self, now_s: float, bpm: float) -> bool:
        baseline = self.baseline
        if bpm > (baseline.heart_rate_bpm + _EXERTION_BPM if baseline else _FASTEST_REST_BPM):
            self._rested_at_s = now_s + _RECOVERY_S
            self._readings.clear()
        return now_s >= self._rested_at_s

    def _learn(self) -> None:
        tst_ms = [reading.pep_ms + reading.lvet_ms for reading in self._readings]
        if 100 * _spread(tst_ms) <= _STEADY_PERCENT * median(tst_ms):
            _, *columns = zip(*self._readings, strict=True)
            self.baseline = Baseline(*(round(median(column), 1) for column in columns))

    def _judge(self, baseline: Baseline) -> None:
        lvet_ms = median(reading.lvet_ms for reading in self._readings)
        excesses = [_excess(reading, baseline) for reading in self._readings]
        direction = math.copysign(1, lvet_ms - baseline.lvet_corrected_ms)
        if self.shift is None:
            stands = sum(direction * e >= 1 for e in excesses) >= _LASTING_SHARE * _READINGS
        else:
            stands = sum(abs(e) < _CLEARING for e in excesses) < _LASTING_SHARE * _READINGS
        if not stands:
            self.shift = None
        elif abs(median(excesses)) >= 1:
            self.shift = _described(lvet_ms, baseline)


def _excess(reading: _Reading, baseline: Baseline) -> float:
    """A reading's change in LVET, in units of the limit, as far as the closing bears it out.

    The first complex often has two crests whose balance follows posture. So a change in LVET that
    comes from the opening alone says more about the sensor than about the heart.
    """
    lvet_ms = reading.lvet_ms - baseline.lvet_corrected_ms
    tst_ms = reading.pep_ms + reading.lvet_ms - baseline.tst_corrected_ms
    borne_out_ms = median((0, lvet_ms, tst_ms / _CLOSING_SHARE))
    limit = _LIMIT_PERCENT / 100 + _RATE_ALLOWANCE * abs(reading.bpm / baseline.heart_rate_bpm - 1)
    return borne_out_ms / baseline.lvet_corrected_ms / limit


def _described(lvet_ms: float, baseline: Baseline) -> Shift:
    percent = 100 * (lvet_ms / baseline.lvet_corrected_ms - 1)
    return Shift(
        f"Ejection time has stayed {abs(percent):.0f}% {'longer' if percent > 0 else 'shorter'}"
        f" than the resting baseline: {lvet_ms:.0f} ms against"
        f" {baseline.lvet_corrected_ms:.0f} ms, allowing for heart rate",
        round(percent, 1),
    )


def _spread(values: Sequence[float]) -> float:
    ordered, tenth = sorted(values), len(values) // 10
    return ordered[-1 - tenth] - ordered[tenth]
