"""The sample rate that a column of timestamps implies, and where they show a hole."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .rows import Table

Times = NDArray[np.float64]
Places = NDArray[np.intp]

_MAX_LAG = 200  # stamps: more than a packet's, fewer than lie between holes
RESET_S = 1.0  # a step back of this much is a clock that was set, not jitter


RATE_TOLERANCE = 0.08  # more than any drift
MAX_GAP_S = 86_400.0
_BLOCK_S = 10.0
_CONTEXT_S = 3.0  # on each side of a block: a delay that is not made up in this time is a hole
_MIN_SLACK_S = 2e-4


class SampleSpacing(NamedTuple):
    period_s: float
    jitter_s: float  # stamps stray this far from even spacing without a hole

    @property
    def min_gap_s(self) -> float:
        return max(0.6 * self.period_s, self.jitter_s)


def measure_spacing(stamps_s: Times) -> SampleSpacing | None:
    """The spacing of samples, undisturbed by holes; None if the stamps do not advance."""
    period_s = rough_period_s(stamps_s, 1.0)
    marks = informative_rows(stamps_s, period_s / 2)
    if not period_s > 0 or len(marks) < 2:
        return None
    times_s = stamps_s[marks] - stamps_s[marks[0]]
    surplus_s = np.diff(times_s) - period_s * np.diff(marks)
    strays_s = np.abs(surplus_s - np.median(surplus_s))
    spacing = SampleSpacing(period_s, 3 * float(np.percentile(strays_s, 90, method="lower")))
    if spacing.jitter_s > np.ptp(times_s):
        return None
    # One slope through all the stretches between holes, each at its own level.
    stretch = np.append(0, np.cumsum(strays_s > spacing.min_gap_s))
    x, y = _centred(marks, stretch), _centred(times_s, stretch)
    if not x @ y > 0:
        return spacing
    period_s = float(x @ y / (x @ x))
    uncertainty = max(2e-7, 4 * float(np.std(y / period_s - x) / np.sqrt(x @ x)))
    round_hz = round(1 / period_s, 1)
    is_round = round_hz > 0 and abs(round_hz * period_s - 1) < uncertainty
    return SampleSpacing(1 / round_hz if is_round else period_s, spacing.jitter_s)


def rough_period_s(stamps_s: Times, lag_s: float) -> float:
    """The median slope between stamps about `lag_s` apart, which jitter hardly moves."""
    marks = informative_rows(stamps_s, 0.0)
    if len(marks) < 2:
        return 0.0
    times_s = stamps_s[marks]
    low_s, middle_s, high_s = np.percentile(np.diff(times_s) / np.diff(marks), (1, 50, 70))
    if high_s - low_s < 0.02 * middle_s and middle_s > 0.5 * _slope(
        times_s, marks, len(marks) // 4
    ):
        return float(middle_s)  # exact stamps, however many holes lie between
    half_span_s = abs(float(np.subtract(*np.percentile(times_s, (75, 25))))) or 1.0
    return _slope(times_s, marks, int(min(lag_s / half_span_s / 2, 0.25) * len(marks)))


def informative_rows(stamps_s: Times, least_step_s: float) -> Places:
    """The rows whose stamps tell something new: of a packet that came at once, only the first."""
    known = np.flatnonzero(np.isfinite(stamps_s))
    steps_s = np.diff(stamps_s[known])
    is_new = (steps_s > least_step_s) | (steps_s < -RESET_S)
    is_unpacketed = 2 * is_new.sum() >= len(is_new)  # else the first row may be in mid-packet
    return known[np.append(is_unpacketed, is_new)[: len(known)]]


def discontinuities(levels_s: Times, spacing: SampleSpacing) -> Places:
    """Where the stamps' distance from even spacing leaps, and does not come back."""
    if not (np.abs(np.diff(levels_s)) > spacing.min_gap_s).any():
        return np.empty(0, dtype=np.intp)
    smooth_s = np.median(sliding_window_view(np.pad(levels_s, 2, "edge"), 5), axis=1)
    resets = np.flatnonzero(np.diff(smooth_s) < -max(RESET_S, 2 * spacing.jitter_s)) + 1
    floors_s = [np.minimum.accumulate(part[::-1])[::-1] for part in np.split(smooth_s, resets)]
    gaps = np.flatnonzero(np.diff(np.concatenate(floors_s)) > spacing.min_gap_s) + 1
    return np.union1d(gaps, resets)


def _slope(times_s: Times, marks: Places, lag: int) -> float:
    lag = min(max(1, lag), _MAX_LAG)
    return float(np.median((times_s[lag:] - times_s[:-lag]) / (marks[lag:] - marks[:-lag])))


def _centred(values: NDArray, groups: Places) -> Times:
    return values - (np.bincount(groups, values) / np.bincount(groups))[groups]


class SampleRun(NamedTuple):
    start_s: float
    rate_hz: float
    values: Table


def counted_runs(tables: Iterable[Table], rate_hz: float) -> Iterator[SampleRun]:
    """Rows at a known rate, whatever their stamps say."""
    count = 0
    for table in tables:
        yield SampleRun(count / rate_hz, rate_hz, table[:, 1:])
        count += len(table)


class RowTimer:
    """Times rows whose first column is a stamp, in seconds from the file's first."""

    def __init__(self, spacing: SampleSpacing, warn: Callable[[str], None]) -> None:
        self._spacing, self._warn = spacing, warn
        self._next_s = math.nan
        self._shift_s = 0.0  # from the stamps to the recording's time

    def runs(self, tables: Iterable[Table]) -> Iterator[SampleRun]:
        rows, done = None, 0
        for table in tables:
            rows = table if rows is None else np.concatenate((rows, table))
            while True:
                end, context = done + self._rows(_BLOCK_S), self._rows(_CONTEXT_S)
                if len(rows) < end + context:
                    break
                yield from self._block(rows[: end + context], done, end)
                rows, done = rows[end - context :], context
        if rows is not None and len(rows) > done:
            yield from self._block(rows, done, len(rows))

    def _rows(self, span_s: float) -> int:
        return round(span_s * min(max(1 / self._spacing.period_s, 10), 2e5))

    def _block(self, rows: Table, begin: int, stop: int) -> Iterator[SampleRun]:
        """Time the rows from `begin` up to `stop`. The others are context."""
        self._follow_a_new_rate(rows[begin:, 0])
        period_s = self._spacing.period_s
        marks = informative_rows(rows[:, 0], period_s / 2)
        levels_s = rows[marks, 0] - period_s * marks  # each stamp's opinion of the time of row 0

        def stamped_s(row: int, first: int, end: int) -> float:
            estimates_s = levels_s[slice(*np.searchsorted(marks, (first, end)))]
            return float(np.median(estimates_s)) + row * period_s if len(estimates_s) else math.nan

        for first, end in pairwise(
            [0, *marks[discontinuities(levels_s, self._spacing)].tolist(), len(rows)]
        ):
            low, high = max(first, begin), min(end, stop)
            if low >= high:
                continue
            if first >= begin:
                self._resume(stamped_s(low, low, min(end, low + self._rows(2))), rows[low, 0])
            ending_s = stamped_s(high, max(first, 2 * high - end), end) if end > high else math.nan
            rate_hz = self._steered_hz(high - low, ending_s, len(marks))
            yield SampleRun(self._next_s, rate_hz, rows[low:high, 1:])
            self._next_s += (high - low) / rate_hz
            if abs(ending_s + self._shift_s - self._next_s) > RESET_S + self._spacing.jitter_s:
                self._resume(ending_s, math.nan)

    def _steered_hz(self, count: int, ending_s: float, stamps: int) -> float:
        """The rate at which some samples end when the stamps say, unless that is mere jitter."""
        period_s, jitter_s = self._spacing
        error_s = ending_s + self._shift_s - self._next_s - count * period_s
        if not abs(error_s) > max(_MIN_SLACK_S, jitter_s / math.sqrt(stamps or 1)):
            return 1 / period_s
        most_s = RATE_TOLERANCE * period_s
        return 1 / (period_s + min(max(error_s / count, -most_s), most_s))

    def _resume(self, stamped_s: float, own_stamp_s: float) -> None:
        """Move on to the time of the sample after a leap, or of the very first."""
        if math.isnan(self._next_s):
            self._next_s = float(own_stamp_s) if own_stamp_s > 0 else 0.0
            self._shift_s = 0.0 if math.isnan(stamped_s) else self._next_s - stamped_s
        gap_s = stamped_s + self._shift_s - self._next_s
        if gap_s < -RESET_S or gap_s > MAX_GAP_S:
            self._warn("its timestamps go back, or leap more than a day; a gap of 1 s is put there")
            self._shift_s += RESET_S - gap_s
            gap_s = RESET_S
        if gap_s > self._spacing.period_s / 2:
            self._next_s += gap_s

    def _follow_a_new_rate(self, stamps_s: Times) -> None:
        if len(stamps_s) < self._rows(_BLOCK_S) or self._agrees(rough_period_s(stamps_s, 1.0)):
            return
        spacing = measure_spacing(stamps_s)
        if spacing and 1e-6 < spacing.period_s < 1 and not self._agrees(spacing.period_s):
            self._warn("its sample rate changes; the new one is taken from the timestamps")
            self._spacing = spacing

    def _agrees(self, period_s: float) -> bool:
        return abs(period_s / self._spacing.period_s - 1) < RATE_TOLERANCE
