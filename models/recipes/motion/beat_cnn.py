"""Elnaggar 2021: each selected beat as a Morlet image of every axis, and a small CNN."""

from functools import cache, partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from ....stream.events import Samples
from ....stream.filters import BEAT_BAND
from ....stream.tick import MotionBeat, Tick
from ....stream.transforms.cwt import FilterBank, wavelet_bank
from ..recipe import Extractor, LearningRate, NetworkLearner, Recipe, Window
from .axes import ALL_AXES, Axes, chosen_axes
from .images import stretched, unit_range

_SCALES, _COLUMNS = 25, 120


class BeatCnn(Recipe):
    """A wavelet image of each selected beat, for a CNN."""

    fit_parameters: ClassVar = frozenset({"filters", "epochs", "learning_rate"})
    min_signal_s: ClassVar = 3.0

    axes: Axes = ALL_AXES
    filters: Annotated[int, Field(ge=1, le=256)] = 64
    epochs: PositiveInt = 30
    learning_rate: LearningRate = 8e-5

    @property
    def channels(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return ("ecg", *chosen_axes(self.axes))

    def extractor(self) -> Extractor:
        return _BeatImages(chosen_axes(self.axes))

    def learner(self) -> NetworkLearner:
        from .networks import elnaggar_cnn

        build = partial(elnaggar_cnn, filters=self.filters)
        return NetworkLearner(build, self.epochs, self.learning_rate)


@cache
def _morlet_bank() -> FilterBank:
    return wavelet_bank(np.geomspace(65, 1, _SCALES), BEAT_BAND.rate_hz)


class _BeatImages(Extractor):
    def __init__(self, axes: tuple[str, ...]) -> None:
        self._axes = axes
        self._bank = _morlet_bank()

    def push(self, tick: Tick) -> list[Window]:
        return [
            Window(beat.cycle.start_s, beat.cycle.end_s, self._image(beat))
            for beat in tick.beats
            if beat.selected and set(self._axes) <= set(beat.channels)
        ]

    def _image(self, beat: MotionBeat) -> Samples:
        samples = beat.samples[[beat.channels.index(axis) for axis in self._axes]]
        return unit_range(stretched(self._bank(samples), _COLUMNS))
