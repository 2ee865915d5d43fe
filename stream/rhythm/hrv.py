"""Heart-rate variability over normal beats, which are told from ectopic ones by timing alone."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels import kernel

WINDOW_S = 300.0

# HRV needs this many adjacent pairs of normal intervals, and this share of intervals normal.
MIN_PAIRS, MIN_NORMAL_SHARE = 20, 0.5
# Steps are differences of log intervals. A beat is premature when its step down is this many
# times the person's own lower-quartile step, within the limits that follow.
_PREMATURE_QUARTILES = 14.0
_PREMATURE_LEAST, _PREMATURE_MOST = 0.1, 0.2
_LATE_OVER_PREMATURE = 1.5  # the sinus node slows more abruptly than it speeds up
_FROM_MEDIAN = 0.5  # an interval further from the median is ectopic, or spans a missed beat


@dataclass(frozen=True, slots=True)
class Hrv:
    rmssd_ms: float
    sdnn_ms: float


def variability(rr_s: NDArray[np.float64]) -> Hrv | None:
    """RMSSD and SDNN of consecutive intervals, among which NaN marks a break.

    None when too few are normal for the figures to describe the sinus node.
    """
    rmssd_s, sdnn_s = _variability(rr_s)
    return None if math.isnan(rmssd_s) else Hrv(1000 * rmssd_s, 1000 * sdnn_s)


@kernel("f8(f8[::1], i8)")
def _ranked(values: NDArray[np.float64], rank: int) -> float:
    """The value of this rank, by quickselect in place.

    Numba's own `partition` takes seconds to compile.
    """
    low, high = 0, len(values)
    while True:
        pivot, below = values[rank], low
        for index in range(low, high):
            value = values[index]
            values[index], values[below] = values[below], value
            below += value < pivot
        if rank < below:
            high = below
            continue
        low = below
        for index in range(below, high):
            value = values[index]
            values[index], values[low] = values[low], value
            low += value <= pivot
        if rank < low:
            return pivot


@kernel("b1[::1](f8[::1])")
def normal_intervals(rr_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which of a few minutes' intervals are normal. NaN marks a break.

    Each abrupt interval is left out, with the one before it and the two after.
    """
    log_rr, known, steps = np.empty(len(rr_s)), np.empty(len(rr_s)), np.empty(len(rr_s))
    known_count = step_count = 0
    for index, interval in enumerate(rr_s):
        log_rr[index] = known[known_count] = math.log(interval)
        known_count += math.isfinite(log_rr[index])
        if index:
            steps[step_count] = abs(log_rr[index] - log_rr[index - 1])
            step_count += math.isfinite(steps[step_count])
    normal = np.zeros(len(rr_s), dtype=np.bool_)
    if not step_count:
        return normal
    premature = _PREMATURE_QUARTILES * _ranked(steps[:step_count], step_count // 4)
    premature = min(max(premature, _PREMATURE_LEAST), _PREMATURE_MOST)
    median = _ranked(known[:known_count], known_count // 2)
    for index in range(len(log_rr)):
        normal[index] = abs(log_rr[index] - median) < _FROM_MEDIAN
    for index in range(1, len(log_rr)):
        step = log_rr[index] - log_rr[index - 1]
        if step < -premature or step > _LATE_OVER_PREMATURE * premature:
            for neighbour in range(index - 1, min(index + 3, len(log_rr))):
                normal[neighbour] = False
    return normal


@kernel("Tuple((i8, i8, f8, f8))(f8[::1], b1[::1])")
def _moments(rr_s: NDArray[np.float64], normal: NDArray[np.bool_]) -> tuple[int, int, float, float]:
    """The numbers of normal intervals and of adjacent pairs of them, then RMSSD and SDNN."""
    intervals = pairs = 0
    mean = spread = steps = 0.0
    for index, interval in enumerate(rr_s):
        if normal[index]:
            intervals += 1
            offset = interval - mean
            mean += offset / intervals
            spread += offset * (interval - mean)
            if index and normal[index - 1]:
                pairs += 1
                steps += (interval - rr_s[index - 1]) ** 2
    return intervals, pairs, math.sqrt(steps / pairs), math.sqrt(spread / (intervals - 1))


@kernel("UniTuple(f8, 2)(f8[::1])")
def _variability(rr_s: NDArray[np.float64]) -> tuple[float, float]:
    intervals, pairs, rmssd_s, sdnn_s = _moments(rr_s, normal_intervals(rr_s))
    known = 0
    for interval in rr_s:
        known += math.isfinite(interval)
    if pairs < MIN_PAIRS or intervals < MIN_NORMAL_SHARE * known:
        return math.nan, math.nan
    return rmssd_s, sdnn_s
