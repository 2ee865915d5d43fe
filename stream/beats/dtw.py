"""Exact dynamic time warping in a band, of one beat against many at once."""

import numpy as np

from ..events import Samples
from ..kernels import inlined, kernel


@inlined
def _least(first: float, second: float) -> float:
    return first if first < second else second


@kernel("f4[::1](f4[::1], f4[:, ::1], i8)", reorder=True)
def dtw_to_many(beat: Samples, others: Samples, band: int) -> Samples:
    """Distances from `beat` to each column of `others`, which is (sample, beat).

    A path matches samples fewer than `band` apart, and its distance is the root of its summed
    squared differences. The innermost loop runs across beats: it has no dependency, so it
    vectorises. Two rows of the band are all that is stored, and they stay in the L1 cache.
    """
    length, count = others.shape
    above = np.full((2 * band + 1, count), np.inf, dtype=np.float32)
    current = np.full((2 * band + 1, count), np.inf, dtype=np.float32)
    above[band] = 0
    for row in range(length):
        value = beat[row]
        for column in range(max(0, row - band + 1), min(length, row + band)):
            # Cells are indexed by their offset from the diagonal; unsigned, to keep SIMD.
            cell = np.uint64(column - row + band)
            left, right = cell - np.uint64(1), cell + np.uint64(1)
            for other in range(count):
                cheapest = _least(above[cell, other], above[right, other])
                cheapest = _least(cheapest, current[left, other])
                difference = value - others[np.uint64(column), other]
                current[cell, other] = cheapest + difference * difference
        above, current = current, above
    return np.sqrt(above[band])
