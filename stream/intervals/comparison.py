"""Whole recordings' time intervals, and the change between two, with confidence intervals.

Rolling measurements share their beats, so they cannot be counted as independent. Here each beat
enters once, and runs of consecutive beats are resampled whole (a block bootstrap), which keeps
breathing and slow drift inside the intervals.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from ..errors import PrecordiaError
from ..tick import Tick
from .cutter import BeatCutter, ValveBeat, unfit_sensors
from .measures import Ensemble, Intervals, measure
from .picking import in_windows
from .pool import Pool

_SHORTEST_BLOCK = 4  # beats: about one breath
_MOST_BLOCKS = 12
_RESAMPLES = 400
_LEAST_FOUND_SHARE = 0.9  # of resamples


class Estimate(NamedTuple):
    """A value and its 95% confidence interval."""

    value: float
    low: float
    high: float


class Change(NamedTuple):
    """What could not be measured is None."""

    before: Estimate | None
    after: Estimate | None
    difference: Estimate | None
    percent: Estimate | None


@dataclass(frozen=True, slots=True, eq=False)
class Survey:
    """One ensemble of a whole recording, and each field of its `Intervals` in every resample."""

    intervals: Intervals
    ensemble: Ensemble
    resampled: dict[str, NDArray[np.float64]]


class Surveyor:
    """Gathers a recording's beats into a few blocks, which double in length as it goes on."""

    def __init__(self) -> None:
        self._cutter = BeatCutter()
        self._unfit: str | None = None
        self._waiting: list[ValveBeat] = []
        self._blocks: list[Pool] = []
        self._block_cycles = _SHORTEST_BLOCK

    def step(self, tick: Tick) -> None:
        self._unfit = unfit_sensors(tick.signals)
        for beat in self._cutter.cut(tick.cycles, tick.signals):
            self._waiting.append(beat)
            if len(self._waiting) == _SHORTEST_BLOCK:
                self._add(Pool.of(self._waiting))
                self._waiting = []

    def survey(self, rng: np.random.Generator) -> Survey:
        blocks = [block for block in self._blocks if block.beats]
        if len(blocks) > 1 and 2 * blocks[-1].cycles < self._block_cycles:
            blocks[-2:] = [Pool.joined(blocks[-2:])]
        found = measure(Pool.joined(blocks)) if len(blocks) > 2 else None
        if found is None:
            raise PrecordiaError(
                self._unfit
                or "too little clean signal for time intervals; they need half a minute of"
                " clear ECG, with the heartbeat showing in acc_z and the wearer still"
            )
        return Survey(*found, _resampled(blocks, found[0], rng))

    def _add(self, pool: Pool) -> None:
        blocks = self._blocks
        if blocks and blocks[-1].cycles < self._block_cycles:
            blocks[-1] = Pool.joined((blocks[-1], pool))
            return
        if len(blocks) == _MOST_BLOCKS:
            blocks[:] = map(Pool.joined, zip(blocks[::2], blocks[1::2], strict=True))
            self._block_cycles *= 2
        blocks.append(pool)


def change(before: Survey, after: Survey, field: str) -> Change:
    """How a field of `Intervals` differs between two recordings."""
    old, new = getattr(before.intervals, field), getattr(after.intervals, field)
    olds, news = before.resampled[field], after.resampled[field]
    sides = _estimate(old, olds), _estimate(new, news)
    if None in sides:
        return Change(*sides, None, None)
    positive_olds = np.where(olds > 0, olds, np.nan)
    percent = _estimate(100 * (new / old - 1), 100 * (news / positive_olds - 1)) if old else None
    return Change(*sides, _estimate(new - old, news - olds), percent)


def _resampled(
    blocks: Sequence[Pool], whole: Intervals, rng: np.random.Generator
) -> dict[str, NDArray[np.float64]]:
    """A bootstrap of few blocks is too narrow, so its spread is widened to Student's t."""
    count = len(blocks)
    draws = rng.integers(count, size=(_RESAMPLES, count))
    picks = [_best_guess(Pool.joined([blocks[index] for index in draw])) for draw in draws]
    widening = math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975) / ndtri(0.975)
    resampled = {}
    for field, value in asdict(whole).items():
        values = np.array([getattr(pick, field) for pick in picks], dtype=np.float64)
        centre = math.nan if value is None else value
        resampled[field] = centre + widening * (values - centre)
    return resampled


def _best_guess(pool: Pool) -> Intervals:
    """Doubtful marks count here: leaving them out would hide the doubt."""
    valves = in_windows(pool.averages(), pool.rr_s, pool.beats)
    opening_s, closing_s = (mark.time_s if mark else None for mark in valves)
    return Intervals.between(opening_s, closing_s, pool.rr_s, pool.beats)


def _estimate(value: float | None, resampled: NDArray[np.float64]) -> Estimate | None:
    found = resampled[np.isfinite(resampled)]
    if value is None or len(found) < _LEAST_FOUND_SHARE * len(resampled):
        return None
    low, high = np.percentile(found, (2.5, 97.5)).tolist()
    return Estimate(value, min(low, value), max(high, value))
