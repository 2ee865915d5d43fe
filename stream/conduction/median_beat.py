"""The median beat of one ECG lead, on which the waves' boundaries are found.

The median keeps whatever recurs at a fixed time from the QRS complex. Noise, fibrillatory waves and
P waves that are not conducted all cancel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..kernels import inlined, kernel

RATE_HZ = 250
# A beat runs from 0.52 s before its mark to 0.76 s after, which holds a PR interval of 0.45 s and a
# QT interval of 0.7 s.
BEFORE, LENGTH = 130, 320
# The detector's mark may lie on another deflection of the QRS, up to this many samples away.
REACH = 12
MIN_BEATS = 4

# The band that every sensor from 125 Hz up can give, so that all of them measure alike.
_BAND = ZeroPhaseFilter(RATE_HZ, None, 40, order=4)
_QRS = 25  # Beats are compared over this many samples on each side of the mark.
_MIN_CORRELATION = 0.85
_CUT = np.arange(-BEFORE - REACH, LENGTH - BEFORE + REACH)

Indices = NDArray[np.int64]


class MedianBeat(NamedTuple):
    """The median of the beats of the dominant shape, with the mark at sample `BEFORE`."""

    wave_mv: Samples
    spread_mv: Samples  # This is the beats' median distance from the wave.
    members: NDArray[np.bool_]  # These of the given beats have the dominant shape.
    shifts: Indices  # Each given beat was aligned by moving its mark this many samples later.


def cut_beats(ecg_mv: Samples, marks: Indices) -> tuple[Samples, NDArray[np.bool_]]:
    """Cut and filter the beats of an ECG at `RATE_HZ`, and say which marks had a whole beat."""
    indices = marks[:, np.newaxis] + _CUT
    beats_mv = ecg_mv.take(indices, mode="clip")
    is_whole = (indices[:, 0] >= 0) & (indices[:, -1] < len(ecg_mv))
    is_whole &= np.isfinite(beats_mv).all(axis=1)
    return _BAND(beats_mv[is_whole]), is_whole


def median_beat(beats_mv: Samples) -> MedianBeat | None:
    """Align beats from `cut_beats` and take their median. None unless most have one shape."""
    if len(beats_mv) < MIN_BEATS:
        return None
    shifts, correlations = _align(beats_mv)
    members = correlations >= _MIN_CORRELATION
    if members.sum() < max(MIN_BEATS, len(beats_mv) / 2):
        return None
    wave_mv, spread_mv = _median_and_spread(beats_mv[members], shifts[members])
    return MedianBeat(wave_mv, spread_mv, members, shifts)


@inlined
def _standardise(piece: Samples, out: Samples) -> None:
    mean, energy = piece.sum() / len(piece), np.float32(1e-20)
    for index in range(len(piece)):
        out[index] = piece[index] - mean
        energy += out[index] * out[index]
    for index in range(len(piece)):
        out[index] /= np.sqrt(energy)


@kernel("Tuple((i8[::1], f8[::1]))(f4[:, ::1])", reorder=True)
def _align(beats_mv: Samples) -> tuple[Indices, NDArray[np.float64]]:
    """Return each beat's best shift against the most typical QRS, and its correlation there."""
    count, first, width = len(beats_mv), REACH + BEFORE - _QRS, 2 * _QRS
    shapes = np.empty((count, width), dtype=np.float32)
    for beat in range(count):
        _standardise(beats_mv[beat, first : first + width], shapes[beat])
    total = shapes.sum(axis=0)
    typical = shapes[(shapes * total).sum(axis=1).argmax()]
    shifts, correlations = np.zeros(count, dtype=np.int64), np.full(count, -1.0)
    for beat in range(count):
        for shift in range(-REACH, REACH + 1):
            piece = beats_mv[beat, first + shift : first + shift + width]
            level = square = product = 0.0
            for index in range(width):
                value = np.float64(piece[index] - piece[0])
                level += value
                square += value * value
                product += value * typical[index]
            correlation = product / math.sqrt(square - level * level / width + 1e-20)
            if correlation > correlations[beat]:
                shifts[beat], correlations[beat] = shift, correlation
    return shifts, correlations


@inlined
def _column_medians(rows: Samples) -> Samples:
    """Sort all columns at once by exchanges of neighbouring rows, which vectorises."""
    ordered, count = rows.copy(), len(rows)
    for sweep in range(count):
        for row in range(sweep % 2, count - 1, 2):
            lower, upper = ordered[row], ordered[row + 1]
            for index in range(LENGTH):
                a, b = lower[index], upper[index]
                lower[index] = a if a < b else b
                upper[index] = b if a < b else a
    return (ordered[(count - 1) // 2] + ordered[count // 2]) * np.float32(0.5)


@kernel("UniTuple(f4[::1], 2)(f4[:, ::1], i8[::1])", reorder=True)
def _median_and_spread(beats_mv: Samples, shifts: Indices) -> tuple[Samples, Samples]:
    """Baseline wander is removed as each beat's straight-line departure from the mean beat.

    A high-pass filter would do that too, but it would also bend the ST segment and the T wave.
    """
    rows = np.empty((len(beats_mv), LENGTH), dtype=np.float32)
    for beat in range(len(rows)):
        piece = beats_mv[beat, REACH + shifts[beat] : REACH + shifts[beat] + LENGTH]
        rows[beat] = piece - piece.sum() / LENGTH
    ramp = np.linspace(-1, 1, LENGTH).astype(np.float32)
    slopes = (rows * ramp).sum(axis=1) / (ramp * ramp).sum()
    slopes -= slopes.sum() / len(slopes)
    for beat in range(len(rows)):
        for index in range(LENGTH):
            rows[beat, index] -= slopes[beat] * ramp[index]
    wave_mv = _column_medians(rows)
    return wave_mv, _column_medians(np.abs(rows - wave_mv))
