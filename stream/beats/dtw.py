"""Exact dynamic time warping (DTW) in a Sakoe-Chiba band, of one beat against many at once."""

import numpy as np

from ..events import Samples
from ..kernels import inlined, kernel

# The number of beats that are compared at once. Because it is a constant, the compiler can unroll
# the loop and prove that its reads and writes do not overlap, which makes it five times faster.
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
def _minimum(first: float, second: float) -> float:
    return first if first < second else second


@kernel("f4[::1](f4[::1], f4[::1], i8)", reorder=True)
def _warp(beat: Samples, others: Samples, band: int) -> Samples:
    """Compute the distances to `_LANES` beats, whose samples are interleaved in `others`.

    The innermost loop runs across beats, which are independent, so it vectorises. One row of the
    band is stored, indexed by its offset from the diagonal and updated in place. Indices are
    unsigned so that Numba emits no check for negative ones.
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
                cheapest = _minimum(_minimum(cost[cell], cost[cell + lanes]), cost[cell - lanes])
                difference = value - others[samples + lane]
                cost[cell] = cheapest + difference * difference
    return np.sqrt(diagonal)
