"""From rows with timestamps to evenly spaced runs of samples.

Timestamps are rounded, repeated for a whole packet, or late by chance. So a sample's time comes
from its place in the file; the stamps only set the rate, steer it, and reveal holes.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .pace import RESET_S, Pace, Times, leaps, marks_of, measure, rough_period_s
from .rows import Table

RATE_TOLERANCE = 0.08  # more than any drift
MAX_HOLE_S = 86_400.0
_BLOCK_S = 10.0
_CONTEXT_S = 3.0  # on each side of a block: a delay that is not made up in this time is a hole
_MIN_SLACK_S = 2e-4


class Run(NamedTuple):
    start_s: float
    rate_hz: float
    values: Table


def counted_runs(tables: Iterable[Table], rate_hz: float) -> Iterator[Run]:
    """Rows at a known rate, whatever their stamps say."""
    count = 0
    for table in tables:
        yield Run(count / rate_hz, rate_hz, table[:, 1:])
        count += len(table)


class Clock:
    """Times rows whose first column is a stamp, in seconds from the file's first."""

    def __init__(self, pace: Pace, warn: Callable[[str], None]) -> None:
        self._pace, self._warn = pace, warn
        self._next_s = math.nan
        self._shift_s = 0.0  # from the stamps to the recording's time

    def runs(self, tables: Iterable[Table]) -> Iterator[Run]:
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
        return round(span_s * min(max(1 / self._pace.period_s, 10), 2e5))

    def _block(self, rows: Table, begin: int, stop: int) -> Iterator[Run]:
        """Time the rows from `begin` up to `stop`. The others are context."""
        self._follow_a_new_rate(rows[begin:, 0])
        period_s = self._pace.period_s
        marks = marks_of(rows[:, 0], period_s / 2)
        levels_s = rows[marks, 0] - period_s * marks  # each stamp's opinion of the time of row 0

        def stamped_s(row: int, first: int, end: int) -> float:
            opinions_s = levels_s[slice(*np.searchsorted(marks, (first, end)))]
            return float(np.median(opinions_s)) + row * period_s if len(opinions_s) else math.nan

        for first, end in pairwise([0, *marks[leaps(levels_s, self._pace)].tolist(), len(rows)]):
            low, high = max(first, begin), min(end, stop)
            if low >= high:
                continue
            if first >= begin:
                self._resume(stamped_s(low, low, min(end, low + self._rows(2))), rows[low, 0])
            ending_s = stamped_s(high, max(first, 2 * high - end), end) if end > high else math.nan
            rate_hz = self._steered_hz(high - low, ending_s, len(marks))
            yield Run(self._next_s, rate_hz, rows[low:high, 1:])
            self._next_s += (high - low) / rate_hz
            if abs(ending_s + self._shift_s - self._next_s) > RESET_S + self._pace.jitter_s:
                self._resume(ending_s, math.nan)

    def _steered_hz(self, count: int, ending_s: float, stamps: int) -> float:
        """The rate at which some samples end when the stamps say, unless that is mere jitter."""
        period_s, jitter_s = self._pace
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
        hole_s = stamped_s + self._shift_s - self._next_s
        if hole_s < -RESET_S or hole_s > MAX_HOLE_S:
            self._warn("its timestamps go back, or leap more than a day; a gap of 1 s is put there")
            self._shift_s += RESET_S - hole_s
            hole_s = RESET_S
        if hole_s > self._pace.period_s / 2:
            self._next_s += hole_s

    def _follow_a_new_rate(self, stamps_s: Times) -> None:
        if len(stamps_s) < self._rows(_BLOCK_S) or self._agrees(rough_period_s(stamps_s, 1.0)):
            return
        pace = measure(stamps_s)
        if pace and 1e-6 < pace.period_s < 1 and not self._agrees(pace.period_s):
            self._warn("its sample rate changes; the new one is taken from the timestamps")
            self._pace = pace

    def _agrees(self, period_s: float) -> bool:
        return abs(period_s / self._pace.period_s - 1) < RATE_TOLERANCE
