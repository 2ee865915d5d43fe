"""Reads the runs that the monitor stored."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from ...stream.errors import PrecordiaError
from ...stream.events import Event, Frame
from ..files import reading
from ..reader import Reader
from ..source import ReadOptions, Source, shifted, time_of
from ..stored import segments
from ..stored.segments import Annotation, Record, SegmentHeader

_MAX_SEGMENT_BYTES = 256 << 20
_MAX_DISORDER_S = 60.0  # One device's events never lag those of another by this much.


class StoredRunReader(Reader):
    """Opens a segment, a run, or a patient's folder that holds one run."""

    suffixes = (segments.SUFFIX,)
    magic = (segments.SIGNATURE,)

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        if options.rate_hz or (options.mapping and not options.together):
            raise PrecordiaError(f"{path}: --rate and --map do not apply to a stored run")
        paths = [path] if path.is_file() else segments.segments_in(path)
        if paths:
            return [_StoredRun(path, paths, options).source()]
        runs = segments.runs_in(path)
        if len(runs) == 1:
            return self.open(runs[0], options)
        if runs:
            raise PrecordiaError(f"{path}: it holds {len(runs)} runs; name one, such as {runs[-1]}")
        raise PrecordiaError(f"{path}: a folder, but no stored run; name the recordings in it")


class _SegmentSummary(NamedTuple):
    header: SegmentHeader
    channels: tuple[str, ...]
    start_s: float
    end_s: float


def read_span(runs: Sequence[Path], start: float, end: float) -> Iterator[Frame | Annotation]:
    """Yield what some runs hold between two Unix times, with `start` as time 0."""
    for run in runs:
        named_at = datetime.strptime(run.name[:16], "%Y%m%dT%H%M%S%z").timestamp()
        if named_at < end and (paths := segments.segments_in(run)):
            yield from _StoredRun(run, paths, ReadOptions()).between(start, end)


class _StoredRun:
    """Reads the segments of one run.

    If its first segments have been deleted, time counts from the whole second in which the
    remaining ones begin.
    """

    def __init__(self, path: Path, paths: list[Path], options: ReadOptions) -> None:
        self._path, self._paths, self._options = path, paths, options
        self._shift_s = 0

    def source(self) -> Source:
        first, last = self._summarise(self._paths), self._summarise(self._paths[::-1])
        if not last.channels:
            raise PrecordiaError(f"{self._path}: it holds no samples")
        self._shift_s = 0 if first.header.is_first else math.floor(first.start_s)
        return Source(
            last.channels,
            last.end_s - self._shift_s,
            self._read,
            datetime.fromisoformat(first.header.started_at) + timedelta(seconds=self._shift_s),
            annotations=self._annotations,
            has_results=True,
        )

    def between(self, start: float, end: float) -> Iterator[Frame | Annotation]:
        header = next(self._items(self._paths[0]), None)
        if not isinstance(header, SegmentHeader):
            return
        start_s = start - datetime.fromisoformat(header.started_at).timestamp()
        first = bisect_left(self._paths, start_s - _MAX_DISORDER_S, key=self._start_s)
        for item in chain.from_iterable(map(self._items, self._paths[max(0, first - 1) :])):
            if isinstance(item, Annotation) and 0 <= item.time_s - start_s < end - start:
                yield Annotation(item.time_s - start_s, item.text)
            elif isinstance(item, Frame) and item.end_s > start_s:
                if item.start_s - start_s > end - start + _MAX_DISORDER_S:
                    return
                if item.start_s - start_s < end - start:
                    yield replace(item, start_s=item.start_s - start_s)

    def _summarise(self, paths: list[Path]) -> _SegmentSummary:
        """Summarise the first of `paths` that holds a whole record."""
        for path in paths:
            header, channels, start_s, end_s = None, set(), math.inf, -math.inf
            for item in self._items(path):
                if isinstance(item, SegmentHeader):
                    header = item
                    channels.update(item.channels)
                elif isinstance(item, Frame):
                    channels.update(item.channels)
                    start_s, end_s = min(start_s, item.start_s), max(end_s, item.end_s)
                else:
                    start_s, end_s = min(start_s, item.time_s), max(end_s, item.time_s)
            if header and start_s <= end_s:
                return _SegmentSummary(header, tuple(sorted(channels)), start_s, end_s)
        raise PrecordiaError(f"{self._path}: it holds no whole record of a stored run")

    def _read(self, start_s: float, end_s: float) -> Iterator[Event]:
        first = 0
        if start_s > _MAX_DISORDER_S:
            wanted_s = start_s + self._shift_s - _MAX_DISORDER_S
            first = max(0, bisect_left(self._paths, wanted_s, key=self._start_s) - 1)
        for path in self._paths[first:]:
            for item in self._items(path):
                if isinstance(item, SegmentHeader):
                    if path is self._paths[0]:
                        yield from (replace(status, time_s=0.0) for status in item.devices)
                elif isinstance(item, Annotation):
                    continue
                elif time_of(item) - self._shift_s > end_s + _MAX_DISORDER_S:
                    return
                else:
                    yield shifted(item, -self._shift_s)

    def _annotations(self) -> Iterator[Annotation]:
        for path in self._paths:
            for item in self._items(path):
                if isinstance(item, Annotation):
                    yield Annotation(item.time_s - self._shift_s, item.text)

    def _start_s(self, path: Path) -> float:
        frames = (item for item in islice(self._items(path), 1000) if isinstance(item, Frame))
        return next((frame.start_s for frame in frames), math.inf)

    def _items(self, path: Path) -> Iterator[Record]:
        def note_damage() -> None:
            self._options.warn(path, "it is damaged or cut short; its whole records are read")

        if not path.exists():
            self._options.warn(path, "it was deleted while the run was being read")
            return
        with reading(path), path.open("rb") as file:
            data = file.read(min(path.stat().st_size, _MAX_SEGMENT_BYTES))
        yield from segments.decode(path, data, note_damage)
