"""Finds a file's time column, its unit, and the date at which it starts."""

import math
import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ...stream.errors import PrecordiaError
from .. import units
from ..channels import ChannelColumn, mapped_column
from ..column_names import is_time, normalised, words
from ..sampling import first_rows, rough_period_s
from ..source import MIN_RATE_HZ
from .dates import SPREADSHEET_1970, SPREADSHEET_DAYS, DateTimeParser, date_of, is_date_time
from .rows import RowReader

_UNIT_NAME = re.compile(r"(milli|micro|nano)?sec(ond)?s?|millis|micros|nanos|[muμn]?s")
_SLOWEST_BEATS_HZ = 0.1


@dataclass(frozen=True)
class TimeColumn:
    """A column of times. A value converts to seconds as `(value - zero) * scale_s`."""

    column: int
    scale_s: float
    zero: float  # The first value is subtracted before scaling, so that no precision is lost.
    started_at: datetime | None

    def seconds(self, values: np.ndarray) -> np.ndarray:
        return (values - self.zero) * self.scale_s


def time_columns(rows: RowReader) -> list[ChannelColumn]:
    """Return the columns that may hold times, best first. A sensor's clock beats a phone's."""
    columns, examples = rows.layout.columns, rows.layout.examples
    if pick := mapped_column(rows.path, columns, rows.options, "time"):
        return [pick]
    found = [
        (not re.search("sensor|device", name), is_date_time(example), index)
        for index, (column, example) in enumerate(zip(columns, examples, strict=True))
        for name in [normalised(column.name)]
        if example
        and (
            is_time(column.name)
            or _UNIT_NAME.fullmatch(name)
            or is_date_time(example)
            or (index == 0 and len(columns) > 1 and _is_unnamed(name) and _only_rises(rows))
        )
    ]
    return [ChannelColumn("time", index, columns[index].unit) for *_, index in sorted(found)]


def find_timing(
    rows: RowReader, candidates: list[ChannelColumn], per_beat: bool
) -> TimeColumn | None:
    """Choose the best candidate whose values advance, and take the date from any that has one."""
    if not candidates:
        return None
    table = first_rows(rows.read([pick.column for pick in candidates]))
    timings = [_timing(rows, c, table[:, n], per_beat) for n, c in enumerate(candidates)]
    usable = [timing for timing in timings if timing]
    if not usable:
        return None
    started_at = next((timing.started_at for timing in usable if timing.started_at), None)
    return replace(usable[0], started_at=started_at)


def _is_unnamed(name: str) -> bool:
    """Return whether a name is empty, or one that a program gives to any column."""
    return re.fullmatch(r"(?:var|col|column|unnamed|field|v|x|a)?\d*", name) is not None


def _only_rises(rows: RowReader) -> bool:
    """Return whether the first column increases, apart from a few resets."""
    steps = np.diff(first_rows(rows.read([0]))[:, 0])
    falls, rises = np.sum(steps < 0), np.sum(steps > 0)
    return bool(falls < 0.01 * len(steps) and rises > 5 * falls)


def _timing(
    rows: RowReader, pick: ChannelColumn, values: np.ndarray, per_beat: bool
) -> TimeColumn | None:
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    index = pick.column
    name, example = rows.layout.columns[index].name, rows.layout.examples[index]
    if np.sum(steps < 0) > 2 * np.sum(steps > 0) + 2:
        raise PrecordiaError(f"{rows.path}: time runs backwards; sort the rows oldest first")
    if len(known) < 2 or not (steps > 0).any():
        return None
    zero = float(known[0])
    if is_date_time(example):
        reader = DateTimeParser(example)
        if reader.is_ambiguous:
            rows.options.warn(rows.path, f"day and month are ambiguous in {example!r}: no date")
        return TimeColumn(index, 1.0, zero, date_of(zero) if reader.is_dated else None)
    step = rough_period_s(values - zero, math.inf)
    if not step > 0:
        return None
    if SPREADSHEET_DAYS[0] < zero < SPREADSHEET_DAYS[1] and step < 1e-6:
        return TimeColumn(index, 86_400, zero, date_of((zero - SPREADSHEET_1970) * 86_400))
    unit_in_name = next((word for word in words(name) if _UNIT_NAME.fullmatch(word)), "")
    stated_s = units.factor("time", pick.unit) or units.factor("time", unit_in_name)
    lowest_hz = _SLOWEST_BEATS_HZ if per_beat else 0.98 * MIN_RATE_HZ
    scale_s = stated_s or units.likely_time_scale_s(zero, step, lowest_hz)
    if scale_s is None:
        return None
    is_a_date = "sensor" not in name.lower()  # A sensor's clock has an epoch of its own.
    return TimeColumn(index, scale_s, zero, date_of(zero * scale_s) if is_a_date else None)
