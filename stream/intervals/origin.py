"""The R-peak from which intervals are timed, whichever deflection the detector marked.

Where R and S are of a size, the detector holds on to the one that it met first, so its mark can lie
20 to 40 ms apart in two recordings of one person. Beats are therefore timed from an apex of the
running mean QRS, which moves smoothly with its shape and owes nothing to the mark.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..events import Samples
from ..kernels import kernel

# In samples at 400 Hz.
MARGIN = 48  # of ECG needed on each side of a mark, and held in the mean
_REACH = 24  # from a mark to another deflection of its QRS
_SAME_DEFLECTION = 4
_FLANK = 12  # of a deflection
_HALVING = 10  # a deflection this much later must be twice as large to count the same

_FAMILIAR = 0.8  # correlation with the mean QRS
_MEMORY_BEATS = 16

Wave = NDArray[np.float64]


class Origin:
    """Keeps the mean QRS, centred on the latest mark."""

    def __init__(self) -> None:
        self._mean_mv = np.zeros(2 * MARGIN + 1)

    def offset(self, ecg_mv: Samples) -> float:
        """Samples from a mark to the apex, given `MARGIN` samples on each side of the mark."""
        _learn(ecg_mv, self._mean_mv)
        return _apex(self._mean_mv)


@kernel("f8(f8[::1], f4[::1])", reorder=True)
def _correlation(first: Wave, second: Samples) -> float:
    """Of `first` and as much of `second`."""
    count, a, b, aa, bb, ab = len(first), 0.0, 0.0, 0.0, 0.0, 0.0
    for index in range(count):
        x, y = first[index], np.float64(second[index])
        a, b, aa, bb, ab = a + x, b + y, aa + x * x, bb + y * y, ab + x * y
    return (count * ab - a * b) / math.sqrt((count * aa - a * a) * (count * bb - b * b) + 1e-30)


@kernel("void(f4[::1], f8[::1])")
def _learn(ecg_mv: Samples, mean_mv: Wave) -> None:
    """If the mark has gone to another deflection, the mean slides after it first."""
    for value_mv in ecg_mv:
        if not math.isfinite(value_mv):
            return
    core_mv, best_fit, slide = mean_mv[MARGIN - _REACH : MARGIN + _REACH + 1], _FAMILIAR, 0
    for lag in range(-_REACH, _REACH + 1):
        fit = _correlation(core_mv, ecg_mv[MARGIN - _REACH + lag :])
        if fit > best_fit:
            best_fit, slide = fit, lag if abs(lag) > _SAME_DEFLECTION else 0
    old_mv = mean_mv.copy()
    for index in range(len(mean_mv)):
        kept_mv = old_mv[min(max(index - slide, 0), 2 * MARGIN)]
        mean_mv[index] = kept_mv + (ecg_mv[index] - kept_mv) / _MEMORY_BEATS


@kernel("f8(f8[::1])")
def _apex(qrs_mv: Wave) -> float:
    """From the middle to the first large deflection; to a point between two that rival."""
    offsets, sizes, count = np.empty(2 * _REACH + 1), np.empty(2 * _REACH + 1), 0
    for index in range(MARGIN - _REACH, MARGIN + _REACH + 1):
        before, after = qrs_mv[index] - qrs_mv[index - 1], qrs_mv[index] - qrs_mv[index + 1]
        if before * after > 0:
            sign, rise, fall = np.sign(before), 0.0, 0.0
            for step in range(1, _FLANK + 1):
                rise = max(rise, sign * (qrs_mv[index] - qrs_mv[index - step]))
                fall = max(fall, sign * (qrs_mv[index] - qrs_mv[index + step]))
            offsets[count] = index - MARGIN + 0.5 * (before - after) / (before + after)
            sizes[count] = min(rise, fall)
            count += 1
    apex = 0.0
    for preference in (1.0, 2.0):  # first the largest, then an earlier one that is near its size
        total, moment = 1e-300, 0.0
        for turn in range(count):
            earliness = min(max((apex - offsets[turn]) / _HALVING, -1), 1)
            weight = (sizes[turn] * preference**earliness) ** 4
            total += weight
            moment += weight * offsets[turn]
        apex = moment / total
    return apex
