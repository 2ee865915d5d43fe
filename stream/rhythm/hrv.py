"""Heart-rate variability over normal beats."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels import kernel

WINDOW_S = 300.0
_MIN_DIFFERENCES = 30


@dataclass(frozen=True, slots=True)
class Hrv:
    rmssd_ms: float
    sdnn_ms: float


def variability(rr_s: NDArray[np.float64]) -> Hrv | None:
    """RMSSD and SDNN of consecutive intervals, among which NaN marks a break."""
    differences, rmssd_s, sdnn_s = _moments(rr_s)
    return Hrv(1000 * rmssd_s, 1000 * sdnn_s) if differences >= _MIN_DIFFERENCES else None


@kernel("Tuple((i8, f8, f8))(f8[::1])")
def _moments(rr_s: NDArray[np.float64]) -> tuple[int, float, float]:
    count = differences = 0
    total = squares = steps = 0.0
    for index in range(2, len(rr_s) - 1):
        before, rr, after = rr_s[index - 1], rr_s[index], rr_s[index + 1]
        if abs(rr - before) < 0.2 * before and abs(after - rr) < 0.2 * rr:
            count, total, squares = count + 1, total + rr, squares + rr * rr
            differences, steps = differences + 1, steps + (rr - before) ** 2
    if count < 2:
        return 0, 0.0, 0.0
    variance = max(0.0, squares - total * total / count) / (count - 1)
    return differences, np.sqrt(steps / differences), np.sqrt(variance)
