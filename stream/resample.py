"""Band-limited interpolation at any positions: one method for rate change, drift and alignment."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .events import Samples
from .kernels import kernel

_ZERO_CROSSINGS = 12  # each side; with the window below, flat to 0.8 of the lower Nyquist rate
_KAISER_BETA = 7.0
_PHASES = 64


class Resampler:
    """A windowed-sinc interpolator from `source_hz` to about `target_hz`. It has no delay."""

    def __init__(self, source_hz: float, target_hz: float) -> None:
        stretch = max(1.0, source_hz / target_hz)
        # Source samples needed on each side of a position; whole SIMD registers of them.
        self.reach = 4 * int(np.ceil(_ZERO_CROSSINGS * stretch / 4))
        phases = np.linspace(0, 1, _PHASES + 1)[:, np.newaxis]
        lags = np.arange(1 - self.reach, self.reach + 1) - phases
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (lags / self.reach) ** 2)))
        taps = np.sinc(lags / stretch) * window
        # Unit gain at every phase, or gravity would leak into the signal as a ripple.
        self._taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)

    def __call__(
        self, samples: Samples, positions: NDArray[np.float64], origin: int = 0
    ) -> Samples:
        """Values at fractional `positions`, where the first sample is at `origin`.

        NaN where the taps meet a NaN or leave `samples`.
        """
        return _interpolate(np.ascontiguousarray(samples), positions, origin, self._taps)


@lru_cache(maxsize=64)
def shared_resampler(source_hz: int, target_hz: int) -> Resampler:
    return Resampler(source_hz, target_hz)


@kernel("f4[:, ::1](f4[:, ::1], f8[::1], i8, f4[:, ::1])", reorder=True)
def _interpolate(
    samples: Samples, positions: NDArray[np.float64], origin: int, taps: Samples
) -> Samples:
    channels, length = samples.shape
    width = taps.shape[1]
    result = np.full((channels, len(positions)), np.nan, dtype=np.float32)
    weights = np.empty(width, dtype=np.float32)
    for index, position in enumerate(positions):
        whole = np.floor(position)
        first = int(whole) - origin + 1 - width // 2
        if first < 0 or first + width > length:
            continue
        phase = (position - whole) * _PHASES
        row = min(int(phase), _PHASES - 1)
        blend = np.float32(phase - row)
        for tap in range(width):
            weights[tap] = taps[row, tap] + blend * (taps[row + 1, tap] - taps[row, tap])
        for channel in range(channels):
            total = np.float32(0)
            for tap in range(width):
                # An unsigned index avoids the check for negative ones, which would prevent SIMD.
                total += weights[tap] * samples[channel, np.uint64(first + tap)]
            result[channel, index] = total
    return result
