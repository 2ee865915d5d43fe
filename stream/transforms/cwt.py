"""The continuous wavelet transform (CWT) as a fixed filter bank, applied by one batched FFT.

A bank is made from any PyWavelets wavelet, or from the generalised Morse wavelet (Lilly and
Olhede), which PyWavelets lacks. A wavelet's reach is the number of samples that it extends to
each side of its centre.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

from ..events import Samples

Coefficients = NDArray[Any]  # These are float32, or complex64 for a complex wavelet.

# FFT sizes are rounded up to one of these times a power of two. Such sizes are fast, and there are
# few enough of them to cache the kernels' spectra for each.
_SIZE_FACTORS = (4, 5, 6, 7)

Frequencies = NDArray[np.floating]

# These are MATLAB's defaults for the Morse wavelet: symmetric, with a time-bandwidth product of 60.
GAMMA, BETA = 3.0, 20.0
_REACH_SIGMAS = 4.0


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
        # Lags longer than the signal multiply only zeros, so the padding need not exceed it.
        return self._circular(samples, length + min(length, self.reach))[..., :length]

    def rolling(self, samples: Samples) -> Coefficients:
        """Transform a piece of a stream that has `reach` extra samples on each side.

        The result leaves those out, and equals that part of the whole stream's transform.
        """
        length = samples.shape[-1]
        return self._circular(samples, length)[..., self.reach : length - self.reach]

    def _circular(self, samples: Samples, min_size: int) -> Coefficients:
        size = _fft_size(min_size)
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
    """Build a bank that equals `pywt.cwt` at these frequencies, from its impulse response."""
    scales = pywt.frequency2scale(wavelet, np.asarray(frequencies_hz) / rate_hz)
    shape: Any = pywt.ContinuousWavelet(wavelet)  # pyright: ignore[reportAttributeAccessIssue]
    reach = int(np.ceil(scales.max() * (shape.upper_bound - shape.lower_bound) / 2)) + 2
    impulse = np.zeros(2 * reach + 1)
    impulse[reach] = 1
    return FilterBank(pywt.cwt(impulse, scales, wavelet)[0])


def _fft_size(least: int) -> int:
    power = 2 ** max(0, least.bit_length() - 3)
    return next((factor * power for factor in _SIZE_FACTORS if factor * power >= least), 8 * power)


def morse_response(centres_hz: Frequencies, at_hz: Frequencies, beta: float = BETA) -> Frequencies:
    """Return each Morse wavelet's gain, shaped (centre, frequency).

    It is 2 at the centre and 0 at negative frequencies, so a cosine keeps its amplitude.
    """
    ratio = np.maximum(at_hz / centres_hz[:, np.newaxis], 1e-30)
    return 2 * np.exp(beta * (np.log(ratio) + (1 - ratio**GAMMA) / GAMMA))


def morse_reach(centre_hz: float, rate_hz: float, beta: float = BETA) -> int:
    """Return the number of samples that a Morse wavelet extends to each side."""
    deviation_s = math.sqrt(beta * GAMMA) / (2 * math.pi * centre_hz)
    return math.ceil(_REACH_SIGMAS * deviation_s * rate_hz)


def morse_bank(centres_hz: Frequencies, rate_hz: float, beta: float = BETA) -> FilterBank:
    """Build a complex Morse bank at these frequencies. A lower `beta` is sharper in time."""
    reach = morse_reach(centres_hz.min(), rate_hz, beta)
    gains = morse_response(centres_hz, np.fft.fftfreq(4 * reach, 1 / rate_hz), beta)
    return FilterBank(np.asarray(fft.ifft(gains))[:, np.arange(-reach, reach + 1)])
