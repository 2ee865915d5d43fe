"""Turns a list of RR intervals or of beat times into frames of the `rr` channel."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ..stream.errors import PrecordiaError
from ..stream.events import Frame
from . import units
from .channels import ChannelColumn
from .content import are_beat_times, may_be_intervals
from .sampling import MAX_GAP_S, Table, first_rows
from .source import ReadOptions, Source

_LONGEST_INTERVAL_S = 60.0
_USUAL_INTERVAL_S = (0.1, 5.0)  # The median of any heart's intervals is well within this range.
_LATE_STAMP_SLACK_S = 3.0  # Straps send their intervals late, and several at once.
_EXACT_STAMP_SLACK_S = 0.15
# Whole beat times that are this far apart are milliseconds. At the usual sample rates below
# 1 kHz, sample numbers would be closer together.
_RESTING_MS = (600, 1400)


def interval_source(
    path: Path,
    pick: ChannelColumn,
    options: ReadOptions,
    tables: Callable[[], Iterable[Table]],
    row_count: float,
) -> Source:
    """Return the source for a column of intervals, or of the beats' times.

    `tables` yields rows of a timestamp in seconds, or NaN, and the column's value.
    """
    values = first_rows(tables())[:, 1]
    known = values[np.isfinite(values)]
    # Too few beats, or paced ones, are not recognised by their steps. They still only ever rise.
    only_rises = len(known) > 2 and bool(np.all(np.diff(known) > 0))
    has_beat_times = are_beat_times(values) or (only_rises and not may_be_intervals(values))
    if has_beat_times:
        scale_s = _beat_time_scale_s(path, pick, options, known)
    else:
        level = float(np.median(values[values > 0])) if (values > 0).any() else 0.0
        likely = units.likely_unit("rr", level, 0)
        scale_s = units.factor("rr", pick.unit) or units.factor("rr", likely) or 1.0
        if options.rate_hz and not options.together:
            options.warn(path, "--rate does not apply to RR intervals")

    def in_seconds() -> Iterator[Table]:
        last_s = math.nan
        for table in tables():
            if not has_beat_times:
                yield table * (1, scale_s)
            elif len(times_s := table[np.isfinite(table[:, 1]), 1] * scale_s):
                rows = np.column_stack((times_s, np.diff(times_s, prepend=last_s)))
                yield rows[int(math.isnan(last_s)) :]
                last_s = times_s[-1]

    probe = first_rows(in_seconds())
    is_exact = np.sum(np.abs(np.diff(probe[:, 0]) - probe[1:, 1]) < 0.01) > 0.5 * len(probe)
    slack_s = _EXACT_STAMP_SLACK_S if is_exact else _LATE_STAMP_SLACK_S
    probed_s = max((frame.end_s for frame in _frames([probe], slack_s)), default=0.0)
    if not probed_s:
        raise PrecordiaError(f"{path}: column {pick.column + 1} holds no possible RR interval")
    usual_s = float(np.median(probe[probe[:, 1] > 0, 1]))
    if not _USUAL_INTERVAL_S[0] <= usual_s <= _USUAL_INTERVAL_S[1]:
        raise PrecordiaError(
            f"{path}: column {pick.column + 1} holds no RR intervals, as they would be "
            f"{usual_s:.3g} s long; it may hold a heart rate or a respiration rate"
        )
    is_whole = len(values) == len(first_rows(tables(), len(values) + 1))
    duration_s = probed_s if is_whole else probed_s * row_count / len(values)
    return Source(("rr",), duration_s, lambda *_: _frames(in_seconds(), slack_s))


def _beat_time_scale_s(
    path: Path, pick: ChannelColumn, options: ReadOptions, times: np.ndarray
) -> float:
    """Return the seconds in one unit of some beat times: a second, a millisecond or a sample."""
    step = float(np.median(np.diff(times)))
    if stated_s := units.factor("rr", pick.unit):
        return stated_s
    if step < 20:
        return 1.0
    if options.rate_hz:
        return 1 / options.rate_hz
    if np.any(times % 1) or times[0] > 1e12:  # Neither fractions nor Unix times count samples.
        return 1e-3
    advice = "give --rate if they are sample numbers"
    if not _RESTING_MS[0] <= step <= _RESTING_MS[1]:
        raise PrecordiaError(
            f"{path}: it holds beat times in an unknown unit; {advice}, "
            f"or their unit with --map rr={pick.column + 1}:UNIT"
        )
    options.warn(path, f"its beat times are taken to be in ms; {advice}")
    return 1e-3


def _frames(tables: Iterable[Table], slack_s: float) -> Iterator[Frame]:
    """Yield RR intervals end to end, with a gap where the timestamps show a loss."""
    time_s, least_lag_s = 0.0, math.inf
    for table in tables:
        for stamp_s, interval_s in table.tolist():
            if not 0 < interval_s < _LONGEST_INTERVAL_S:
                time_s += 1.0  # Its length is unknown, but there must be a gap here.
                continue
            lag_s = stamp_s - time_s - interval_s
            if slack_s < lag_s - least_lag_s < MAX_GAP_S:
                time_s += lag_s - least_lag_s
            elif not math.isnan(lag_s):
                # Allow the strap's clock to run 2% slow without causing gaps.
                least_lag_s = min(lag_s, least_lag_s + 0.02 * interval_s)
            yield Frame(("rr",), 0, time_s, np.array([interval_s], dtype=np.float32))
            time_s += interval_s
