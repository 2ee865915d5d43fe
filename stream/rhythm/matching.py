"""Finding where a waveform recurs. Positions are those of a piece's first sample."""

import math

import numpy as np
from numpy.typing import NDArray

from ..events import Samples
from ..kernels import kernel

Positions = NDArray[np.int64]


class Matcher:
    """Correlates every piece of a (row, sample) block, of one length, with the mean of a few."""

    def __init__(self, rows: Samples, length: int) -> None:
        self._rows, self._length = rows, length
        self._gains = _inverse_norms(rows, length)

    def likeness(self, members: Positions) -> Samples:
        """The correlation, -1 to 1, of each piece with the mean of those at `members`."""
        return _correlate(self._rows, self._gains, members, self._length)


@kernel("void(f4[::1], i8[::1])")
def leave_each_out(likeness: Samples, members: Positions) -> None:
    """Replace each member's likeness by that to the mean of the other members.

    Even a piece of noise resembles a mean of which it is a part.
    """
    size = 0.0  # the norm of the members' sum, as each has norm 1
    for member in members:
        size += likeness[member]
    for member in members:
        shared = size * likeness[member]
        likeness[member] = (shared - 1) / math.sqrt(abs(size * size - 2 * shared + 1) + 1e-6)


@kernel("f4[::1](f4[:, ::1], i8)")
def _inverse_norms(rows: Samples, length: int) -> Samples:
    totals = np.zeros(rows.shape[1] + 1)
    for index in range(rows.shape[1]):
        power = 0.0
        for row in range(len(rows)):
            power += rows[row, index] ** 2
        totals[index + 1] = totals[index] + power
    gains = np.empty(len(totals) - length, dtype=np.float32)
    for index in range(len(gains)):
        gains[index] = 1 / math.sqrt(totals[index + length] - totals[index] + 1e-6)
    return gains


@kernel("f4[::1](f4[:, ::1], f4[::1], i8[::1], i8)", reorder=True)
def _correlate(rows: Samples, gains: Samples, members: Positions, length: int) -> Samples:
    result = np.zeros(len(gains), dtype=np.float32)
    energy = 1e-12
    for row in range(len(rows)):
        for lag in range(length):
            shifted, weight = rows[row, lag:], np.float32(0)
            for member in members:
                weight += shifted[member] * gains[member]
            energy += weight * weight
            for index in range(len(result)):
                result[index] += weight * shifted[index]
    scale = np.float32(energy**-0.5)
    for index in range(len(result)):
        result[index] *= gains[index] * scale
    return result


@kernel("i8[::1](f4[::1], i8, i8)")
def highest_peaks(values: Samples, count: int, spacing: int) -> Positions:
    """Up to `count` local maxima that are at least `spacing` apart, the highest first."""
    peaks, left = np.empty(len(values), dtype=np.int64), 0
    for index in range(1, len(values) - 1):
        peaks[left] = index
        left += (values[index] > values[index - 1]) & (values[index] >= values[index + 1])
    chosen, found = np.empty(count, dtype=np.int64), 0
    while left and found < count:
        best, kept = peaks[0], 0
        for index in range(left):
            best = peaks[index] if values[peaks[index]] > values[best] else best
        for index in range(left):
            peaks[kept] = peaks[index]
            kept += abs(peaks[index] - best) >= spacing
        chosen[found], found, left = best, found + 1, kept
    return chosen[:found]


@kernel("f4[::1](f4[::1], i8[::1], i8)")
def rivals(values: Samples, positions: Positions, reach: int) -> Samples:
    """For each position, the highest other local maximum within `reach`, or 0."""
    result = np.zeros(len(positions), dtype=np.float32)
    for which, position in enumerate(positions):
        for index in range(max(1, position - reach), min(len(values) - 1, position + reach)):
            if abs(index - position) > 1 and values[index - 1] < values[index] >= values[index + 1]:
                result[which] = max(result[which], values[index])
    return result
