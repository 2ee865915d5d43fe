"""A murmur screen for any stethoscope: a small CNN on the rolling wavelet transform."""

from collections.abc import Sequence
from functools import cache, partial
from typing import ClassVar

import numpy as np
from pydantic import PositiveInt

from ....stream.events import Samples
from ....stream.transforms.cwt import FilterBank
from ..recipe import Extractor, LearningRate, NetworkLearner, Recipe
from .windows import SoundWindows

_RATE_HZ = 1000
_BANDS, _LOW_HZ, _HIGH_HZ = 16, 25, 350
_FRAMES, _FRAME = 224, 20  # A window is 4.48 s, at 50 frames a second.
# This is the standard deviation of a wavelet's envelope. It is short so that the first heart sound
# does not smear into systole.
_WIDTH_CYCLES = 0.75
_REACH = 110


class Murmur(Recipe):
    channels: ClassVar = ("pcg",)

    epochs: PositiveInt = 10
    learning_rate: LearningRate = 6e-3

    def extractor(self) -> Extractor:
        length = _FRAMES * _FRAME + 2 * _REACH
        return SoundWindows(partial(_scalogram, _morlet_bank()), length, _RATE_HZ, _HIGH_HZ)

    def learner(self) -> NetworkLearner:
        from .networks import MurmurNetwork, augment_scalograms

        return NetworkLearner(
            lambda _, classes: MurmurNetwork(_BANDS, classes),
            self.epochs,
            self.learning_rate,
            batch_size=48,
            weight_decay=0.05,
            one_cycle=True,
            augment=augment_scalograms,
        )

    def subject_score(self, recording_scores: Sequence[float]) -> float:
        """A murmur counts if it is heard at any one place on the chest."""
        return max(recording_scores)


@cache
def _morlet_bank() -> FilterBank:
    """Build complex Morlet wavelets of equal gain, a third as long as PyWavelets' own."""
    lags_s = np.arange(-_REACH, _REACH + 1) / _RATE_HZ
    cycles = np.outer(np.geomspace(_LOW_HZ, _HIGH_HZ, _BANDS), lags_s)
    gaussians = np.exp(-0.5 * (cycles / _WIDTH_CYCLES) ** 2)
    gaussians /= gaussians.sum(axis=1, keepdims=True)
    wavelets = gaussians * np.exp(2j * np.pi * cycles)
    return FilterBank(wavelets - gaussians * wavelets.sum(axis=1, keepdims=True))


def _scalogram(bank: FilterBank, sound: Samples) -> Samples:
    """Return the log power relative to its mean, shaped (band, frame)."""
    parts = bank.rolling(sound).view(np.float32).reshape(_BANDS, _FRAMES, -1)
    power = np.einsum("bfs,bfs->bf", parts, parts)
    return np.log(power / power.mean() + np.float32(1e-9))
