"""The checks on an ECG's rate and samples that the R-peak detector and the conditioner share."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import PrecordiaError

_LOWEST_HZ, _HIGHEST_HZ = 95, 2100  # 5% beyond the stated range, for drifting clocks


def checked_rate(rate_hz: float) -> float:
    """Return the rate, or raise `PrecordiaError` if an ECG cannot be analysed at it."""
    if not (isinstance(rate_hz, Real) and _LOWEST_HZ <= float(rate_hz) <= _HIGHEST_HZ):
        raise PrecordiaError(f"R-peaks need an ECG sampled at 100 to 2,000 Hz, not {rate_hz}")
    return float(rate_hz)


def checked_samples(samples_mv: ArrayLike) -> NDArray[np.float64]:
    """Return a contiguous array, or raise `PrecordiaError` if the samples are not one lead."""
    try:
        samples = np.ascontiguousarray(samples_mv, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise PrecordiaError(f"ECG samples must be numbers: {error}") from error
    if samples.ndim != 1:
        raise PrecordiaError(f"ECG samples must be one lead, not of shape {samples.shape}")
    return samples
