"""Online R-peak detection."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import PrecordiaError
from .qrs import judge
from .qrs.slopes import REACH_S, low_pass

_LOWEST_HZ, _HIGHEST_HZ = 95, 2100  # 5% beyond the stated range, for drifting clocks


class RPeakDetector:
    """Finds the R-peaks of one ECG lead as its samples arrive.

    The rate may be 100 to 2,000 Hz. Gain, offset, polarity and chunk size change nothing.
    A clear beat is reported about 250 ms after its R-peak, and every beat within 2 s.
    """

    def __init__(self, rate_hz: float) -> None:
        if not (isinstance(rate_hz, Real) and _LOWEST_HZ <= float(rate_hz) <= _HIGHEST_HZ):
            raise PrecordiaError(f"R-peaks need an ECG sampled at 100 to 2,000 Hz, not {rate_hz}")
        self._rate_hz = float(rate_hz)
        self._taps = low_pass(self._rate_hz)
        self._state, self._waves = judge.start(self._rate_hz)

    @property
    def rate_hz(self) -> float:
        return self._rate_hz

    def push(self, samples_mv: ArrayLike) -> NDArray[np.int64]:
        """Take the next samples, and return new R-peaks as indices from the stream's start.

        NaN and infinity mark gaps, and count as samples.
        """
        try:
            samples = np.ascontiguousarray(samples_mv, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise PrecordiaError(f"ECG samples must be numbers: {error}") from error
        if samples.ndim != 1:
            raise PrecordiaError(f"ECG samples must be one lead, not of shape {samples.shape}")
        return judge.scan(samples, self._taps, self._state, self._waves)

    def flush(self) -> NDArray[np.int64]:
        """Decide the remaining R-peaks as if the stream ended here. Pushing may go on after it."""
        ending = self._state.copy()
        silence = np.full(int((judge.PATIENCE_S + 0.3) * self._rate_hz), np.nan)
        peaks = judge.scan(silence, self._taps, ending, self._waves.copy())
        self._state["earliest_peak"] = ending["earliest_peak"]
        # The filter needs both sides of a peak; without them, the end itself can look like one.
        return peaks[peaks < self._state["sampler"]["received"] - REACH_S * self._rate_hz]
