"""Heart-rate variability over normal beats, which are told from ectopic ones by timing alone."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels import kernel

WINDOW_S = 300.0

_MIN_STEPS = 20
_MIN_NORMAL_SHARE = 0.5
# Steps are differences of log intervals. A beat is premature when its step down is this many
# times the person's own lower-quartile step, within the limits that follow.
_PREMATURE_QUARTILES = 14.0
_PREMATURE_LEAST, _PREMATURE_MOST = 0.1, 0.2
_LATE_OVER_PREMATURE = 1.5  # the sinus node slows more abruptly than it speeds up
_FROM_MEDIAN = 0.5  # beyond this lie runs of ectopic or missed beats


@dataclass(frozen=True, slots=True)
class Hrv:
    rmssd_ms: float
    sdnn_ms: float


def variability(rr_s: NDArray[np.float64]) -> Hrv | None:
    """RMSSD and SDNN of consecutive intervals, among which NaN marks a break.

    None when too few are normal for the figures to describe the sinus node.
    """
    log_rr = np.log(rr_s)
    steps = np.abs(log_rr[1:] - log_rr[:-1])
    steps, known = steps[np.isfinite(steps)], log_rr[np.isfinite(log_rr)]
    if len(steps) < _MIN_STEPS:
        return None
    premature = _PREMATURE_QUARTILES * _ranked(steps, len(steps) // 4)
    premature = min(max(premature, _PREMATURE_LEAST), _PREMATURE_MOST)
    normal = _normal(log_rr, _ranked(known, len(known) // 2), premature)
    intervals, pairs, rmssd_s, sdnn_s = _moments(rr_s, normal)
    if pairs < _MIN_STEPS or intervals < _MIN_NORMAL_SHARE * len(known):
        return None
    return Hrv(1000 * rmssd_s, 1000 * sdnn_s)


def _ranked(values: NDArray[np.float64], rank: int) -> float:
    values.partition(rank)
    return float(values[rank])


@kernel("b1[::1](f8[::1], f8, f8)")
def _normal(log_rr: NDArray[np.float64], median: float, premature: float) -> NDArray[np.bool_]:
    """Leave out each abrupt interval, the one before it and the two after."""
    normal = np.empty(len(log_rr), dtype=np.bool_)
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
