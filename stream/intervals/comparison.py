"""Whole recordings' time intervals, and the change between two, with confidence intervals.

Rolling measurements share their beats, so they are not independent. Here each beat is used once,
and runs of consecutive beats are resampled whole (a block bootstrap). The confidence intervals
therefore include the effects of breathing and of slow drift.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from ..errors import PrecordiaError
from ..messages import Payload
from ..stage import Stage
from ..tick import Tick
from .delineation import delineate_in_windows
from .ensemble import BeatSums
from .meter import Ensemble, Intervals, clear_mean_beat
from .opening import OpeningTemplate, alignment_s
from .segmentation import ValveBeat, ValveBeatSegmenter, unsuitable_sensors

_MIN_BLOCK_BEATS = 4  # This is about one breath.
_MAX_BLOCKS = 12
_RESAMPLES = 400
_MIN_FOUND_SHARE = 0.9  # A value must be found in this share of the resamples.

# Two resting recordings of one person differ by less than this, in the field's unit. A confidence
# interval cannot know that, because it sees neither slow drift nor where the sensor lay.
_REPEATABILITY = {
    "heart_rate_bpm": 20,
    "pep_corrected_ms": 12,
    "lvet_corrected_ms": 25,
    "tst_corrected_ms": 25,
    "tdt_corrected_ms": 25,
}
_RATIO_REPEATABILITY = 0.2  # This is a share of PEP/LVET.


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

    def exceeds(self, limit: float) -> bool:
        """Whether the change is at least this large, and at least half of it is certain.

        An interval that reaches further towards zero usually spans two rival bursts.
        """
        if (found := self.difference) is None or abs(found.value) < limit:
            return False
        return min(found.low / found.value, found.high / found.value) >= 0.5


@dataclass(frozen=True, slots=True, eq=False)
class RecordingIntervals:
    """A whole recording's intervals and ensemble, with each field's value in every resample."""

    intervals: Intervals
    ensemble: Ensemble
    resampled: dict[str, NDArray[np.float64]]
    is_aligned: bool  # The waveform has the shape of the template that it was given.


class IntervalBootstrap(Stage[Tick, None]):
    """Sums a recording's beats into a few blocks, which double in length as the recording grows.

    The blocks give only the uncertainty. Each value is the median of the rolling measurements, as
    in a recording's summary. The opening is aligned to `template`, if there is one.
    """

    def __init__(self, template: OpeningTemplate | None = None) -> None:
        self._template = template
        self._measured = defaultdict[str, Counter[float]](Counter)
        self._segmenter = ValveBeatSegmenter()
        self._sensor_problem: str | None = None
        self._waiting: list[ValveBeat] = []
        self._blocks: list[BeatSums] = []
        self._block_cycles = _MIN_BLOCK_BEATS

    def push(self, tick: Tick) -> None:
        self._sensor_problem = unsuitable_sensors(tick.signals)
        for beat in self._segmenter.push(tick.normal_only()):
            self._waiting.append(beat)
            if len(self._waiting) == _MIN_BLOCK_BEATS:
                self._add(BeatSums.of(self._waiting))
                self._waiting = []

    def add_measurement(self, payload: Payload) -> None:
        """Take the payload of an `intervals` message."""
        for field in fields(Intervals):
            if field.name in payload:
                self._measured[field.name][payload[field.name]] += 1

    def result(self, rng: np.random.Generator) -> RecordingIntervals:
        """Measure all beats so far, or raise `PrecordiaError` with the reason why that fails."""
        blocks = [block for block in self._blocks if block.beats]
        if len(blocks) > 1 and 2 * blocks[-1].cycles < self._block_cycles:
            blocks[-2:] = [BeatSums.joined(blocks[-2:])]
        whole = BeatSums.joined(blocks) if len(blocks) > 2 else None
        if whole is None or (mean := clear_mean_beat(whole)) is None:
            raise PrecordiaError(
                self._sensor_problem
                or "too little clean signal for time intervals; they need half a minute of"
                " clear ECG, with the heartbeat showing in acc_z and the wearer still"
            )
        medians = {
            name: round(median(counts.elements()), 4 if name.endswith("ratio") else 1)
            for name, counts in self._measured.items()
            if name != "beats"
        }
        intervals = replace(Intervals.between(None, None, whole.rr_s, whole.beats), **medians)
        template = self._template
        events_ms = intervals.pep_ms, intervals.tst_ms
        events_s = (None if ms is None else ms / 1000 for ms in events_ms)
        return RecordingIntervals(
            intervals,
            Ensemble.of(mean, *events_s),
            _resampled(blocks, intervals, template, rng),
            is_aligned=template is not None and alignment_s(mean.waveform, template) is not None,
        )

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


def real_changes(before: RecordingIntervals, after: RecordingIntervals) -> set[str]:
    """The fields that differ by more than two recordings of an unchanged heart do."""
    real = {f for f, limit in _REPEATABILITY.items() if change(before, after, f).exceeds(limit)}
    # With another waveform, the opening may have moved with the sensor, so it proves nothing alone.
    if not after.is_aligned and "tst_corrected_ms" not in real:
        real -= {"pep_corrected_ms", "lvet_corrected_ms"}
    for name in ("pep", "lvet", "tst", "tdt"):
        corrected = f"{name}_corrected_ms"
        is_explained = real & {corrected, "heart_rate_bpm"}
        if is_explained and change(before, after, f"{name}_ms").exceeds(_REPEATABILITY[corrected]):
            real.add(f"{name}_ms")
    limit = _RATIO_REPEATABILITY * (before.intervals.pep_lvet_ratio or 0)
    if real & {"pep_ms", "lvet_ms"} and change(before, after, "pep_lvet_ratio").exceeds(limit):
        real.add("pep_lvet_ratio")
    return real


def _resampled(
    blocks: Sequence[BeatSums],
    whole: Intervals,
    template: OpeningTemplate | None,
    rng: np.random.Generator,
) -> dict[str, NDArray[np.float64]]:
    """Resample the blocks. With so few the spread is too narrow, so widen it by Student's t."""
    count = len(blocks)
    draws = rng.integers(count, size=(_RESAMPLES, count))
    measured = [_measure_resample([blocks[i] for i in draw], template) for draw in draws]
    middle = _measure_resample(blocks, template)
    widening = math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975) / ndtri(0.975)
    resampled = {}
    for field, value in asdict(whole).items():
        values = np.array([getattr(pick, field) for pick in measured], dtype=np.float64)
        centre, own = np.array([value, getattr(middle, field)], dtype=np.float64)
        resampled[field] = centre + widening * (values - own)
    return resampled


def _measure_resample(blocks: Sequence[BeatSums], template: OpeningTemplate | None) -> Intervals:
    """Include doubtful events, since leaving them out would understate the uncertainty."""
    sums = BeatSums.joined(blocks)
    valves = delineate_in_windows(sums.mean_beat(), sums.rr_s, sums.beats, template)
    opening_s, closing_s = (event.time_s if event else None for event in valves)
    return Intervals.between(opening_s, closing_s, sums.rr_s, sums.beats)


def _estimate(value: float | None, resampled: NDArray[np.float64]) -> Estimate | None:
    found = resampled[np.isfinite(resampled)]
    if value is None or len(found) < _MIN_FOUND_SHARE * len(resampled):
        return None
    low, high = np.percentile(found, (2.5, 97.5)).tolist()
    return Estimate(value, min(low, value), max(high, value))
