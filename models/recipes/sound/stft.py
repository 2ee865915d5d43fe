"""Kucharski 2019: a CNN on the 640–876 Hz band of a four-second spectrogram."""

from typing import Annotated, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from ....stream.events import Samples
from ..recipe import Examples, Extractor, Fitted, Recipe
from .windows import SoundWindows

_RATE_HZ = 2000
_LENGTH, _FRAME, _SHIFT = 8000, 500, 50
_LOW_HZ, _HIGH_HZ = 640, 876
_FLOOR = 1e-12  # the paper's least value becomes 0, which has no logarithm


class SoundStft(Recipe):
    fit_parameters: ClassVar = frozenset({"epochs", "learning_rate"})

    epochs: Annotated[int, Field(ge=1)] = 20
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 1e-3

    @property
    def channels(self) -> tuple[str, ...]:
        return ("pcg",)

    def extractor(self) -> Extractor:
        return SoundWindows(spectrogram_band, _LENGTH, _RATE_HZ, _HIGH_HZ)

    def fit(self, examples: Examples, seed: int) -> Fitted:
        from ...learners.network import fit_network
        from .paper_network import spectrogram_cnn

        return fit_network(
            lambda: spectrogram_cnn(examples),
            examples,
            seed,
            epochs=self.epochs,
            learning_rate=self.learning_rate,
        )


def spectrogram_band(sound: Samples) -> Samples:
    """The paper's image, shaped (1, 60 frequencies, 151 frames)."""
    frames = sliding_window_view(sound, _FRAME)[::_SHIFT] * np.hanning(_FRAME + 1)[:-1]
    power = np.abs(np.fft.rfft(frames).T) ** 2
    band = power[_LOW_HZ * _FRAME // _RATE_HZ : _HIGH_HZ * _FRAME // _RATE_HZ + 1]
    return np.log10((band - power.min()) / power.max() + _FLOOR, dtype=np.float32)[np.newaxis]
