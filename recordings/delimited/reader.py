"""Opens a file of delimited text as sources of frames."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from .. import units
from ..arrays import array_sources
from ..channels import ChannelColumn, Column, as_samples, choose_columns, unit_factors
from ..column_names import normalised, recognise
from ..content import (
    EXCERPT_S,
    Excerpt,
    are_beat_times,
    are_intervals,
    is_counter,
    may_be_intervals,
)
from ..intervals import interval_source
from ..numerals import listed_numbers
from ..reader import Reader
from ..sampling import (
    PROBE_ROWS,
    RATE_TOLERANCE,
    RowTimer,
    SampleSpacing,
    Table,
    counted_runs,
    first_rows,
    measure_spacing,
)
from ..source import CHUNK_VALUES, ReadOptions, Source, checked_rate
from ..text import encoding_of
from .cells import cell_layout, one_line_signal, open_cells
from .layout import HEAD_LINES, MAX_LINE_CHARACTERS, line_chunks
from .rows import RowReader
from .time_column import TimeColumn, find_timing, time_columns
from .vendors import VendorProfile, describe, device_of

_START_BYTES = 1 << 19
_COUNTERS = ("index", "sampleindex", "n", "no", "nr", "row", "counter")
_MAX_FLAT_CHUNKS = 20
_SHORTEST_LISTED_MS = 200
_MAX_EXCERPT_VALUES = 16 * CHUNK_VALUES


class DelimitedReader(Reader):
    """Reads CSV and similar text, in pieces."""

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        return open_delimited(path, options)


def open_delimited(path: Path, options: ReadOptions) -> list[Source]:
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    encoding = encoding_of(path, start)
    text = start.decode(encoding, "replace")
    if cells := cell_layout(text):
        return open_cells(path, cells, options)
    if len(start) <= MAX_LINE_CHARACTERS and (signal := one_line_signal(text)):
        return array_sources(path, [signal], options)
    head = list(islice(chain.from_iterable(islice(line_chunks(path, encoding), 8)), HEAD_LINES))
    layout, profile = describe(path, head)
    rows = RowReader(path, encoding, layout, options)
    times = [] if profile.is_self_timed else time_columns(rows)
    picks = _choose(rows, profile, times)
    times = [time for time in times if time.column not in {pick.column for pick in picks}]
    timing = find_timing(rows, times, per_beat=all(pick.channel == "rr" for pick in picks))

    lines_per_byte = len(text.splitlines()) / len(start)
    row_count = max(0, lines_per_byte * path.stat().st_size - len(layout.preamble))
    started_at, stamp_s, device = profile.started_at, None, None
    if timing:
        started_at, stamp_s = timing.started_at or started_at, timing.zero * timing.scale_s
        device = device_of(path, layout, timing)
    groups = _groups(rows, picks, is_timed=timing is not None or profile.is_self_timed)
    sources = (
        _ColumnGroup(rows, profile, timing, group, share < 1).source(row_count * share)
        for group, share in groups
    )
    return [replace(s, started_at=started_at, stamp_s=stamp_s, device=device) for s in sources]


def _choose(
    rows: RowReader, profile: VendorProfile, times: list[ChannelColumn]
) -> list[ChannelColumn]:
    """Choose the channels. Times, counters and text are never judged by their values."""
    columns, timed = list(profile.columns), {time.column for time in times}
    for index, (name, unit, channel) in enumerate(columns):
        if name in ("i", "v") and not rows.options.mapping:  # They may mean index and value.
            name = ""
            columns[index] = Column(name, unit, channel)
        is_signal = rows.layout.examples[index] and normalised(name) not in _COUNTERS
        if channel is None and not recognise(name) and (index in timed or not is_signal):
            columns[index] = Column(name, unit, "")
    head = _FirstRows(rows.without_warnings(), times, profile.rate_hz, rows.options.rate_hz)
    is_unnamed = not any(column.channel or recognise(column.name) for column in columns)
    if times and is_unnamed and rows.options.mapping.keys() <= {"time"}:
        others = (index for index, column in enumerate(columns) if column.channel != "")
        if all(is_counter(head.excerpt(index).values) for index in others):
            # The only measurements are times, so they may be those of beats, or between beats.
            for _, index, unit in times:
                values = head.excerpt(index).values * (units.factor("rr", unit) or 1)
                if are_beat_times(values) or are_intervals(Excerpt(values)):
                    return [ChannelColumn("rr", index, unit)]
    return choose_columns(rows.path, columns, rows.options, head.excerpt)


@dataclass
class _FirstRows:
    """The start of a file, for judging columns by their values. It is read when first needed."""

    rows: RowReader
    times: list[ChannelColumn]
    stated_hz: float | None
    flag_hz: float | None

    def excerpt(self, column: int) -> Excerpt:
        return self._excerpt._replace(values=self._excerpt.values[:, column])

    @cached_property
    def _excerpt(self) -> Excerpt:
        """All the columns, with their rate as a waveform and their times as beats."""
        columns = range(len(self.rows.layout.columns))
        per_sample = find_timing(self.rows, self.times, per_beat=False)
        per_beat = find_timing(self.rows, self.times, per_beat=True)
        table = first_rows(self.rows.read(columns))
        spacing = per_sample and measure_spacing(per_sample.seconds(table[:, per_sample.column]))
        rate_hz = self.flag_hz or (1 / spacing.period_s if spacing else self.stated_hz)
        count = min(EXCERPT_S * (rate_hz or 0), _MAX_EXCERPT_VALUES / len(columns))
        if count > len(table) == PROBE_ROWS:
            table = first_rows(self.rows.read(columns), int(count))
        return Excerpt(table, rate_hz, per_beat and per_beat.seconds(table[:, per_beat.column]))


def _groups(
    rows: RowReader, picks: list[ChannelColumn], is_timed: bool
) -> list[tuple[list[ChannelColumn], float]]:
    """Group the columns that have values in the same rows, each with its fraction of all rows."""
    probe = first_rows(rows.read([pick.column for pick in picks]))
    groups: dict[object, tuple[list[ChannelColumn], float]] = {}
    for pick, known in zip(picks, np.isfinite(probe.T), strict=False):
        if pick.channel == "rr":
            known |= _are_lists_of_intervals(rows.layout.first_cells(pick.column))
        if len(probe) < PROBE_ROWS and not known.any():
            rows.options.warn(rows.path, f"column {pick.column + 1} holds no numbers")
            continue
        comes_and_goes = np.sum(known[1:] != known[:-1]) > len(known) / 20
        if known.any() and (pick.channel == "rr" or (is_timed and comes_and_goes)):
            key, share = (pick.channel == "rr", known.tobytes()), float(known.mean())
        else:
            key, share = pick.channel == "rr", 1.0
        groups.setdefault(key, ([], 1.0 if pick.channel == "rr" and share > 0.5 else share))
        groups[key][0].append(pick)
    if not groups:
        raise PrecordiaError(f"{rows.path}: its signals' columns hold no numbers")
    return list(groups.values())


def _are_lists_of_intervals(cells: list[str]) -> bool:
    """Return whether cells such as `812,790` hold the intervals of a strap's packet, in ms.

    If that comma marked decimals or thousands, many of the parts would be too small for heartbeats.
    """
    lists = [values for values in map(listed_numbers, cells) if len(values) > 1]
    parts_ms = np.array([value for values in lists for value in values], dtype=float)
    return may_be_intervals(parts_ms) and bool(np.mean(parts_ms >= _SHORTEST_LISTED_MS) > 0.98)


class _ColumnGroup:
    """Columns that are sampled together, and so form one source.

    A sparse group comes from a slower sensor, and has values in only some of the rows.
    """

    def __init__(
        self,
        rows: RowReader,
        profile: VendorProfile,
        timing: TimeColumn | None,
        picks: list[ChannelColumn],
        is_sparse: bool,
    ) -> None:
        self._rows, self._profile, self._timing = rows, profile, timing
        self._picks, self._is_sparse = picks, is_sparse
        self._path, self._options = rows.path, rows.options
        self._channels = tuple(pick.channel for pick in picks)

    def source(self, row_count: float) -> Source:
        path, picks, options = self._path, self._picks, self._options
        if self._channels == ("rr",):
            has_lists = _are_lists_of_intervals(self._rows.layout.first_cells(picks[0].column))
            tables = self._listed_tables if has_lists else self._tables
            return interval_source(path, picks[0], options, tables, row_count)
        factors = unit_factors(path, picks, options, self._first_varying_values)
        spacing, rate_hz = self._spacing(first_rows(self._tables())[:, 0])
        read = partial(self._frames, spacing, rate_hz, factors)
        return Source(self._channels, row_count / rate_hz, read, rate_hz=rate_hz)

    def _spacing(self, stamps_s: np.ndarray) -> tuple[SampleSpacing | None, float]:
        """Return the timestamps' spacing, or None if they are to be ignored, and the rate in Hz."""
        spacing, flag_hz = measure_spacing(stamps_s), self._options.rate_hz
        if spacing and (flag_hz is None or abs(flag_hz * spacing.period_s - 1) < RATE_TOLERANCE):
            advice = (
                "; if its times are wrong, give --rate, or their unit with --map time=COLUMN:ms"
            )
            return spacing, checked_rate(self._path, 1 / spacing.period_s, advice)
        if stated_hz := (1 / spacing.period_s if spacing else self._profile.rate_hz or flag_hz):
            return None, self._options.rate(self._path, stated_hz)
        raise PrecordiaError(
            f"{self._path}: nothing in it settles the sample rate; give --rate, or name a column "
            "of times with --map time=COLUMN:UNIT"
        )

    def _tables(self) -> Iterator[Table]:
        """Yield tables whose rows hold a time in seconds, or NaN, and then the columns' values."""
        timing, columns = self._timing, [pick.column for pick in self._picks]
        gains, offsets = np.transpose([self._profile.calibration.get(c, (1, 0)) for c in columns])
        # Where the file has no times, a row's number must place the samples of a sparse group.
        row_hz = self._profile.rate_hz if self._is_sparse and self._profile.is_self_timed else None
        count = 0
        for table in self._rows.read([timing.column, *columns] if timing else columns):
            numbers = np.arange(count, count := count + len(table))
            stamps_s = timing.seconds(table[:, 0]) if timing else numbers / (row_hz or np.nan)
            values = table[:, -len(columns) :] * gains + offsets
            rows = np.column_stack((stamps_s, values))
            yield rows[np.isfinite(values).any(axis=1)] if self._is_sparse else rows

    def _listed_tables(self) -> Iterator[Table]:
        """Like `_tables`, for a column that has several RR intervals in some cells."""
        timing = self._timing
        for table in self._rows.read_lists(self._picks[0].column, timing and timing.column):
            yield np.column_stack((timing.seconds(table[:, 0]), table[:, 1])) if timing else table

    def _first_varying_values(self, pick: ChannelColumn) -> np.ndarray:
        """Return some early values of a column, skipping any flat start."""
        values = np.empty(0)
        for table in islice(self._tables(), _MAX_FLAT_CHUNKS):
            values = table[:, 1 + self._picks.index(pick)]
            if np.sum(np.abs(np.diff(values)) > 0) > len(values) / 20:
                break
        return values

    def _frames(
        self,
        spacing: SampleSpacing | None,
        rate_hz: float,
        factors: np.ndarray,
        _: float,
        end_s: float,
    ) -> Iterator[Frame]:
        if spacing:
            runs = RowTimer(spacing, partial(self._options.warn, self._path)).runs(self._tables())
        else:
            runs = counted_runs(self._tables(), rate_hz)
        for run in runs:
            if run.start_s >= end_s:
                return
            samples = as_samples(run.values.T, factors)
            yield Frame(self._channels, run.rate_hz, run.start_s, samples)
