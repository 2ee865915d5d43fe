"""Finds a file's time column, its unit, and the date at which it starts."""

import math
import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ...stream.errors import PrecordiaError
from .. import units
from ..channels import ChannelColumn, mapped_column
from ..column_names import normalised, words
from ..source import MIN_RATE_HZ
from .dates import DateTimeParser, date_of, is_date_time
from .rows import RowReader, first_rows
from .sampling import rough_period_s

_TIME_NAME = re.compile(
    r"time(?!zone)|elapsed|epoch|unix|zeit|temps|tiempo|tempo|tijd|^(date|datum|utc|ts?)$"
)
_UNIT_NAME = re.compile(r"(milli|micro|nano)?sec(ond)?s?|millis|micros|nanos|[muμn]?s")
_SCALES_S = (1.0, 1e-3, 1e-6, 1e-9)
_SPREADSHEET_DAYS = (30_000, 70_000)  # Spreadsheets store a date as a number of days since 1899.
_SPREADSHEET_1970 = 25_569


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
        if example
        and (
            _TIME_NAME.search(name := normalised(column.name))
            or _UNIT_NAME.fullmatch(name)
            or is_date_time(example)
            or (index == 0 and len(columns) > 1 and not name and _only_rises(rows))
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
    if _SPREADSHEET_DAYS[0] < zero < _SPREADSHEET_DAYS[1] and step < 1e-6:
        return TimeColumn(index, 86_400, zero, date_of((zero - _SPREADSHEET_1970) * 86_400))
    unit_in_name = next((word for word in words(name) if _UNIT_NAME.fullmatch(word)), "")
    stated_s = units.factor("time", pick.unit) or units.factor("time", unit_in_name)
    scale_s = stated_s or _likely_scale_s(zero, step, per_beat)
    if scale_s is None:
        return None
    is_a_date = "sensor" not in name.lower()  # A sensor's clock has an epoch of its own.
    return TimeColumn(index, scale_s, zero, date_of(zero * scale_s) if is_a_date else None)


def _likely_scale_s(zero: float, step: float, per_beat: bool) -> float | None:
    """Infer the unit of time as the only one that gives a plausible date or sample rate.

    Return None for steps of exactly 1, which may be a sample counter.
    """
    lowest_hz = 0.1 if per_beat else 0.98 * MIN_RATE_HZ
    is_likely = {scale_s: 1 <= 1 / (step * scale_s * lowest_hz) < 1000 for scale_s in _SCALES_S}
    dated = [scale_s for scale_s in _SCALES_S if 1e9 < zero * scale_s < 4e9]
    if dated and step * dated[0] > 1e-5:
        return dated[0]
    if math.isclose(step, 1, rel_tol=1e-6):
        return None
    return next((scale_s for scale_s in _SCALES_S if is_likely[scale_s]), None)
