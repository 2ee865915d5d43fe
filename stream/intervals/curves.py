"""Reading times, peaks and levels off a curve of the mean beat."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels import kernel
from .segmentation import LEAD_IN, RATE_HZ, Curve


class ValveEvent(NamedTuple):
    time_s: float  # This is measured from the R-peak.
    confident: bool


def time_s(index: float) -> float:
    """Return a sample's time after the R-peak."""
    return (index - LEAD_IN) / RATE_HZ


def samples_between(first_s: float, last_s: float) -> slice:
    return slice(LEAD_IN + math.ceil(first_s * RATE_HZ), LEAD_IN + math.floor(last_s * RATE_HZ) + 1)


def lower_quartile(curve: Curve) -> float:
    return np.sort(curve)[len(curve) // 4]


@kernel("i8[::1](f8[::1], i8, i8)")
def local_maxima(curve: Curve, first: int, end: int) -> NDArray[np.int64]:
    peaks, count = np.empty(len(curve), dtype=np.int64), 0
    for index in range(max(first, 1), min(end, len(curve) - 1)):
        peaks[count] = index
        count += curve[index - 1] < curve[index] >= curve[index + 1]
    return peaks[:count]


def vertex(curve: Curve, peak: int) -> float:
    """Return the position of a maximum, interpolated between samples by a parabola."""
    before, top, after = curve[peak - 1 : peak + 2].tolist()
    return peak + 0.5 * (before - after) / (before - 2 * top + after)
