"""Online R-peak detection."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import PrecordiaError
from ..kernels import kernel

_LEVEL, _LAST_BEAT, _PEAK, _PEAK_AT, _FINITE_SINCE = range(5)


class RPeakDetector:
    """Finds R-peaks in one ECG lead as its samples arrive."""

    def __init__(self, rate_hz: float) -> None:
        if not 95 <= rate_hz <= 2100:
            raise PrecordiaError(f"an ECG needs a rate of 100 to 2,000 Hz, not {rate_hz:g} Hz")
        self.rate_hz = float(rate_hz)
        self._recent = np.zeros(int(0.5 * rate_hz))
        self._state = np.array([0.0, -rate_hz, 0.0, 0.0, 0.0])
        self._count = 0

    def push(self, samples_mv: ArrayLike) -> NDArray[np.int64]:
        """Take the next samples; return new R-peaks as indices from the stream's start."""
        samples = np.array(samples_mv, dtype=np.float64)
        first, self._count = self._count, self._count + len(samples)
        return _scan(samples, first, self.rate_hz, self._recent, self._state)

    def flush(self) -> NDArray[np.int64]:
        """Return the R-peaks that are still undecided at the stream's end."""
        return self.push([np.nan])


@kernel("i8[::1](f8[::1], i8, f8, f8[::1], f8[::1])")
def _scan(
    samples: NDArray[np.float64],
    first: int,
    rate_hz: float,
    recent: NDArray[np.float64],
    state: NDArray[np.float64],
) -> NDArray[np.int64]:
    peaks, found = np.empty(len(samples) // 10 + 2, np.int64), 0
    size, lag = len(recent), round(0.025 * rate_hz)
    for now in range(first, first + len(samples)):
        value = recent[now % size] = samples[now - first]
        state[_LEVEL] *= 1 - 0.25 / rate_hz
        if not np.isfinite(value):
            state[_FINITE_SINCE] = now + 1
        elif now - state[_FINITE_SINCE] >= 2 * lag:
            bend = abs(2 * recent[(now - lag) % size] - value - recent[(now - 2 * lag) % size])
            if bend > state[_PEAK]:
                state[_PEAK], state[_PEAK_AT] = bend, now - lag
        if now - state[_PEAK_AT] > 0.22 * rate_hz or not np.isfinite(value):
            clear = state[_PEAK_AT] - state[_LAST_BEAT] > 0.2 * rate_hz
            if clear and state[_PEAK] > max(0.45 * state[_LEVEL], 1e-9):
                state[_LEVEL] += 0.4 * (state[_PEAK] - state[_LEVEL])
                peaks[found] = state[_LAST_BEAT] = int(state[_PEAK_AT])
                found += 1
            state[_PEAK] = 0
    return peaks[:found]
