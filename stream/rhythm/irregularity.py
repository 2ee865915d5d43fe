"""How much a series of RR intervals looks like atrial fibrillation.

Ectopy is irregular too, but it repeats itself: a run of three intervals has been seen before.
In fibrillation each single interval has a close match among the recent ones, yet no run does.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels import kernel
from ..stage import Stage

# Log-odds of fibrillation per unit of each feature, as fitted by benchmarks/accuracy/rhythm.py.
WEIGHTS = {
    "bias": -14.9,
    "run_novelty": 10.0,  # how unlike any earlier run of three the last one is
    "interval_novelty": -9.1,  # the same for the last interval alone
    "reversal": 5.5,  # a shortening follows a lengthening, or the other way round
    "pause": -15.2,  # a premature beat is followed by a late one
    "slowness": -6.0,  # the logarithm of the interval
}

_HISTORY = 42  # intervals in which a match is sought
_FIRST_MATCHES = 4  # with fewer earlier runs than this, everything is novel
_MEMORY_BEATS = np.array([8.0 if feature == "slowness" else 32.0 for feature in WEIGHTS])

# Intervals are compared by their logarithms, so these are fractions of an interval.
_TIMING_NOISE = 0.01
_UNLIKE = 0.3
_PREMATURE = 0.15
_DELAYED = 0.03
# The rate is clipped to these, since slow fibrillation and fast sinus rhythm both exist.
_FAST, _SLOW = math.log(60 / 135), math.log(60 / 65)


class Irregularity(Stage[float, bool]):
    """Running means of the features in `WEIGHTS`, in which old beats fade."""

    def __init__(self) -> None:
        self.features = np.zeros(len(WEIGHTS))
        self._totals = np.zeros(len(WEIGHTS))
        self._log_rr = np.full(_HISTORY + 1, np.nan)

    def push(self, rr_s: float) -> bool:
        """Add an interval, or NaN for a break. Returns whether it gave any evidence."""
        return _update(rr_s, self._log_rr, self.features, self._totals)


@kernel("Tuple((i8, f8, f8))(f8[::1])")
def _nearest(log_rr: NDArray[np.float64]) -> tuple[int, float, float]:
    """The number of earlier runs, and the least distance to the last run and last interval."""
    runs, run_distance, interval_distance = 0, _UNLIKE, _UNLIKE
    for end in range(2, len(log_rr) - 1):
        third = abs(log_rr[-1] - log_rr[end])
        second = abs(log_rr[-2] - log_rr[end - 1])
        first = abs(log_rr[-3] - log_rr[end - 2])
        if not math.isnan(first + second + third):
            runs += 1
            run_distance = min(run_distance, max(first, second, third))
            interval_distance = min(interval_distance, third)
    return runs, run_distance, interval_distance


@kernel("b1(f8, f8[::1], f8[::1], f8[::1])")
def _update(
    rr_s: float,
    log_rr: NDArray[np.float64],
    means: NDArray[np.float64],
    totals: NDArray[np.float64],
) -> bool:
    for index in range(len(log_rr) - 1):
        log_rr[index] = log_rr[index + 1]
    log_rr[-1] = math.log(rr_s)
    runs, run_distance, interval_distance = _nearest(log_rr)
    if runs < _FIRST_MATCHES:
        return False
    step, step_before = log_rr[-1] - log_rr[-2], log_rr[-2] - log_rr[-3]
    features = (
        1.0,
        math.log(run_distance + _TIMING_NOISE),
        math.log(interval_distance + _TIMING_NOISE),
        1.0 if step * step_before < 0 else 0.0,
        1.0 if step_before < -_PREMATURE and step_before + step > _DELAYED else 0.0,
        min(max(log_rr[-1], _FAST), _SLOW),
    )
    for index, feature in enumerate(features):
        totals[index] += 1 - totals[index] / _MEMORY_BEATS[index]
        means[index] += (feature - means[index]) / totals[index]
    return True
