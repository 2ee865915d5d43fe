"""Kucharski 2019's baselines: a band of the spectrum of eight seconds, or of one beat."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ....stream.events import Samples
from ..recipe import Examples, Extractor, Fitted, Recipe
from .windows import SoundWindows

_RATE_HZ = 2000
_LOW_HZ, _WHOLE_HIGH_HZ, _BEAT_HIGH_HZ = 640, 840, 876
# A little is left to padding, so that a recording of exactly eight seconds has a window.
_WHOLE_LENGTH, _WHOLE_PADDED = 15_800, 16_000
_BEAT_SEARCH, _BEAT_LENGTH, _BEAT_PADDED = 4000, 1000, 2048


class SoundFft(Recipe):
    fit_parameters: ClassVar = frozenset({"epochs", "learning_rate", "trees"})

    method: Literal["mlp", "forest", "beat-mlp"] = "mlp"
    epochs: Annotated[int, Field(ge=1)] = 20
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 3e-4
    trees: Annotated[int, Field(ge=1, le=1000)] = 100

    @property
    def channels(self) -> tuple[str, ...]:
        return ("pcg",)

    def extractor(self) -> Extractor:
        if self.method == "beat-mlp":
            return SoundWindows(beat_spectrum, _BEAT_SEARCH, _RATE_HZ, _BEAT_HIGH_HZ)
        return SoundWindows(whole_spectrum, _WHOLE_LENGTH, _RATE_HZ, _WHOLE_HIGH_HZ)

    def fit(self, examples: Examples, seed: int) -> Fitted:
        if self.method == "forest":
            return self._fit_forest(examples, seed)
        from ...learners.network import fit_network
        from .paper_network import beat_mlp, whole_mlp

        build = whole_mlp if self.method == "mlp" else beat_mlp
        return fit_network(
            lambda: build(examples),
            examples,
            seed,
            epochs=self.epochs,
            learning_rate=self.learning_rate,
        )

    def _fit_forest(self, examples: Examples, seed: int) -> Fitted:
        from sklearn.ensemble import RandomForestClassifier

        from ...learners.estimator import FittedEstimator

        forest = RandomForestClassifier(self.trees, random_state=seed)
        return FittedEstimator(forest.fit(examples.features, examples.labels, examples.weights()))


def whole_spectrum(sound: Samples) -> Samples:
    return _log_spectrum(sound, _WHOLE_PADDED, _WHOLE_HIGH_HZ)


def beat_spectrum(sound: Samples) -> Samples:
    """Of the loudest half second, which stands in for the systole that the paper cut by hand."""
    running = np.cumsum(np.abs(np.diff(sound)), dtype=np.float64)
    first = int((running[_BEAT_LENGTH:] - running[:-_BEAT_LENGTH]).argmax()) + 1
    return _log_spectrum(sound[first : first + _BEAT_LENGTH], _BEAT_PADDED, _BEAT_HIGH_HZ)


def _log_spectrum(sound: Samples, padded: int, high_hz: int) -> Samples:
    """From 640 Hz up to `high_hz`, relative to the whole sound's level."""
    magnitudes = np.abs(np.fft.rfft(sound, padded)) / np.linalg.norm(sound)
    band = magnitudes[math.ceil(_LOW_HZ * padded / _RATE_HZ) : high_hz * padded // _RATE_HZ]
    return np.log10(band + 1e-9, dtype=np.float32)
