"""Whether an ECG's electrodes are on the skin."""

import numpy as np

from ..events import Samples
from ..kernels import kernel

_STUCK_S = 0.8  # a coarse converter repeats a living baseline for less than this


def is_stuck(samples_mv: Samples, rate_hz: float) -> bool:
    """Whether the signal holds one value, anywhere, for longer than a body allows."""
    return _longest_run(np.ascontiguousarray(samples_mv)) >= _STUCK_S * rate_hz


@kernel("i8(f4[::1])")
def _longest_run(samples: Samples) -> int:
    longest = run = 1
    for index in range(1, len(samples)):
        run = run + 1 if samples[index] == samples[index - 1] else 1
        longest = max(longest, run)
    return longest
