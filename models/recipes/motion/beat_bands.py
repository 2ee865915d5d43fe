"""When in the beat the chest vibrates, band by band, for a logistic regression.

A narrow aortic valve makes a murmur in mid-systole and a soft closing sound. Each band's energy in
each phase of the beat is taken relative to that band's own mean, so that the sensor's gain and
frequency response drop out, and summed over a sensor's axes, so that its orientation does too.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ....stream.events import MOTION, Samples
from ....stream.intervals.meter import IntervalMeter
from ....stream.tick import Cycle, Tick
from ....stream.transforms.cwt import FilterBank, morse_bank
from ..recipe import Examples, Extractor, Fitted, Recipe, Window

_RATE_HZ = 250
_BANDS_HZ = np.geomspace(8, 80, 6)
_BETA = 4.0  # a short wavelet, which keeps the heart sounds out of mid-systole
# In systoles from the R-peak: atrial kick, first sound, three parts of ejection, closing, filling.
_PHASE_EDGES = np.array([-0.25, 0, 0.3, 0.48, 0.66, 0.85, 1.2, 1.6])
_FLOOR = 1e-12
_INTERVALS_STAND_S = 15
_TYPICAL_PEP_MS, _TYPICAL_LVET_MS = 60, 300
_MOST_TURN_RAD, _MOST_NOISE = math.radians(45), 0.5


class BeatBands(Recipe):
    fit_parameters: ClassVar = frozenset({"penalty", "balance_sites"})
    least_signal_s: ClassVar = 3.0

    orientation_free: bool = True
    intervals: bool = False  # add PEP and LVET
    altered_copies: Annotated[int, Field(ge=0, le=16)] = 0  # turned and noisy, for training
    balance_sites: bool = False  # each site's share of each class counts alike
    penalty: Annotated[float, Field(gt=0)] = 10.0

    @property
    def channels(self) -> tuple[str, ...]:
        return ("ecg", *MOTION)

    def extractor(self) -> Extractor:
        return _BandEnergies(self, None)

    def training_extractors(self, seed: int) -> Sequence[Extractor]:
        generators = np.random.default_rng(seed).spawn(self.altered_copies)
        return [_BandEnergies(self, generator) for generator in generators]

    def fit(self, examples: Examples, seed: int) -> Fitted:
        from ...learners.tabular import fit_logistic

        return fit_logistic(examples, self.penalty, self.balance_sites)


@cache
def _bank() -> FilterBank:
    return morse_bank(_BANDS_HZ, _RATE_HZ, _BETA)


class _BandEnergies:
    def __init__(self, recipe: BeatBands, altering: np.random.Generator | None) -> None:
        self._bank = _bank()
        self._orientation_free = recipe.orientation_free
        self._altering = altering
        self._timing = _Timing() if recipe.intervals else None

    def step(self, tick: Tick) -> list[Window]:
        timing = self._timing.step(tick) if self._timing else ()
        sources = [tick.signals.source(axis) for axis in MOTION]
        if not all(source and source.rate_hz >= 2 * _BANDS_HZ[-1] for source in sources):
            return []
        windows = []
        for cycle in (beat.cycle for beat in tick.beats if beat.selected):
            if (profile := self._profile(tick, cycle)) is not None:
                features = np.concatenate([profile.ravel(), timing], dtype=np.float32)
                windows.append(Window(cycle.start_s, cycle.end_s, features))
        return windows

    def _profile(self, tick: Tick, cycle: Cycle) -> Samples | None:
        """Log relative energy, shaped (sensor or axis, band, phase)."""
        edges = np.round(_PHASE_EDGES * _systole_s(cycle) * _RATE_HZ).astype(np.intp)
        first, end = edges[0] - self._bank.reach, edges[-1] + self._bank.reach
        peak = round(cycle.start_s * _RATE_HZ)
        samples = tick.signals.read(
            MOTION, (peak + first) / _RATE_HZ, (peak + end) / _RATE_HZ, _RATE_HZ
        )
        if not np.isfinite(samples).all():
            return None
        samples -= samples.mean(axis=1, keepdims=True)
        if self._altering:
            samples = _altered(samples, self._altering)
        power = np.square(np.abs(self._bank.rolling(samples)))
        if self._orientation_free:
            power = power.reshape(2, 3, *power.shape[1:]).sum(axis=1)
        phases = np.add.reduceat(power, edges[:-1] - edges[0], axis=-1) / np.diff(edges)
        energies = np.log(phases + _FLOOR)
        return energies - energies.mean(axis=-1, keepdims=True)


def _systole_s(cycle: Cycle) -> float:
    """From the R-peak to aortic closing, by Weissler's regression on heart rate."""
    return 0.506 - 0.0021 * min(max(60 / cycle.rr_s, 40), 140)


def _altered(samples: Samples, random: np.random.Generator) -> Samples:
    """The beat from a sensor that is noisier, and stuck on at another angle."""
    from scipy.spatial.transform import Rotation  # only training alters beats

    axis = random.standard_normal(3)
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * random.uniform(0, _MOST_TURN_RAD))
    sensors = turn.as_matrix() @ samples.reshape(2, 3, -1)
    noise = random.uniform(0, _MOST_NOISE, (2, 1, 1)) * sensors.std(axis=(1, 2), keepdims=True)
    noisy = sensors + noise * random.standard_normal(sensors.shape)
    return noisy.reshape(samples.shape).astype(np.float32)


class _Timing:
    """How far PEP and LVET are from typical, each with a flag for whether it is known."""

    def __init__(self) -> None:
        self._meter = IntervalMeter()
        self._values: list[float] = []
        self._measured_s = -math.inf

    def step(self, tick: Tick) -> list[float]:
        if found := self._meter.push(tick):
            self._values, self._measured_s = [], tick.now_s
            for value_ms, typical_ms in (
                (found.pep_corrected_ms, _TYPICAL_PEP_MS),
                (found.lvet_corrected_ms, _TYPICAL_LVET_MS),
            ):
                self._values += (0, 0) if value_ms is None else (value_ms - typical_ms, 1)
        return self._values if tick.now_s < self._measured_s + _INTERVALS_STAND_S else [0] * 4
