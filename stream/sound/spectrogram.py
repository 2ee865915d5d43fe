"""The short-time spectra by which a stethoscope's sound is judged and segmented."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..events import Samples

Spectra = NDArray[np.complex64]

RATE_HZ = 1000
# Spectra of 64 ms are taken 50 times a second, in 24 bins from 31 to 391 Hz.
FRAME, HOP = 64, 20
BINS = np.arange(2, 26)
# These are the edges of four bands, in bins: about 25–55, 55–100, 100–200 and 200–400 Hz.
BAND_EDGES = np.array([2, 4, 7, 13, 26])
IN_BAND = np.repeat(np.eye(4, dtype=np.float32), np.diff(BAND_EDGES), axis=1)

# For so few bins a matrix product is quicker than an FFT. Columns alternate cosine and sine.
_DFT_BASIS = np.exp(2j * np.pi * np.outer(np.arange(FRAME), BINS) / FRAME)
_DFT_MATRIX = (_DFT_BASIS * np.hanning(FRAME)[:, np.newaxis]).astype(np.complex64).view(np.float32)
_BAND_MEAN = (IN_BAND / IN_BAND.sum(axis=1, keepdims=True)).T
_PHASE_LAG = 2  # Frames this far apart barely overlap, so noise has unrelated phases in them.


def pre_emphasise(sound: Samples) -> Samples:
    """Difference a sound, and scale it to a peak of 1 unless it is silent.

    Differencing flattens a heart sound's falling spectrum, so low bins do not leak upwards.
    """
    slope = np.diff(sound).astype(np.float32, copy=False)
    slope /= np.abs(slope).max() or 1
    return slope


def short_time_spectra(slope: Samples) -> Spectra:
    """Transform a pre-emphasised sound at `RATE_HZ`. The result is shaped (frame, bin)."""
    frames = np.ascontiguousarray(sliding_window_view(slope, FRAME)[::HOP])
    return (frames @ _DFT_MATRIX).view(np.complex64)


def frame_time_s(frame: float) -> float:
    """Return the time of a frame's middle, from the start of the sound."""
    return (frame * HOP + FRAME / 2) / RATE_HZ


def spectral_features(spectra: Spectra) -> Samples:
    """Return each bin's relative magnitude and each band's tonality, shaped (…, frame, feature).

    Tonality is the cosine of the phase's second difference over time. It is 1 for a held note,
    whose phase advances evenly, and averages 0 for noise.
    """
    magnitude = np.abs(spectra) + np.float32(1e-9)
    phase, lag = spectra * (1 / magnitude), _PHASE_LAG
    advance = phase[..., lag:, :] * phase[..., :-lag, :].conj()
    tonality = np.zeros_like(magnitude)
    tonality[..., lag:-lag, :] = (advance[..., lag:, :] * advance[..., :-lag, :].conj()).real
    magnitude /= magnitude.mean(axis=(-2, -1), keepdims=True)
    return np.concatenate([magnitude, tonality @ _BAND_MEAN], axis=-1)
