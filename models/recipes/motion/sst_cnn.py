"""Dehkordi 2021: synchrosqueezed cycles, a 1D CNN for each axis, and their mean."""

from functools import cache, partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from ....stream.events import ACC, GYRO, Samples
from ....stream.filters import ZeroPhaseFilter
from ....stream.kernels import kernel
from ....stream.signals import grid_index
from ....stream.tick import MotionBeat, Tick
from ....stream.transforms.synchrosqueezing import Synchrosqueezer
from ..recipe import Extractor, LearningRate, NetworkLearner, Recipe, Window
from .axes import ALL_AXES, Axes, chosen_axes
from .images import stretched, unit_range

_AXES = {"scg": ACC, "gcg": GYRO}
_BAND = ZeroPhaseFilter(250, 0.5, None, order=5)
_Q_BEFORE_R_S = 0.04
_CYCLES, _CYCLE_SAMPLES = 10, 250
_SCALES, _VOICES = 178, 17  # The lowest 150 scales then end at 40 Hz, as in the paper.
_ROWS, _ROW_SCALES, _COLUMNS = 30, 5, 25
_STRIDE = 5  # Magnitudes change slowly, so two of a column's ten samples are enough.
_COLUMN_SAMPLES = _CYCLE_SAMPLES // _COLUMNS // _STRIDE


class SstCnn(Recipe):
    """A synchrosqueezed image of each selected cycle, for one CNN on each axis."""

    fit_parameters: ClassVar = frozenset({"units", "epochs", "learning_rate"})
    # This is short because a window's transform already spans ten cycles, selected or not.
    min_signal_s: ClassVar = 2.0
    rest_s: ClassVar = 30.0

    fusion: Literal["all", "scg", "gcg"] = "all"  # These are the paper's three choices of axes.
    axes: Axes = ALL_AXES  # This applies if `fusion` is all.
    units: Annotated[int, Field(ge=1, le=4096)] = 1000
    epochs: PositiveInt = 100
    learning_rate: LearningRate = 1e-3

    @property
    def channels(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return ("ecg", *_AXES.get(self.fusion, chosen_axes(self.axes)))

    def extractor(self) -> Extractor:
        return _SqueezedCycles(self.channels[1:])

    def learner(self) -> NetworkLearner:
        from .networks import dehkordi_cnn

        build = partial(dehkordi_cnn, units=self.units)
        return NetworkLearner(build, self.epochs, self.learning_rate, per_axis=True)


@cache
def _squeezer() -> Synchrosqueezer:
    length, rate_hz = _CYCLES * _CYCLE_SAMPLES, _BAND.rate_hz
    return Synchrosqueezer(length, rate_hz, rate_hz / 2, _VOICES, _SCALES, _STRIDE)


class _SqueezedCycles(Extractor):
    """Transforms ten consecutive cycles at a time, and gives a window for each selected one."""

    def __init__(self, axes: tuple[str, ...]) -> None:
        self._axes = axes
        _ = _squeezer(), _BAND.margin_s  # Design the filters now, before samples arrive.
        self._beats: list[MotionBeat] = []

    def push(self, tick: Tick) -> list[Window]:
        windows = []
        for beat in tick.beats:
            if self._beats and abs(beat.cycle.start_s - self._beats[-1].cycle.end_s) > 0.01:
                self._beats = []
            self._beats.append(beat)
            if len(self._beats) == _CYCLES:
                beats, self._beats = self._beats, []
                windows += self._windows(tick, beats)
        return windows

    def _windows(self, tick: Tick, beats: list[MotionBeat]) -> list[Window]:
        peaks_s = [beat.cycle.start_s for beat in beats] + [beats[-1].cycle.end_s]
        edges_s = [peak_s - _Q_BEFORE_R_S for peak_s in peaks_s]
        samples = tick.signals.filtered(self._axes, edges_s[0], edges_s[-1], _BAND)
        if samples is None:
            return []
        edges = np.array([grid_index(edge_s, _BAND.rate_hz) for edge_s in edges_s])
        images = cache(partial(_images, samples, edges - edges[0]))
        return [
            Window(beat.cycle.start_s, beat.cycle.end_s, lambda index=index: images()[index])
            for index, beat in enumerate(beats)
            if beat.selected
        ]


def _images(samples: Samples, edges: NDArray[np.intp]) -> Samples:
    """Return a flattened 30 × 25 image for each cycle and axis."""
    signals = stretched(samples, _CYCLE_SAMPLES, edges)
    planes = _squeezer()(signals - signals.mean(axis=1, keepdims=True))
    return unit_range(_cells(planes.view(np.float32))).reshape(_CYCLES, len(samples), -1)


@kernel("f4[:, :, :, ::1](f4[:, :, ::1])", reorder=True, releases_gil=True)
def _cells(planes: Samples) -> Samples:
    """Sum the magnitudes of (real, imaginary) pairs into cells of (cycle, axis, row, column)."""
    cells = np.zeros((_CYCLES, len(planes), _ROWS, _COLUMNS), dtype=np.float32)
    for axis, row in np.ndindex(len(planes), _ROWS):
        sums = np.zeros(planes.shape[2] // 2, dtype=np.float32)
        for scale in range(row * _ROW_SCALES, (row + 1) * _ROW_SCALES):
            pairs = planes[axis, scale]
            for i in range(len(sums)):
                sums[i] += np.sqrt(pairs[2 * i] ** 2 + pairs[2 * i + 1] ** 2)
        for i in range(len(sums)):
            cycle, column = divmod(i // _COLUMN_SAMPLES, _COLUMNS)
            cells[cycle, axis, row, column] += sums[i]
    return cells
