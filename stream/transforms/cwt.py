"""The continuous wavelet transform as a fixed filter bank, applied by one batched FFT."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

from ..events import Samples

Coefficients = NDArray[Any]  # float32, or complex64 for a complex wavelet

# FFT sizes are rounded up to these times a power of two: all quick, and few enough to cache.
_SIZE_FACTORS = (4, 5, 6, 7)


class FilterBank:
    """Convolves signals with `kernels`, shaped (scale, lag) with lag 0 in the middle column."""

    def __init__(self, kernels: Coefficients) -> None:
        self.reach = kernels.shape[1] // 2
        self._is_complex = np.iscomplexobj(kernels)
        self._kernels = kernels.astype(np.complex64 if self._is_complex else np.float32)
        self._spectra: dict[int, Coefficients] = {}

    def __call__(self, samples: Samples) -> Coefficients:
        """Transform (…, sample) into (…, scale, sample), with zeros beyond both ends."""
        length = samples.shape[-1]
        # Lags longer than the signal meet only zeros, so a beat needs little of a slow wavelet.
        return self._circular(samples, length + min(length, self.reach))[..., :length]

    def rolling(self, samples: Samples) -> Coefficients:
        """Transform a piece of a stream that has `reach` extra samples on each side.

        The result leaves those out, and equals that part of the whole stream's transform.
        """
        length = samples.shape[-1]
        return self._circular(samples, length)[..., self.reach : length - self.reach]

    def _circular(self, samples: Samples, least_size: int) -> Coefficients:
        size = _fft_size(least_size)
        forward, inverse = (fft.fft, fft.ifft) if self._is_complex else (fft.rfft, fft.irfft)
        if size not in self._spectra:
            reach = min(self.reach, (size - 1) // 2)
            lags = np.arange(-reach, reach + 1)
            wrapped = np.zeros((len(self._kernels), size), dtype=self._kernels.dtype)
            wrapped[:, lags] = self._kernels[:, self.reach + lags]
            self._spectra[size] = np.asarray(forward(wrapped))
        spectrum = np.asarray(forward(np.asarray(samples, dtype=np.float32), size))
        product = spectrum[..., np.newaxis, :] * self._spectra[size]
        return np.asarray(inverse(product, size, overwrite_x=True))


def wavelet_bank(
    frequencies_hz: Sequence[float] | NDArray[np.float64], rate_hz: float, wavelet: str = "morl"
) -> FilterBank:
    """The bank that equals `pywt.cwt` at these frequencies: its response to an impulse."""
    scales = pywt.frequency2scale(wavelet, np.asarray(frequencies_hz) / rate_hz)
    shape: Any = pywt.ContinuousWavelet(wavelet)  # pyright: ignore[reportAttributeAccessIssue]
    reach = int(np.ceil(scales.max() * (shape.upper_bound - shape.lower_bound) / 2)) + 2
    impulse = np.zeros(2 * reach + 1)
    impulse[reach] = 1
    return FilterBank(pywt.cwt(impulse, scales, wavelet)[0])


def _fft_size(least: int) -> int:
    power = 2 ** max(0, least.bit_length() - 3)
    return next((factor * power for factor in _SIZE_FACTORS if factor * power >= least), 8 * power)
