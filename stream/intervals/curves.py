"""Small operations on curves that are sampled like a cut beat."""

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels import kernel
from .cutter import LEAD_IN, RATE_HZ

Curve = NDArray[np.float64]


def index_at(after_r_s: float) -> int:
    """The sample at a time after the R-peak."""
    return LEAD_IN + round(after_r_s * RATE_HZ)


def time_s(index: float) -> float:
    return (index - LEAD_IN) / RATE_HZ


def samples_between(first_s: float, last_s: float) -> slice:
    return slice(LEAD_IN + math.ceil(first_s * RATE_HZ), LEAD_IN + math.floor(last_s * RATE_HZ) + 1)


def bell(value: float, centre: float, deviation: float) -> float:
    return math.exp(-0.5 * ((value - centre) / deviation) ** 2)


def gaussian_taps(deviation_s: float, reach_s: float) -> Curve:
    reach = round(reach_s * RATE_HZ)
    taps = np.array([bell(lag / RATE_HZ, 0, deviation_s) for lag in range(-reach, reach + 1)])
    return taps / taps.sum()


@kernel("f8[::1](f8[::1], f8[::1])", reorder=True)
def smoothed(curve: Curve, taps: Curve) -> Curve:
    """Through symmetric taps without delay, and mirrored at the ends so that they make no peak."""
    reach, last = len(taps) // 2, len(curve) - 1
    mirrored, result = np.empty(len(curve) + 2 * reach), np.zeros(len(curve))
    for index in range(len(mirrored)):
        mirrored[index] = curve[abs(last - abs(last - abs(index - reach)))]
    for lag, tap in enumerate(taps):
        shifted = mirrored[lag:]
        for index in range(len(result)):
            result[index] += tap * shifted[index]
    return result


def lower_quartile(curve: Curve) -> float:
    return np.sort(curve)[len(curve) // 4]


def maxima(curve: Curve, first_s: float, last_s: float) -> list[int]:
    """The local maxima between two times after the R-peak."""
    span = samples_between(first_s, last_s)
    return _maxima(curve, span.start, span.stop).tolist()


@kernel("i8[::1](f8[::1], i8, i8)")
def _maxima(curve: Curve, first: int, end: int) -> NDArray[np.int64]:
    peaks, count = np.empty(len(curve), dtype=np.int64), 0
    for index in range(max(first, 1), min(end, len(curve) - 1)):
        peaks[count] = index
        count += curve[index - 1] < curve[index] >= curve[index + 1]
    return peaks[:count]


def vertex_s(curve: Curve, peak: int) -> float:
    """A maximum's time between samples, by a parabola."""
    before, top, after = curve[peak - 1 : peak + 2].tolist()
    return time_s(peak + 0.5 * (before - after) / (before - 2 * top + after))
