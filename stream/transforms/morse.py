"""The generalised Morse wavelet (Lilly and Olhede), which PyWavelets lacks."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .cwt import FilterBank

Frequencies = NDArray[np.floating]

# MATLAB's default: symmetric, with a time-bandwidth product of 60.
GAMMA, BETA = 3.0, 20.0
_REACH_DEVIATIONS = 4.0


def morse_response(centres_hz: Frequencies, at_hz: Frequencies, beta: float = BETA) -> Frequencies:
    """Each wavelet's gain, shaped (centre, frequency).

    It is 2 at the centre and 0 at negative frequencies, so a cosine keeps its amplitude.
    """
    ratio = np.maximum(at_hz / centres_hz[:, np.newaxis], 1e-30)
    return 2 * np.exp(beta * (np.log(ratio) + (1 - ratio**GAMMA) / GAMMA))


def morse_reach(centre_hz: float, rate_hz: float, beta: float = BETA) -> int:
    """How many samples a wavelet extends to each side."""
    deviation_s = math.sqrt(beta * GAMMA) / (2 * math.pi * centre_hz)
    return math.ceil(_REACH_DEVIATIONS * deviation_s * rate_hz)


def morse_bank(centres_hz: Frequencies, rate_hz: float, beta: float = BETA) -> FilterBank:
    """The complex transform at these frequencies. A lower `beta` is sharper in time."""
    reach = morse_reach(centres_hz.min(), rate_hz, beta)
    gains = morse_response(centres_hz, np.fft.fftfreq(4 * reach, 1 / rate_hz), beta)
    return FilterBank(np.asarray(fft.ifft(gains))[:, np.arange(-reach, reach + 1)])
