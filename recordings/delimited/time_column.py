"""Finds a file's time column, its unit, and the date at which it starts."""

import math
import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ...stream.errors import PrecordiaError
from .. import units
from ..channels import ChannelColumn, mapped_column
from ..column_names import is_time, normalised, recognise, words
from ..sampling import first_rows, rough_period_s
from ..source import LOWEST_MEASURED_HZ
from .dates import SPREADSHEET_1970, SPREADSHEET_DAYS, DateTimeParser, date_of, is_date_time
from .rows import RowReader

_UNIT_NAME = re.compile(r"(milli|micro|nano)?sec(ond)?s?|millis|micros|nanos|[muμn]?s")
_SLOWEST_BEATS_HZ = 0.1
_MIN_RISES = 20  # Times are seldom in a later column, and a marker or a short signal may also rise.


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
    valued = [index for index, example in enumerate(examples) if example]
    found = [i for i in valued if _is_named_as_time(columns[i].name) or is_date_time(examples[i])]
    if len(columns) > 1:
        # Beside a column that is named as time, only an unnamed first column can be a better one.
        unnamed_first = [i for i in valued[:1] if i == 0 and _is_unnamed(columns[i].name)]
        others = [i for i in (unnamed_first if found else valued) if i not in found]
        found += _unnamed_times(rows, others)

    def rank(index: int) -> tuple[bool, bool, int]:
        is_from_sensor = re.search("sensor|device", normalised(columns[index].name))
        return not is_from_sensor, is_date_time(examples[index]), index

    return [ChannelColumn("time", index, columns[index].unit) for index in sorted(found, key=rank)]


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
    return re.fullmatch(r"(?:var|col|column|unnamed|field|v|x|a)?\d*", normalised(name)) is not None


def _is_named_as_time(name: str) -> bool:
    return is_time(name) or _UNIT_NAME.fullmatch(normalised(name)) is not None


def _unnamed_times(rows: RowReader, indices: list[int]) -> list[int]:
    """Return those of some columns whose values rise as times do, apart from a few resets.

    A column with a name that is not understood could count anything, such as packets. It must also
    have a unit of time, or rise evenly by less than 1.
    """
    if not indices:
        return []
    found = []
    table = first_rows(rows.without_warnings().read(indices))
    for index, steps in zip(indices, np.diff(table, axis=0).T, strict=True):
        falls, rises = np.sum(steps < 0), np.sum(steps > 0)
        if not (falls < 0.01 * len(steps) and rises > max(5 * falls, _MIN_RISES * (index > 0))):
            continue
        name, unit, _ = rows.layout.columns[index]
        usual = float(np.nanmedian(steps))
        is_even = 0 < usual < 1 and np.mean(np.abs(steps - usual) < 0.5 * usual) > 0.9
        if _is_unnamed(name) or (not recognise(name) and (units.factor("time", unit) or is_even)):
            found.append(index)
    return found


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
    lowest_hz = _SLOWEST_BEATS_HZ if per_beat else LOWEST_MEASURED_HZ
    scale_s = stated_s or units.likely_time_scale_s(zero, step, lowest_hz)
    if scale_s is None:
        return None
    is_a_date = "sensor" not in name.lower()  # A sensor's clock has an epoch of its own.
    return TimeColumn(index, scale_s, zero, date_of(zero * scale_s) if is_a_date else None)
