"""A murmur screen for any stethoscope: a small CNN on the rolling wavelet transform."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ....stream.events import Samples
from ....stream.transforms.cwt import FilterBank
from ..recipe import Examples, Extractor, Fitted, Recipe
from .windows import SoundWindows

_RATE_HZ = 1000
_BANDS, _LOW_HZ, _HIGH_HZ = 16, 25, 350
_FRAMES, _FRAME = 224, 20  # 4.48 s at 50 frames a second
# The wavelets' deviation in cycles: brief, so that the first sound does not smear into systole.
_WIDTH_CYCLES = 0.75
_REACH = 110


class Murmur(Recipe):
    fit_parameters: ClassVar = frozenset({"epochs", "learning_rate"})

    epochs: Annotated[int, Field(ge=1)] = 10
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 6e-3

    @property
    def channels(self) -> tuple[str, ...]:
        return ("pcg",)

    def extractor(self) -> Extractor:
        length = _FRAMES * _FRAME + 2 * _REACH
        return SoundWindows(partial(_scalogram, _morlet_bank()), length, _RATE_HZ, _HIGH_HZ)

    def fit(self, examples: Examples, seed: int) -> Fitted:
        from ...learners.network import fit_network
        from .murmur_network import MurmurNetwork, vary

        return fit_network(
            lambda: MurmurNetwork(_BANDS, examples.class_count),
            examples,
            seed,
            epochs=self.epochs,
            learning_rate=self.learning_rate,
            batch_size=48,
            weight_decay=0.05,
            one_cycle=True,
            augment=vary,
        )

    def subject_score(self, recording_scores: Sequence[float]) -> float:
        """A murmur counts if it is heard at any one place on the chest."""
        return max(recording_scores)


@cache
def _morlet_bank() -> FilterBank:
    """Complex Morlet wavelets of equal gain. PyWavelets' reach three times as far, for nothing."""
    lags_s = np.arange(-_REACH, _REACH + 1) / _RATE_HZ
    cycles = np.outer(np.geomspace(_LOW_HZ, _HIGH_HZ, _BANDS), lags_s)
    bells = np.exp(-0.5 * (cycles / _WIDTH_CYCLES) ** 2)
    bells /= bells.sum(axis=1, keepdims=True)
    wavelets = bells * np.exp(2j * np.pi * cycles)
    return FilterBank(wavelets - bells * wavelets.sum(axis=1, keepdims=True))


def _scalogram(bank: FilterBank, sound: Samples) -> Samples:
    """Log power relative to its mean, shaped (band, frame)."""
    parts = bank.rolling(sound).view(np.float32).reshape(_BANDS, _FRAMES, -1)
    power = np.einsum("bfs,bfs->bf", parts, parts)
    return np.log(power / power.mean() + np.float32(1e-9))
