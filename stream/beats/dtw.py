"""Exact dynamic time warping in a band, of one beat against many at once."""

import numpy as np

from ..events import Samples
from ..kernels import inlined, kernel

# Beats compared at once. As a constant it lets the compiler unroll, and prove that the cells a
# step reads and writes do not overlap: five times faster than a loop of unknown length.
_LANES = 64


def dtw_to_many(beat: Samples, others: Samples, band: int) -> Samples:
    """Distances from `beat` to each column of `others`, which is (sample, beat).

    A path matches samples fewer than `band` apart, and its distance is the root of its summed
    squared differences.
    """
    count = others.shape[1]
    if count == _LANES:
        return _warp(beat, others.ravel(), band)
    padded = np.pad(others, ((0, 0), (0, -count % _LANES)))
    blocks = np.hsplit(padded, padded.shape[1] // _LANES)
    return np.concatenate([_warp(beat, block.ravel(), band) for block in blocks])[:count]


@inlined
def _least(first: float, second: float) -> float:
    return first if first < second else second


@kernel("f4[::1](f4[::1], f4[::1], i8)", reorder=True)
def _warp(beat: Samples, others: Samples, band: int) -> Samples:
    """The innermost loop runs across beats: it has no dependency, so it vectorises.

    One row of the band is stored, indexed by offset from the diagonal and updated in place.
    Indices are unsigned to spare the check for wrap-around.
    """
    length, lanes = len(beat), np.uint64(_LANES)
    cost = np.full((2 * band + 1) * _LANES, np.inf, dtype=np.float32)
    diagonal = cost[band * _LANES : (band + 1) * _LANES]
    diagonal[:] = 0
    for row in range(length):
        value = beat[row]
        for column in range(max(0, row - band + 1), min(length, row + band)):
            cells = np.uint64((column - row + band) * _LANES)
            samples = np.uint64(column * _LANES)
            for lane in range(lanes):
                cell = cells + lane
                cheapest = _least(_least(cost[cell], cost[cell + lanes]), cost[cell - lanes])
                difference = value - others[samples + lane]
                cost[cell] = cheapest + difference * difference
    return np.sqrt(diagonal)
