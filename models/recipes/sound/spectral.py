"""Kucharski 2019: a CNN on the 640–876 Hz band of a spectrogram, and the paper's FFT baselines."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, PositiveInt

from ....stream.events import Samples
from ..recipe import EstimatorLearner, Extractor, LearningRate, NetworkLearner, Recipe
from .windows import SoundWindows

_RATE_HZ = 2000
_LOW_HZ, _HIGH_HZ, _WHOLE_HIGH_HZ = 640, 876, 840
# The window is a little under eight seconds, so that a recording of exactly that length has one.
_WHOLE_LENGTH, _WHOLE_PADDED = 15_800, 16_000
_BEAT_SEARCH, _BEAT_LENGTH, _BEAT_PADDED = 4000, 1000, 2048
_STFT_LENGTH, _FRAME, _SHIFT = 8000, 500, 50
_FLOOR = 1e-12  # The paper's scaling makes the smallest value 0, which has no logarithm.


class SoundFft(Recipe):
    """A band of the spectrum of eight seconds, or of one beat, for an MLP or a random forest."""

    channels: ClassVar = ("pcg",)
    fit_parameters: ClassVar = frozenset({"epochs", "learning_rate", "trees"})

    method: Literal["mlp", "forest", "beat-mlp"] = "mlp"
    epochs: PositiveInt = 20
    learning_rate: LearningRate = 3e-4
    trees: Annotated[int, Field(ge=1, le=1000)] = 100

    def extractor(self) -> Extractor:
        if self.method == "beat-mlp":
            return SoundWindows(beat_spectrum, _BEAT_SEARCH, _RATE_HZ, _HIGH_HZ)
        return SoundWindows(whole_spectrum, _WHOLE_LENGTH, _RATE_HZ, _WHOLE_HIGH_HZ)

    def learner(self) -> NetworkLearner | EstimatorLearner:
        if self.method == "forest":
            from sklearn.ensemble import RandomForestClassifier

            return EstimatorLearner(RandomForestClassifier(self.trees))
        from .networks import beat_mlp, whole_mlp

        build = whole_mlp if self.method == "mlp" else beat_mlp
        return NetworkLearner(build, self.epochs, self.learning_rate)


def whole_spectrum(sound: Samples) -> Samples:
    return _log_spectrum(sound, _WHOLE_PADDED, _WHOLE_HIGH_HZ)


def beat_spectrum(sound: Samples) -> Samples:
    """Use the loudest half second, in place of the systole that the paper cut out by hand."""
    running = np.cumsum(np.abs(np.diff(sound)), dtype=np.float64)
    first = int((running[_BEAT_LENGTH:] - running[:-_BEAT_LENGTH]).argmax()) + 1
    return _log_spectrum(sound[first : first + _BEAT_LENGTH], _BEAT_PADDED, _HIGH_HZ)


def _log_spectrum(sound: Samples, padded: int, high_hz: int) -> Samples:
    """Return the log magnitudes from 640 Hz to `high_hz`, relative to the whole sound."""
    magnitudes = np.abs(np.fft.rfft(sound, padded)) / np.linalg.norm(sound)
    band = magnitudes[math.ceil(_LOW_HZ * padded / _RATE_HZ) : high_hz * padded // _RATE_HZ]
    return np.log10(band + 1e-9, dtype=np.float32)


class SoundStft(Recipe):
    """A band of a four-second spectrogram, for a CNN."""

    channels: ClassVar = ("pcg",)

    epochs: PositiveInt = 20
    learning_rate: LearningRate = 1e-3

    def extractor(self) -> Extractor:
        return SoundWindows(spectrogram_band, _STFT_LENGTH, _RATE_HZ, _HIGH_HZ)

    def learner(self) -> NetworkLearner:
        from .networks import spectrogram_cnn

        return NetworkLearner(spectrogram_cnn, self.epochs, self.learning_rate)


def spectrogram_band(sound: Samples) -> Samples:
    """Return the paper's image, shaped (1, 60 frequencies, 151 frames)."""
    frames = sliding_window_view(sound, _FRAME)[::_SHIFT] * np.hanning(_FRAME + 1)[:-1]
    power = np.abs(np.fft.rfft(frames).T) ** 2
    band = power[_LOW_HZ * _FRAME // _RATE_HZ : _HIGH_HZ * _FRAME // _RATE_HZ + 1]
    return np.log10((band - power.min()) / power.max() + _FLOOR, dtype=np.float32)[np.newaxis]
