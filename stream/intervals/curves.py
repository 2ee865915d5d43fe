"""Small operations on curves that are sampled like a cut beat."""

import numpy as np
from numpy.typing import NDArray

from .cutter import LEAD_IN, RATE_HZ

Curve = NDArray[np.float64]


def index_at(time_s: float) -> int:
    """The sample at a time after the R-peak."""
    return LEAD_IN + round(time_s * RATE_HZ)


def times_s(curve: Curve) -> Curve:
    return (np.arange(len(curve)) - LEAD_IN) / RATE_HZ


def bell(values: Curve, centre: float, deviation: float) -> Curve:
    return np.exp(-0.5 * ((values - centre) / deviation) ** 2)


def gaussian_taps(deviation_s: float, reach_s: float) -> Curve:
    reach = round(reach_s * RATE_HZ)
    taps = bell(np.arange(-reach, reach + 1) / RATE_HZ, 0, deviation_s)
    return taps / taps.sum()


def smoothed(curve: Curve, taps: Curve) -> Curve:
    """Convolved without delay, and mirrored at the ends so that they make no peak."""
    reach = len(taps) // 2
    mirrored = np.concatenate((curve[reach:0:-1], curve, curve[-2 : -reach - 2 : -1]))
    return np.convolve(mirrored, taps, "valid")


def lower_quartile(curve: Curve) -> float:
    return np.sort(curve)[len(curve) // 4]


def maxima(curve: Curve) -> NDArray[np.intp]:
    return np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:])) + 1


def vertex_s(curve: Curve, peak: int) -> float:
    """A maximum's time between samples, by a parabola."""
    before, top, after = curve[peak - 1 : peak + 2].tolist()
    return (peak - LEAD_IN + 0.5 * (before - after) / (before - 2 * top + after)) / RATE_HZ
