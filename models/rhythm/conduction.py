"""Measuring PR, QRS and QT on the ECG's median beat, as the beats arrive."""

import math
from collections import deque
from statistics import fmean

import numpy as np
from scipy.interpolate import CubicSpline

from ...stream.conduction.change import Conduction
from ...stream.conduction.median_beat import (
    BEFORE,
    LENGTH,
    RATE_HZ,
    REACH,
    MedianBeat,
    cut_beats,
    median_beat,
)
from ...stream.intervals.segmentation import QRS_TIMES_S, fiducial_time_s
from ...stream.signals import Signals, grid_index
from ...stream.stage import Stage
from ...stream.tick import Cycle, Tick
from .delineation import delineate
from .networks import load_network

_EVERY_S = 10
# Once PR and QRS have stayed within this range for so many measurements, they come half as often.
_STEADY_MS, _STEADY_COUNT = 20, 9
_WINDOW_S = 12
_MAX_CYCLES = 8
_MIN_SENSOR_HZ = 120  # A nominal 125 Hz may run a little slow.
_ONSET_LIFE_S = 60  # A measured QRS onset is offered for this long.
# A wide QRS is taken as conducted only if this share of the beats have it. In bigeminy half do.
_WIDE_QRS_MS, _CONDUCTED_SHARE = 120, 0.8
# This matrix resamples a median beat's QRS complex for `fiducial_time_s`.
_QRS = np.arange(BEFORE - 32, BEFORE + 33)
_TO_QRS = CubicSpline((_QRS - BEFORE) / RATE_HZ, np.eye(len(_QRS)))(QRS_TIMES_S)


class ConductionMeter(Stage[Tick, Conduction | None]):
    """Measures the last seconds' beats every 10 to 20 seconds, and at the end of the stream.

    The beats' labels are not used, because a new bundle-branch block may be labelled ventricular.
    The median beat takes whichever shape most of them have.
    """

    def __init__(self) -> None:
        self._network = load_network("delineation")
        self._cycles: deque[Cycle] = deque(maxlen=_MAX_CYCLES)
        self._due_s, self._every_s = math.inf, _EVERY_S
        self._recent_ms: deque[tuple[float, float]] = deque(maxlen=_STEADY_COUNT)
        self._measured_s, self._q_to_r_ms = -math.inf, 0.0

    def q_to_r_ms(self, now_s: float) -> float | None:
        """The time from the QRS onset to the R-peak, if it was measured lately.

        The R-peak is the fiducial point from which the time intervals are measured.
        """
        return self._q_to_r_ms if self._measured_s >= now_s - _ONSET_LIFE_S else None

    def push(self, tick: Tick) -> Conduction | None:
        """Take each second's tick, and return a measurement when there is a new one."""
        now_s = tick.now_s
        if tick.cycles:
            self._cycles += tick.cycles
            self._due_s = min(self._due_s, now_s + self._every_s - 1)
        if now_s < self._due_s and not (tick.final and self._due_s < math.inf):
            return None
        self._due_s, self._every_s = math.inf, _EVERY_S
        cycles = [cycle for cycle in self._cycles if cycle.start_s > now_s - _WINDOW_S]
        source = tick.signals.source("ecg")
        if not cycles or source is None or source.rate_hz < _MIN_SENSOR_HZ:
            return None
        beat = _median_beat(tick.signals, cycles)
        if beat is None:
            return None
        return self._measure(beat, fmean(cycle.rr_s for cycle in cycles), now_s)

    def _measure(self, beat: MedianBeat, rr_s: float, now_s: float) -> Conduction | None:
        boundaries = delineate(beat, self._network)
        pr_ms, qrs_ms, qt_ms = boundaries.intervals_ms
        may_be_wide = math.isnan(qrs_ms) or qrs_ms >= _WIDE_QRS_MS
        may_be_ectopic = may_be_wide and beat.members.mean() < _CONDUCTED_SHARE
        if may_be_ectopic or math.isnan(boundaries.qrs_onset_ms):
            return None
        peak_ms = 1000 * fiducial_time_s(_TO_QRS @ beat.wave_mv[_QRS])
        self._measured_s, self._q_to_r_ms = now_s, peak_ms - boundaries.qrs_onset_ms
        found = Conduction(
            pr_ms=_reported(pr_ms),
            qrs_ms=_reported(qrs_ms),
            qt_ms=_reported(qt_ms),
            qtc_ms=_reported(qt_ms / math.cbrt(rr_s)),
            heart_rate_bpm=round(60 / rr_s, 1),
            beats=int(beat.members.sum()),
        )
        if not (found.pr_ms or found.qrs_ms or found.qt_ms):
            return None
        self._recent_ms.append((found.pr_ms or 0, found.qrs_ms or 0))
        is_steady = all(max(ms) - min(ms) < _STEADY_MS for ms in zip(*self._recent_ms, strict=True))
        if is_steady and len(self._recent_ms) == _STEADY_COUNT:
            self._every_s = 2 * _EVERY_S
        return found


def _reported(interval_ms: float) -> float | None:
    """Round an interval, or withhold it if a boundary is NaN or the two are out of order."""
    return round(interval_ms, 1) if interval_ms > 0 else None


def _median_beat(signals: Signals, cycles: list[Cycle]) -> MedianBeat | None:
    times_s = [time_s for cycle in cycles for time_s in (cycle.start_s, cycle.end_s)]
    marks = np.array(sorted({grid_index(time_s, RATE_HZ) for time_s in times_s}))
    first, end = marks[0] - BEFORE - REACH, marks[-1] - BEFORE + LENGTH + REACH
    (ecg_mv,) = signals.read(("ecg",), first / RATE_HZ, end / RATE_HZ, RATE_HZ)
    return median_beat(cut_beats(ecg_mv, marks - first)[0])
