"""Turns signals that are held in memory into sources of frames."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..stream.errors import PrecordiaError
from ..stream.events import Frame
from .channels import ChannelColumn, Column, as_samples, choose_columns, unit_factors
from .content import Excerpt, excerpt_of
from .intervals import interval_source
from .sampling import (
    PROBE_ROWS,
    RATE_TOLERANCE,
    RowTimer,
    SampleSpacing,
    Table,
    counted_runs,
    measure_spacing,
)
from .source import MAX_RATE_HZ, MIN_RATE_HZ, ReadOptions, Source, check_column_count, checked_rate

_CHUNK_ROWS = 1 << 16


@dataclass(frozen=True, eq=False)
class Signal:
    """One signal of a file, as a `Reader` returns it.

    Args:
        name: The file's own name for it, such as `ECG`, `Lead II`, `acc_z`, `PCG` or `RR`. It is
            recognised as a column's name is, and `--map` can select it.
        samples: Its values, in one dimension. NaN marks a gap.
        rate_hz: Its sample rate. It is None for RR intervals, or if the file does not state one.
        unit: Such as `mV`, `uV`, `g` or `ms`. Without one, it is judged by the size of the values.
        started_at: The date and time at which the file starts. Without a zone it is taken as UTC.
        times_s: The time of each sample in seconds, from any zero that the file's signals share.
            They reveal gaps and drift. Without them, every signal starts with the file.
        clock: A name for the device that timed it, if the file has several. Time intervals are
            measured only between signals that have the same clock.

    Example:
        >>> Signal("Lead II", [120, 135, 980, -210], rate_hz=250, unit="uV").unit
        'uV'
    """

    name: str
    samples: ArrayLike
    rate_hz: float | None = None
    unit: str = ""
    started_at: datetime | None = None
    times_s: ArrayLike | None = None
    clock: str = ""


class _Series:
    """A signal whose arrays have been checked, and whose timestamps have been measured."""

    def __init__(self, path: Path, signal: Signal) -> None:
        self.signal = signal
        self.values = _numbers(path, signal.name, signal.samples)
        self.times_s: NDArray | None = None
        self.spacing: SampleSpacing | None = None
        if signal.times_s is not None:
            self.times_s = _numbers(path, f"the times of {signal.name}", signal.times_s)
            if len(self.times_s) != len(self.values):
                raise PrecordiaError(f"{path}: {signal.name} lacks a time for each sample")
            self.spacing = measure_spacing(_finite(self.times_s[:PROBE_ROWS]))
        if self.spacing and signal.rate_hz and not self.agrees_with(signal.rate_hz):
            self.spacing = None
        self.rate_hz = 1 / self.spacing.period_s if self.spacing else signal.rate_hz

    def agrees_with(self, rate_hz: float) -> bool:
        return bool(self.spacing and abs(rate_hz * self.spacing.period_s - 1) < RATE_TOLERANCE)

    @property
    def first_s(self) -> float | None:
        has_start = self.times_s is not None and np.isfinite(_finite(self.times_s[:1])).any()
        return float(self.times_s[0]) if has_start and self.times_s is not None else None

    def excerpt(self, flag_hz: float | None) -> Excerpt:
        rate_hz = flag_hz or self.rate_hz
        if rate_hz and MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            return excerpt_of(lambda a, b: _finite(self.values[a:b]), len(self.values), rate_hz)
        times_s = None if self.times_s is None else _finite(self.times_s[:PROBE_ROWS])
        return Excerpt(_finite(self.values[:PROBE_ROWS]), None, times_s)


def array_sources(path: Path, signals: Sequence[Signal], options: ReadOptions) -> list[Source]:
    """Choose the channels among some signals, and return a source for each group of them."""
    check_column_count(path, len(signals))
    series = [each for signal in signals if len((each := _Series(path, signal)).values)]
    if not series:
        raise PrecordiaError(f"{path}: it holds no samples")
    columns = [Column(each.signal.name, each.signal.unit) for each in series]
    picks = choose_columns(path, columns, options, lambda n: series[n].excerpt(options.rate_hz))
    groups: dict[object, list[ChannelColumn]] = {}
    for pick in picks:
        each = series[pick.column]
        key = pick.channel == "rr", each.signal.clock, each.rate_hz, each.first_s, len(each.values)
        groups.setdefault(key, []).append(pick)
    firsts_s = [series[pick.column].first_s for pick in picks]
    zero_s = min((first_s for first_s in firsts_s if first_s is not None), default=0.0)
    date = series[picks[0].column].signal.started_at
    started_at = date and date.replace(tzinfo=date.tzinfo or UTC).astimezone(UTC)
    sources = (_source(path, series, group, options, zero_s) for group in groups.values())
    return [replace(source, started_at=started_at) for source in sources]


def _source(
    path: Path,
    series: list[_Series],
    picks: list[ChannelColumn],
    options: ReadOptions,
    zero_s: float,
) -> Source:
    first = series[picks[0].column]
    count = len(first.values)

    def tables() -> Iterator[Table]:
        for start in range(0, count, _CHUNK_ROWS):
            span = slice(start, start + _CHUNK_ROWS)
            values = [_finite(series[pick.column].values[span]) for pick in picks]
            no_times = np.full_like(values[0], np.nan)
            times_s = no_times if first.times_s is None else first.times_s[span]
            yield np.column_stack((_finite(times_s) - zero_s, *values))

    if picks[0].channel == "rr":
        return interval_source(path, picks[0], options, tables, count)
    if not (stated_hz := first.rate_hz or options.rate_hz):
        raise PrecordiaError(f"{path}: nothing in it settles the sample rate; give --rate")
    spacing = first.spacing if first.agrees_with(options.rate_hz or stated_hz) else None
    rate_hz = checked_rate(path, stated_hz) if spacing else options.rate(path, stated_hz)
    factors = unit_factors(path, picks, options, lambda p: series[p.column].excerpt(rate_hz).values)
    channels = tuple(pick.channel for pick in picks)
    offset_s = 0.0 if first.first_s is None else first.first_s - zero_s

    def read(_: float, end_s: float) -> Iterator[Frame]:
        if spacing:
            runs = RowTimer(spacing, partial(options.warn, path)).runs(tables())
        else:
            runs = counted_runs(tables(), rate_hz, offset_s)
        for run in runs:
            if run.start_s >= end_s:
                return
            samples = as_samples(run.values.T, factors)
            yield Frame(channels, run.rate_hz, run.start_s, samples, first.signal.clock)

    return Source(channels, offset_s + count / rate_hz, read, rate_hz=rate_hz)


def _numbers(path: Path, name: str, values: ArrayLike) -> NDArray:
    try:
        array = np.asarray(values)
        array = array if array.dtype.kind in "iuf" else np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise PrecordiaError(f"{path}: {name} must be numbers") from None
    if array.ndim != 1:
        raise PrecordiaError(f"{path}: {name} must be one series, not of shape {array.shape}")
    return array


def _finite(values: NDArray) -> NDArray[np.float64]:
    """Return a float64 copy with NaN for values that no measurement or clock gives."""
    with np.errstate(invalid="ignore"):
        floats = values.astype(np.float64)
        return np.where(np.abs(floats) < 1e20, floats, np.nan)
