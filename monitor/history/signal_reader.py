"""Reading an admission's stored waveforms and beats."""

import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dashboards.lanes import FILTER_MARGIN_S, without_drift
from ...recordings.formats.stored_runs import read_span
from ...recordings.stored.blocks import Beat, decompress, unpack_beats
from ...recordings.stored.runs import runs_of
from ...recordings.stored.segments import Annotation
from ...stream.errors import PrecordiaError
from ...stream.events import Frame, Samples
from .records import Stay

_LONGEST_BLOCK_S = 5
_LATEST_BEAT_S = 10  # A beat is stored in a block that starts at most this long after it.
_INSTANT_S = 1e-3
_ROUNDING_SAMPLES = 1e-3  # A time that is this close to a sample's counts as that sample's.
_TABLES = ("rolling_ecg", "strips")
_BLOCKS_IN_SPAN = "FROM {table} WHERE admission = ?1 AND at > ?2 AND at < ?3"


class Trace(NamedTuple):
    """One channel from the start of a `StoredStrip`, with NaN where nothing is stored."""

    rate_hz: float
    samples: Samples


class StoredStrip(NamedTuple):
    channels: dict[str, Trace]
    beats: list[Beat]


class _Block(NamedTuple):
    """A row of either table, as `SignalBlock` describes it."""

    at: float
    channels: str
    duration_s: float
    samples: bytes
    beats: bytes


class SignalReader:
    """The signals of one admission. Times are seconds since 1970.

    They come from the history's own blocks, which are the rolling ECG and the strips. Where there
    are none, as before an upgrade, the recordings that `record = true` kept are read instead.
    """

    def __init__(self, connection: sqlite3.Connection, stay: Stay) -> None:
        self._execute = connection.execute
        self._stay = stay

    def frames(self, start: float, end: float) -> Iterator[Frame]:
        """The stored signal of a span in order, as frames whose time 0 is `start`."""
        if self._has_blocks(start, end):
            return self.history_frames(start, end)
        return self.recorded_frames(start, end)

    def history_frames(self, start: float, end: float) -> Iterator[Frame]:
        """Like `frames`, but only of the rolling ECG and the strips."""
        return _trimmed(self._decompressed(start, end), end - start)

    def recorded_frames(self, start: float, end: float) -> Iterator[Frame]:
        """Like `frames`, but only of what `record = true` has kept."""
        items = self._recorded(start, end)
        return _trimmed((item for item in items if isinstance(item, Frame)), end - start)

    def beats(self, start: float, end: float) -> list[Beat]:
        """The beats of a span, as far as its ECG is stored."""
        blocks = self._blocks(start, end + _LATEST_BEAT_S)
        beats = [beat for block in blocks for beat in unpack_beats(block.beats, block.at)]
        if not self._has_blocks(start, end):
            for item in self._recorded(start, end):
                if isinstance(item, Annotation) and item.text == "beat":
                    beats.append(Beat(start + item.time_s, None))
        return sorted((beat for beat in beats if start <= beat.at < end), key=lambda beat: beat.at)

    def strip(self, start: float, end: float, filtered: bool = False) -> StoredStrip:
        """Every stored channel of a short span, each on an even grid that starts at `start`.

        If it is `filtered`, drift, gravity and breathing are removed, as for a display.
        """
        traces = self._filtered_traces(start, end) if filtered else self._traces(start, end)
        return StoredStrip(traces, self.beats(start, end))

    def has_signal(self, at: float) -> bool:
        """Whether any signal is stored for a moment."""
        span = at, at + _INSTANT_S
        if any(block.at + block.duration_s >= at for block in self._blocks(*span)):
            return True
        return next(self._recorded(*span), None) is not None

    def last_block_before(self, at: float) -> float | None:
        """When the last block starts that does so before a moment."""
        return self._nearest_block("max", "<", at)

    def first_block_from(self, at: float) -> float | None:
        """When the first block starts that does so at or after a moment."""
        return self._nearest_block("min", ">=", at)

    def _nearest_block(self, aggregate: str, comparison: str, at: float) -> float | None:
        each = f"SELECT {aggregate}(at) AS at FROM {{}} WHERE admission = ?1 AND at {comparison} ?2"
        query = f"SELECT {aggregate}(at) FROM ({' UNION ALL '.join(map(each.format, _TABLES))})"
        return self._execute(query, (self._stay.number, at)).fetchone()[0]

    def _filtered_traces(self, start: float, end: float) -> dict[str, Trace]:
        wider = self._traces(start - FILTER_MARGIN_S, end + FILTER_MARGIN_S)
        return {
            channel: Trace(rate_hz, samples)
            for channel, (rate_hz, raw) in wider.items()
            if np.isfinite(samples := without_drift(channel, raw, rate_hz)).any()
        }

    def _traces(self, start: float, end: float) -> dict[str, Trace]:
        traces: dict[str, Trace] = {}
        for frame in self.frames(start, end):
            for channel, samples in zip(frame.channels, frame.samples, strict=True):
                if channel not in traces:
                    rate_hz = max(1, round(frame.rate_hz))
                    empty = np.full(round((end - start) * rate_hz), np.nan, np.float32)
                    traces[channel] = Trace(rate_hz, empty)
                rate_hz, grid = traces[channel]
                first = int(frame.start_s * rate_hz + _ROUNDING_SAMPLES)
                last = int(frame.end_s * rate_hz + _ROUNDING_SAMPLES)
                # Taking a stored sample, and not a blend of two, keeps the height of a QRS.
                count = min(last, len(grid)) - first
                grid[first:last] = samples[np.arange(count) * len(samples) // max(1, last - first)]
        return traces

    def _decompressed(self, start: float, end: float) -> Iterator[Frame]:
        for block in self._blocks(start, end):
            if block.samples:
                channels = tuple(block.channels.split(","))
                samples = decompress(block.samples, len(channels))
                rate_hz = round(samples.shape[1] / block.duration_s, 6)
                yield Frame(channels, rate_hz, block.at - start, samples)

    def _blocks(self, start: float, end: float) -> Iterator[_Block]:
        """The blocks that may reach into a span, in order. One that both tables hold comes once."""
        each = f"SELECT {', '.join(_Block._fields)} {_BLOCKS_IN_SPAN}"
        query = " UNION ".join(each.format(table=table) for table in _TABLES) + " ORDER BY at"
        rows = self._execute(query, (self._stay.number, start - _LONGEST_BLOCK_S, end))
        return map(_Block._make, rows)

    def _has_blocks(self, start: float, end: float) -> bool:
        each = f"SELECT 1 {_BLOCKS_IN_SPAN}"
        query = " UNION ALL ".join(each.format(table=table) for table in _TABLES) + " LIMIT 1"
        rows = self._execute(query, (self._stay.number, start - _LONGEST_BLOCK_S, end))
        return rows.fetchone() is not None

    def _recorded(self, start: float, end: float) -> Iterator[Frame | Annotation]:
        stay = self._stay
        database_path, first_admission = self._execute(
            "SELECT file, (SELECT min(number) FROM admissions WHERE patient = ?)"
            " FROM pragma_database_list",
            (stay.patient,),
        ).fetchone()
        folder = Path(database_path).parent / "recordings" / stay.patient
        with suppress(OSError, PrecordiaError):  # The quota may delete a run at any moment.
            runs = runs_of(folder, stay.number, stay.number == first_admission)
            yield from read_span(runs, start, end)


def _trimmed(frames: Iterable[Frame], length_s: float) -> Iterator[Frame]:
    """The samples from time 0 up to `length_s`."""
    for frame in frames:
        first = math.ceil(-frame.start_s * frame.rate_hz - _ROUNDING_SAMPLES)
        last = math.ceil((length_s - frame.start_s) * frame.rate_hz - _ROUNDING_SAMPLES)
        first, last = max(0, first), min(len(frame), last)
        if first < last:
            yield frame.part(first, last)
