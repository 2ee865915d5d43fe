"""Elnaggar 2021: each selected beat as a six-channel Morlet image, and a small CNN."""

from functools import cache, partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from ....stream.events import MOTION, Samples
from ....stream.filters import BEAT_BAND
from ....stream.tick import Tick
from ....stream.transforms.cwt import FilterBank, wavelet_bank
from ..recipe import Extractor, LearningRate, NetworkLearner, Recipe, Window
from .images import stretched, unit_range

_SCALES, _COLUMNS = 25, 120


class BeatCnn(Recipe):
    channels: ClassVar = ("ecg", *MOTION)
    fit_parameters: ClassVar = frozenset({"filters", "epochs", "learning_rate"})
    min_signal_s: ClassVar = 3.0

    filters: Annotated[int, Field(ge=1, le=256)] = 64
    epochs: PositiveInt = 30
    learning_rate: LearningRate = 8e-5

    def extractor(self) -> Extractor:
        return _BeatImages()

    def learner(self) -> NetworkLearner:
        from .networks import elnaggar_cnn

        build = partial(elnaggar_cnn, filters=self.filters)
        return NetworkLearner(build, self.epochs, self.learning_rate)


@cache
def _morlet_bank() -> FilterBank:
    return wavelet_bank(np.geomspace(65, 1, _SCALES), BEAT_BAND.rate_hz)


class _BeatImages(Extractor):
    def __init__(self) -> None:
        self._bank = _morlet_bank()

    def push(self, tick: Tick) -> list[Window]:
        return [
            Window(beat.cycle.start_s, beat.cycle.end_s, self._image(beat.samples))
            for beat in tick.beats
            if beat.selected and beat.channels == MOTION
        ]

    def _image(self, samples: Samples) -> Samples:
        return unit_range(stretched(self._bank(samples), _COLUMNS))
