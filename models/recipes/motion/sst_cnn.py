"""Dehkordi 2021: synchrosqueezed cycles, a 1D CNN for each axis, and their mean."""

from dataclasses import replace
from functools import cache
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ....stream.events import ACC, GYRO, MOTION, Samples
from ....stream.filters import ZeroPhaseFilter
from ....stream.tick import MotionBeat, Tick
from ....stream.transforms.synchrosqueezing import Synchrosqueezer
from ..recipe import Examples, Extractor, Fitted, Recipe, Window
from .images import stretched, unit_range

_AXES = {"all": MOTION, "scg": ACC, "gcg": GYRO}
_BAND = ZeroPhaseFilter(250, 0.5, None, order=5)
_Q_BEFORE_R_S = 0.04
_CYCLES, _CYCLE_SAMPLES = 10, 250
_SCALES, _VOICES = 178, 17  # the lowest 150 then end at 40 Hz, as in the paper
_ROWS, _ROW_SCALES, _COLUMNS, _COLUMN_SAMPLES = 30, 5, 25, 10
_VALIDATION_SHARE = 0.2


class SstCnn(Recipe):
    fit_parameters: ClassVar = frozenset({"units", "epochs", "learning_rate"})
    least_signal_s: ClassVar = 2.0  # ten cycles went into the transform, though few may be selected

    fusion: Literal["all", "scg", "gcg"] = "all"
    units: Annotated[int, Field(ge=1, le=4096)] = 1000
    epochs: Annotated[int, Field(ge=1)] = 100
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 1e-3

    @property
    def channels(self) -> tuple[str, ...]:
        return ("ecg", *_AXES[self.fusion])

    def extractor(self) -> Extractor:
        return _SqueezedCycles(_AXES[self.fusion])

    def fit(self, examples: Examples, seed: int) -> Fitted:
        from ...learners.network import FittedNetwork, fit_network
        from ...learners.papers import FusedAxes, dehkordi_cnn

        aside = examples.subject_folds(round(1 / _VALIDATION_SHARE), seed) == 0
        if len(set(examples.labels[~aside])) < examples.class_count:
            aside[:] = False  # too few people to spare any
        networks = []
        for row in range(examples.features.shape[1]):
            axis = replace(examples, features=examples.features[:, row : row + 1])
            fitted = fit_network(
                lambda: dehkordi_cnn((1, _ROWS * _COLUMNS), self.units, examples.class_count),
                axis.take(~aside),
                seed,
                epochs=self.epochs,
                learning_rate=self.learning_rate,
                validation=axis.take(aside),
            )
            networks.append(fitted.network)
        return FittedNetwork(FusedAxes(networks), examples.features.shape[1:])


@cache
def _squeezer() -> Synchrosqueezer:
    rate_hz = _BAND.rate_hz
    return Synchrosqueezer(_CYCLES * _CYCLE_SAMPLES, rate_hz, rate_hz / 2, _VOICES, _SCALES)


class _SqueezedCycles:
    """Transforms ten consecutive cycles at a time, and gives a window for each selected one."""

    def __init__(self, axes: tuple[str, ...]) -> None:
        self._axes = axes
        self._squeeze = _squeezer()
        _ = _BAND.margin_s  # designs the filter
        self._beats: list[MotionBeat] = []
        self._joined = np.empty((len(axes), _CYCLES, _CYCLE_SAMPLES), dtype=np.float32)

    def step(self, tick: Tick) -> list[Window]:
        windows = []
        for beat in tick.beats:
            start_s, end_s = beat.cycle.start_s - _Q_BEFORE_R_S, beat.cycle.end_s - _Q_BEFORE_R_S
            samples = tick.signals.filtered(self._axes, start_s, end_s, _BAND)
            if self._beats and abs(beat.cycle.start_s - self._beats[-1].cycle.end_s) > 0.01:
                self._beats.clear()
            if samples is not None:
                self._joined[:, len(self._beats)] = stretched(samples, _CYCLE_SAMPLES)
                self._beats.append(beat)
            if len(self._beats) == _CYCLES:
                windows += self._windows()
                self._beats.clear()
        return windows

    def _windows(self) -> list[Window]:
        if not any(beat.selected for beat in self._beats):
            return []
        images = np.stack([self._images(axis.ravel()) for axis in self._joined], axis=1)
        return [
            Window(beat.cycle.start_s, beat.cycle.end_s, features)
            for beat, features in zip(self._beats, images, strict=True)
            if beat.selected
        ]

    def _images(self, signal: Samples) -> Samples:
        """One axis, as a flattened 30 × 25 image for each cycle."""
        plane = np.abs(self._squeeze(signal - signal.mean())[: _ROWS * _ROW_SCALES])
        rows = plane.reshape(_ROWS, _ROW_SCALES, -1).sum(axis=1)
        cells = rows.reshape(_ROWS, _CYCLES, _COLUMNS, _COLUMN_SAMPLES).sum(axis=3)
        return unit_range(cells.swapaxes(0, 1)).reshape(_CYCLES, -1)
