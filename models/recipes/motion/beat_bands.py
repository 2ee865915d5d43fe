"""The energy of chest vibration by frequency band and cardiac phase, for a logistic regression.

A narrow aortic valve makes a murmur in mid-systole and a soft closing sound. Each energy is taken
relative to its band's mean, which cancels the sensor's gain and frequency response. It is summed
over a sensor's three axes, which cancels the sensor's orientation.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ....stream.events import MOTION, Samples
from ....stream.intervals.meter import IntervalMeter
from ....stream.stage import Stage
from ....stream.tick import Cycle, Tick
from ....stream.transforms.cwt import FilterBank, morse_bank
from ..recipe import EstimatorLearner, Extractor, Recipe, Window
from .axes import ALL_AXES, Axes, chosen_axes

_RATE_HZ = 250
_BANDS_HZ = np.geomspace(8, 80, 6)
_BETA = 4.0  # A short wavelet keeps the heart sounds from smearing into mid-systole.
# The phases are atrial contraction, first sound, three parts of ejection, closing and filling.
# Their edges are measured from the R-peak, in multiples of the length of systole.
_PHASE_EDGES = np.array([-0.25, 0, 0.3, 0.48, 0.66, 0.85, 1.2, 1.6])
_FLOOR = 1e-12
_INTERVALS_LIFETIME_S = 15
_TYPICAL_PEP_MS, _TYPICAL_LVET_MS = 60, 300
_MAX_ROTATION_RAD, _MAX_NOISE = math.radians(45), 0.5


class BeatBands(Recipe):
    """Each selected beat's energy by band and phase, for a logistic regression."""

    fit_parameters: ClassVar = frozenset({"penalty", "balance_sites"})
    min_signal_s: ClassVar = 3.0

    axes: Axes = ALL_AXES
    orientation_free: bool = True
    intervals: bool = False  # This adds PEP and LVET to the features.
    altered_copies: Annotated[int, Field(ge=0, le=16)] = 0  # These are rotated, noisy copies.
    balance_sites: bool = False
    penalty: Annotated[float, Field(gt=0)] = 10.0

    @property
    def channels(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return ("ecg", *chosen_axes(self.axes))

    def extractor(self) -> Extractor:
        return _BandEnergies(self, None)

    def augmenting_extractors(self, seed: int) -> Sequence[Extractor]:
        generators = np.random.default_rng(seed).spawn(self.altered_copies)
        return [_BandEnergies(self, generator) for generator in generators]

    def learner(self) -> EstimatorLearner:
        from sklearn.linear_model import LogisticRegression

        ridge = LogisticRegression(C=1 / self.penalty, max_iter=1000)
        return EstimatorLearner(
            ridge, standardise=True, count_subjects=True, balance_sites=self.balance_sites
        )


@cache
def _bank() -> FilterBank:
    return morse_bank(_BANDS_HZ, _RATE_HZ, _BETA)


class _BandEnergies(Extractor):
    """Gives one window for each selected beat."""

    def __init__(self, recipe: BeatBands, augmenter: np.random.Generator | None) -> None:
        self._bank = _bank()
        self._axes = chosen_axes(recipe.axes)
        # These are the rows at which each sensor's axes begin. A name's first letter is its sensor.
        self._sensors = np.unique([axis[0] for axis in self._axes], return_index=True)[1]
        self._orientation_free = recipe.orientation_free
        self._augmenter = augmenter
        self._timing = _IntervalFeatures() if recipe.intervals else None

    def push(self, tick: Tick) -> list[Window]:
        timing = self._timing.push(tick) if self._timing else ()
        sources = [tick.signals.source(axis) for axis in self._axes]
        if not all(source and source.rate_hz >= 2 * _BANDS_HZ[-1] for source in sources):
            return []
        windows = []
        for cycle in (beat.cycle for beat in tick.beats if beat.selected):
            if (profile := self._profile(tick, cycle)) is not None:
                features = np.concatenate([profile.ravel(), timing], dtype=np.float32)
                windows.append(Window(cycle.start_s, cycle.end_s, features))
        return windows

    def _profile(self, tick: Tick, cycle: Cycle) -> Samples | None:
        """Return the log relative energy, shaped (sensor or axis, band, phase)."""
        edges = np.round(_PHASE_EDGES * _systole_s(cycle) * _RATE_HZ).astype(np.intp)
        first, end = edges[0] - self._bank.reach, edges[-1] + self._bank.reach
        peak = round(cycle.start_s * _RATE_HZ)
        samples = tick.signals.read(
            self._axes, (peak + first) / _RATE_HZ, (peak + end) / _RATE_HZ, _RATE_HZ
        )
        if not np.isfinite(samples).all():
            return None
        samples -= samples.mean(axis=1, keepdims=True)
        if self._augmenter:
            samples = _rotate_and_add_noise(samples, self._axes, self._augmenter)
        power = np.square(np.abs(self._bank.rolling(samples)))
        if self._orientation_free:
            power = np.add.reduceat(power, self._sensors)
        phases = np.add.reduceat(power, edges[:-1] - edges[0], axis=-1) / np.diff(edges)
        energies = np.log(phases + _FLOOR)
        return energies - energies.mean(axis=-1, keepdims=True)


def _systole_s(cycle: Cycle) -> float:
    """Predict the time from the R-peak to aortic closing, by Weissler's regression."""
    return 0.506 - 0.0021 * min(max(60 / cycle.rr_s, 40), 140)


def _rotate_and_add_noise(
    samples: Samples, axes: tuple[str, ...], random: np.random.Generator
) -> Samples:
    """Simulate a sensor that is noisier, and is attached at another angle."""
    from scipy.spatial.transform import Rotation  # Only training needs this slow import.

    axis = random.standard_normal(3)
    vector = axis / np.linalg.norm(axis) * random.uniform(0, _MAX_ROTATION_RAD)
    rows, six_axes = [MOTION.index(name) for name in axes], np.zeros((6, samples.shape[1]))
    six_axes[rows] = samples
    sensors = Rotation.from_rotvec(vector).as_matrix() @ six_axes.reshape(2, 3, -1)
    noise = random.uniform(0, _MAX_NOISE, (2, 1, 1)) * sensors.std(axis=(1, 2), keepdims=True)
    noisy = sensors + noise * random.standard_normal(sensors.shape)
    return noisy.reshape(6, -1)[rows].astype(np.float32)


class _IntervalFeatures(Stage[Tick, list[float]]):
    """Gives how far PEP and LVET are from typical, each with a flag for whether it is known."""

    def __init__(self) -> None:
        self._meter = IntervalMeter()
        self._values: list[float] = []
        self._measured_s = -math.inf

    def push(self, tick: Tick) -> list[float]:
        if found := self._meter.push(tick):
            self._values, self._measured_s = [], tick.now_s
            for value_ms, typical_ms in (
                (found.pep_corrected_ms, _TYPICAL_PEP_MS),
                (found.lvet_corrected_ms, _TYPICAL_LVET_MS),
            ):
                self._values += (0, 0) if value_ms is None else (value_ms - typical_ms, 1)
        return self._values if tick.now_s < self._measured_s + _INTERVALS_LIFETIME_S else [0] * 4
