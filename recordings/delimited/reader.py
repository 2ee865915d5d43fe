"""Opens a file of delimited text as sources of frames."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from ..channels import ChannelColumn, Column, as_samples, choose_columns, unit_factors
from ..column_names import is_another_signal, normalised
from ..source import ReadOptions, Source, checked_rate
from ..text import encoding_of
from .layout import HEAD_LINES, find_layout, line_chunks
from .rows import PROBE_ROWS, RowReader, Table, first_rows
from .sampling import (
    MAX_GAP_S,
    RATE_TOLERANCE,
    RowTimer,
    SampleSpacing,
    counted_runs,
    measure_spacing,
)
from .time_column import TimeColumn, find_timing, time_columns
from .vendors import VendorProfile, device_of, vendor_profile

_START_BYTES = 1 << 19
_COUNTERS = ("index", "sample", "samples", "sampleindex", "n", "no", "nr", "row", "counter")

_LONGEST_INTERVAL_S = 60.0
_INTERVAL_STAMP_SLACK_S = 3.0  # Straps send their intervals late, and several at once.
_MAX_FLAT_CHUNKS = 20


def open_delimited(path: Path, options: ReadOptions) -> list[Source]:
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    encoding = encoding_of(path, start)
    head = list(islice(chain.from_iterable(islice(line_chunks(path, encoding), 8)), HEAD_LINES))
    rows = RowReader(path, encoding, find_layout(path, head), options)
    profile = vendor_profile(path, rows.layout)
    times = [] if profile.is_self_timed else time_columns(rows)
    picks = choose_columns(
        path, profile.columns, options, _only_signal(rows, profile.columns, times)
    )
    times = [time for time in times if time.column not in {pick.column for pick in picks}]
    timing = find_timing(rows, times, per_beat=all(pick.channel == "rr" for pick in picks))

    lines_per_byte = len(start.decode(encoding, "replace").splitlines()) / len(start)
    row_count = max(0, lines_per_byte * path.stat().st_size - len(rows.layout.preamble))
    started_at, stamp_s, device = profile.started_at, None, None
    if timing:
        started_at, stamp_s = timing.started_at, timing.zero * timing.scale_s
        device = device_of(path, rows.layout, timing)
    sources = (
        _ColumnGroup(rows, profile, timing, group, share < 1).source(row_count * share)
        for group, share in _groups(rows, picks, is_timed=timing is not None)
    )
    return [replace(s, started_at=started_at, stamp_s=stamp_s, device=device) for s in sources]


def _only_signal(
    rows: RowReader, columns: list[Column], times: list[ChannelColumn]
) -> list[ChannelColumn]:
    """Take a file's only signal for an ECG, unless its name says that it is something else."""
    left = [
        ChannelColumn("ecg", index, column.unit)
        for index, column in enumerate(columns)
        if rows.layout.examples[index]
        and all(index != time.column for time in times)
        and normalised(column.name) not in _COUNTERS
    ]
    return left if len(left) == 1 and not is_another_signal(columns[left[0].column].name) else []


def _groups(
    rows: RowReader, picks: list[ChannelColumn], is_timed: bool
) -> list[tuple[list[ChannelColumn], float]]:
    """Group the columns that have values in the same rows, each with its fraction of all rows."""
    probe = first_rows(rows.read([pick.column for pick in picks]))
    groups: dict[object, tuple[list[ChannelColumn], float]] = {}
    for pick, known in zip(picks, np.isfinite(probe.T), strict=False):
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
        self._factors = unit_factors(self._path, picks, self._options, self._first_varying_values)

    def source(self, row_count: float) -> Source:
        probe = first_rows(self._tables())
        if self._channels == ("rr",):
            mean_s = np.mean(np.nan_to_num(probe[:, 1] * self._factors[0]).clip(0, 3))
            return Source(self._channels, row_count * float(mean_s), lambda *_: self._intervals())
        spacing, rate_hz = self._spacing(probe[:, 0])
        read = partial(self._frames, spacing, rate_hz)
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
            "of times with --map time=COLUMN:UNIT, or of intervals with --map rr=COLUMN"
        )

    def _tables(self) -> Iterator[Table]:
        """Yield tables whose rows hold a time in seconds, or NaN, and then the columns' values."""
        timing, columns = self._timing, [pick.column for pick in self._picks]
        gains, offsets = np.transpose([self._profile.calibration.get(c, (1, 0)) for c in columns])
        for table in self._rows.read([timing.column, *columns] if timing else columns):
            stamps_s = timing.seconds(table[:, 0]) if timing else np.full(len(table), np.nan)
            values = table[:, -len(columns) :] * gains + offsets
            rows = np.column_stack((stamps_s, values))
            yield rows[np.isfinite(values).any(axis=1)] if self._is_sparse else rows

    def _first_varying_values(self, pick: ChannelColumn) -> np.ndarray:
        """Return some early values of a column, skipping any flat start."""
        values = np.empty(0)
        for table in islice(self._tables(), _MAX_FLAT_CHUNKS):
            values = table[:, 1 + self._picks.index(pick)]
            if np.sum(np.abs(np.diff(values)) > 0) > len(values) / 20:
                break
        return values

    def _frames(
        self, spacing: SampleSpacing | None, rate_hz: float, _: float, end_s: float
    ) -> Iterator[Frame]:
        if spacing:
            runs = RowTimer(spacing, partial(self._options.warn, self._path)).runs(self._tables())
        else:
            runs = counted_runs(self._tables(), rate_hz)
        for run in runs:
            if run.start_s >= end_s:
                return
            samples = as_samples(run.values.T, self._factors)
            yield Frame(self._channels, run.rate_hz, run.start_s, samples)

    def _intervals(self) -> Iterator[Frame]:
        """Yield RR intervals end to end, with a gap where the timestamps show a loss."""
        time_s, least_lag_s = 0.0, math.inf
        for table in self._tables():
            intervals_s = as_samples(table[:, 1:].T, self._factors)[0]
            for stamp_s, interval_s in zip(table[:, 0].tolist(), intervals_s.tolist(), strict=True):
                if not 0 < interval_s < _LONGEST_INTERVAL_S:
                    time_s += 1.0  # Its length is unknown, but there must be a gap here.
                    continue
                lag_s = stamp_s - time_s - interval_s
                if _INTERVAL_STAMP_SLACK_S < lag_s - least_lag_s < MAX_GAP_S:
                    time_s += lag_s - least_lag_s
                elif not math.isnan(lag_s):
                    # Allow the strap's clock to run 2% slow without causing gaps.
                    least_lag_s = min(lag_s, least_lag_s + 0.02 * interval_s)
                yield Frame(("rr",), 0, time_s, np.array([interval_s], dtype=np.float32))
                time_s += interval_s
