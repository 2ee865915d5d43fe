"""Turns rows with timestamps into evenly spaced runs of samples.

Timestamps may be rounded, repeated for a whole packet, or randomly late. A sample's time therefore
comes from its row number. The timestamps only set the rate, correct its drift, and reveal gaps.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Table = NDArray[np.float64]  # A table is shaped (row, column), with NaN where a cell has no value.
Times = NDArray[np.float64]
Places = NDArray[np.intp]

PROBE_ROWS = 16_384
# This many timestamps span more than a packet, but usually less than the time between two gaps.
_MAX_LAG = 200
RESET_S = 1.0  # A step back of this size means that the clock was reset. A smaller one is jitter.

# Rates that differ by more than this fraction are different rates, not drift.
RATE_TOLERANCE = 0.08
MAX_GAP_S = 86_400.0
_BLOCK_S = 10.0
# This much is read on each side of a block. A delay that is not made up within it is a gap.
_CONTEXT_S = 3.0
_MIN_SLACK_S = 2e-4


def first_rows(tables: Iterable[Table], count: int = PROBE_ROWS) -> Table:
    """Return the first rows, from which the rate and the layout are inferred."""
    kept = []
    for table in tables:
        kept.append(table)
        if sum(map(len, kept)) >= count:
            break
    return np.concatenate(kept)[:count]


class SampleSpacing(NamedTuple):
    """The sample period that a column of timestamps implies, and their jitter."""

    period_s: float
    jitter_s: float  # Timestamps deviate this far from even spacing without there being a gap.

    @property
    def min_gap_s(self) -> float:
        return max(0.6 * self.period_s, self.jitter_s)


def measure_spacing(stamps_s: Times) -> SampleSpacing | None:
    """Estimate the spacing of samples despite gaps, or return None if time does not advance."""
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
    # Fit one slope through all the stretches between gaps, each with its own intercept.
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
    """Estimate the period as the median slope between timestamps about `lag_s` apart."""
    marks = informative_rows(stamps_s, 0.0)
    if len(marks) < 2:
        return 0.0
    times_s = stamps_s[marks]
    low_s, middle_s, high_s = np.percentile(np.diff(times_s) / np.diff(marks), (1, 50, 70))
    if high_s - low_s < 0.02 * middle_s and middle_s > 0.5 * _slope(
        times_s, marks, len(marks) // 4
    ):
        return float(middle_s)  # The timestamps are exact, so the number of gaps does not matter.
    half_span_s = abs(float(np.subtract(*np.percentile(times_s, (75, 25))))) or 1.0
    return _slope(times_s, marks, int(min(lag_s / half_span_s / 2, 0.25) * len(marks)))


def informative_rows(stamps_s: Times, least_step_s: float) -> Places:
    """Return the rows whose timestamps are new.

    Of a packet with one timestamp, that is the first.
    """
    known = np.flatnonzero(np.isfinite(stamps_s))
    steps_s = np.diff(stamps_s[known])
    is_new = (steps_s > least_step_s) | (steps_s < -RESET_S)
    # With packets, row 0 is left out, because it may be in the middle of one.
    is_unpacketed = 2 * is_new.sum() >= len(is_new)
    return known[np.append(is_unpacketed, is_new)[: len(known)]]


def discontinuities(levels_s: Times, spacing: SampleSpacing) -> Places:
    """Return where the timestamps' offset from even spacing jumps and does not come back."""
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
    """Evenly spaced rows of values, shaped (sample, column)."""

    start_s: float
    rate_hz: float
    values: Table


def counted_runs(
    tables: Iterable[Table], rate_hz: float, start_s: float = 0.0
) -> Iterator[SampleRun]:
    """Time rows at a known rate, ignoring their timestamps."""
    count = 0
    for table in tables:
        yield SampleRun(start_s + count / rate_hz, rate_hz, table[:, 1:])
        count += len(table)


class RowTimer:
    """Times rows whose first column is a timestamp, in seconds from the file's first timestamp."""

    def __init__(self, spacing: SampleSpacing, warn: Callable[[str], None]) -> None:
        self._spacing, self._warn = spacing, warn
        self._next_s = math.nan
        self._shift_s = 0.0  # Adding this to a timestamp gives the time in the recording.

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
        """Time the rows from `begin` up to `stop`, using the other rows only as context."""
        self._follow_a_new_rate(rows[begin:, 0])
        period_s = self._spacing.period_s
        marks = informative_rows(rows[:, 0], period_s / 2)
        # Each timestamp gives an estimate of the time of row 0.
        levels_s = rows[marks, 0] - period_s * marks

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
        """Return the rate at which `count` samples end at `ending_s`, ignoring mere jitter."""
        period_s, jitter_s = self._spacing
        error_s = ending_s + self._shift_s - self._next_s - count * period_s
        if not abs(error_s) > max(_MIN_SLACK_S, jitter_s / math.sqrt(stamps or 1)):
            return 1 / period_s
        most_s = RATE_TOLERANCE * period_s
        return 1 / (period_s + min(max(error_s / count, -most_s), most_s))

    def _resume(self, stamped_s: float, own_stamp_s: float) -> None:
        """Set the time of the next sample, at the start of the file or after a discontinuity."""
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
