"""Whole recordings' time intervals, and the change between two, with confidence intervals.

Rolling measurements share their beats, so they are not independent. Here each beat is used once,
and runs of consecutive beats are resampled whole (a block bootstrap). The confidence intervals
therefore include the effects of breathing and of slow drift.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from ..errors import PrecordiaError
from ..stage import Stage
from ..tick import Tick
from .delineation import delineate_in_windows
from .ensemble import BeatSums
from .meter import Ensemble, Intervals, measure
from .segmentation import ValveBeat, ValveBeatSegmenter, unsuitable_sensors

_MIN_BLOCK_BEATS = 4  # This is about one breath.
_MAX_BLOCKS = 12
_RESAMPLES = 400
_MIN_FOUND_SHARE = 0.9  # A value must be found in this share of the resamples.


class Estimate(NamedTuple):
    """A value and its 95% confidence interval."""

    value: float
    low: float
    high: float


class Change(NamedTuple):
    """One quantity in two recordings, and its change. What could not be measured is None."""

    before: Estimate | None
    after: Estimate | None
    difference: Estimate | None
    percent: Estimate | None


@dataclass(frozen=True, slots=True, eq=False)
class RecordingIntervals:
    """A whole recording's intervals and ensemble, with each field's value in every resample."""

    intervals: Intervals
    ensemble: Ensemble
    resampled: dict[str, NDArray[np.float64]]


class IntervalBootstrap(Stage[Tick, None]):
    """Sums a recording's beats into a few blocks, which double in length as the recording grows."""

    def __init__(self) -> None:
        self._segmenter = ValveBeatSegmenter()
        self._sensor_problem: str | None = None
        self._waiting: list[ValveBeat] = []
        self._blocks: list[BeatSums] = []
        self._block_cycles = _MIN_BLOCK_BEATS

    def push(self, tick: Tick) -> None:
        self._sensor_problem = unsuitable_sensors(tick.signals)
        for beat in self._segmenter.push(tick):
            self._waiting.append(beat)
            if len(self._waiting) == _MIN_BLOCK_BEATS:
                self._add(BeatSums.of(self._waiting))
                self._waiting = []

    def result(self, rng: np.random.Generator) -> RecordingIntervals:
        """Measure all beats so far, or raise `PrecordiaError` with the reason why that fails."""
        blocks = [block for block in self._blocks if block.beats]
        if len(blocks) > 1 and 2 * blocks[-1].cycles < self._block_cycles:
            blocks[-2:] = [BeatSums.joined(blocks[-2:])]
        found = measure(BeatSums.joined(blocks)) if len(blocks) > 2 else None
        if found is None:
            raise PrecordiaError(
                self._sensor_problem
                or "too little clean signal for time intervals; they need half a minute of"
                " clear ECG, with the heartbeat showing in acc_z and the wearer still"
            )
        return RecordingIntervals(*found, _resampled(blocks, found[0], rng))

    def _add(self, sums: BeatSums) -> None:
        blocks = self._blocks
        if blocks and blocks[-1].cycles < self._block_cycles:
            blocks[-1] = BeatSums.joined((blocks[-1], sums))
            return
        if len(blocks) == _MAX_BLOCKS:
            blocks[:] = map(BeatSums.joined, zip(blocks[::2], blocks[1::2], strict=True))
            self._block_cycles *= 2
        blocks.append(sums)


def change(before: RecordingIntervals, after: RecordingIntervals, field: str) -> Change:
    """Estimate how a field of `Intervals` differs between two recordings."""
    old, new = getattr(before.intervals, field), getattr(after.intervals, field)
    olds, news = before.resampled[field], after.resampled[field]
    sides = _estimate(old, olds), _estimate(new, news)
    if None in sides:
        return Change(*sides, None, None)
    positive_olds = np.where(olds > 0, olds, np.nan)
    percent = _estimate(100 * (new / old - 1), 100 * (news / positive_olds - 1)) if old else None
    return Change(*sides, _estimate(new - old, news - olds), percent)


def _resampled(
    blocks: Sequence[BeatSums], whole: Intervals, rng: np.random.Generator
) -> dict[str, NDArray[np.float64]]:
    """Resample the blocks. With so few the spread is too narrow, so widen it by Student's t."""
    count = len(blocks)
    draws = rng.integers(count, size=(_RESAMPLES, count))
    measured = [_measure_resample(BeatSums.joined([blocks[i] for i in draw])) for draw in draws]
    widening = math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975) / ndtri(0.975)
    resampled = {}
    for field, value in asdict(whole).items():
        values = np.array([getattr(pick, field) for pick in measured], dtype=np.float64)
        centre = math.nan if value is None else value
        resampled[field] = centre + widening * (values - centre)
    return resampled


def _measure_resample(sums: BeatSums) -> Intervals:
    """Include doubtful events, since leaving them out would understate the uncertainty."""
    valves = delineate_in_windows(sums.mean_beat(), sums.rr_s, sums.beats)
    opening_s, closing_s = (event.time_s if event else None for event in valves)
    return Intervals.between(opening_s, closing_s, sums.rr_s, sums.beats)


def _estimate(value: float | None, resampled: NDArray[np.float64]) -> Estimate | None:
    found = resampled[np.isfinite(resampled)]
    if value is None or len(found) < _MIN_FOUND_SHARE * len(resampled):
        return None
    low, high = np.percentile(found, (2.5, 97.5)).tolist()
    return Estimate(value, min(low, value), max(high, value))
