"""Puts files that were recorded together on one time line, as a single stream of events."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..stream.errors import PrecordiaError
from ..stream.events import UNITS, Event, Frame
from .source import ReadOptions, Source, shifted, time_of
from .stored.segments import Annotation

# Files further apart than this come from different sessions, or are dated in different time zones.
_MAX_APART_S = 600.0

_SINGLE_SOURCE_FRAME_S = 4.0
_INTERLEAVED_FRAME_S = 1.0


class AlignedSource(NamedTuple):
    """A source, its start on the recording's time line, and the name of the clock that timed it."""

    source: Source
    offset_s: float
    clock: str


def align(
    files: list[Path], opened: list[list[Source]], options: ReadOptions
) -> tuple[list[AlignedSource], datetime | None]:
    """Place every file's sources on one time line, and return them with the date of its start."""
    first_sources = [sources[0] for sources in opened]
    starts_s, clocks = _starts_s(files, first_sources, options), list(range(len(files)))
    for later, source in enumerate(first_sources):
        for earlier, other in enumerate(first_sources[:later]):
            lead_s = _offset_on_shared_clock_s(source, other)
            if lead_s is not None:
                starts_s[later], clocks[later] = starts_s[earlier] + lead_s, clocks[earlier]
                break
    offsets_s = [round(start_s - min(starts_s), 6) for start_s in starts_s]
    order = sorted(range(len(files)), key=offsets_s.__getitem__)
    parts, ends_s = [], {}
    for n in order:
        if ends_s and offsets_s[n] > max(ends_s.values()) + _MAX_APART_S:
            raise PrecordiaError(
                f"{files[n]}: it starts {offsets_s[n] / 60:.0f} min after {files[order[0]]}, which "
                "has ended by then; --together is for files of one session and one time zone"
            )
        for source in opened[n]:
            for channel in source.channels:
                end_s = ends_s.get(channel, 0.0)
                if end_s > offsets_s[n] + 0.05 * end_s + 1:
                    options.warn(files[n], f"another file holds {channel} too, and is used first")
                    clocks[n] = len(files) + n
                ends_s[channel] = max(end_s, offsets_s[n] + source.duration_s)
        clock = f"file {clocks[n] + 1}" if clocks[n] else ""
        parts += [AlignedSource(source, offsets_s[n], clock) for source in opened[n]]
    return parts, first_sources[order[0]].started_at


def _starts_s(files: list[Path], first_sources: list[Source], options: ReadOptions) -> list[float]:
    dates = [source.started_at for source in first_sources if source.started_at]
    if len(dates) == len(files):
        return [(date - dates[0]).total_seconds() for date in dates]
    stamps_s = [source.stamp_s for source in first_sources if source.stamp_s is not None]
    if len(stamps_s) == len(files) and not dates:
        return stamps_s
    for path, source in zip(files, first_sources, strict=True):
        if source.started_at is None and len(files) > 1:
            options.warn(path, "it has no date, so the files are taken to start together")
    return [0.0] * len(files)


def _offset_on_shared_clock_s(source: Source, other: Source) -> float | None:
    """Return how long after `other` a source starts, or None unless one device timed both."""
    if source.stamp_s is None or other.stamp_s is None:
        return None
    lead_s = source.stamp_s - other.stamp_s
    is_same_device = source.device is not None and source.device == other.device
    if source.started_at and other.started_at:
        dated_lead_s = (source.started_at - other.started_at).total_seconds()
        is_same_device &= abs(dated_lead_s - lead_s) < 10
    return lead_s if is_same_device and -source.duration_s < lead_s < other.duration_s else None


class Recording:
    """An opened recording. It keeps no file open, and can be read any number of times.

    `channels` names its signals, and `started_at` is its date if the files give one. `duration_s`
    may be an estimate. `warnings` holds messages for the user, and reading can add more.
    `has_results` is true if Precordia wrote its annotations.
    """

    def __init__(
        self,
        name: str,
        parts: Sequence[AlignedSource],
        started_at: datetime | None,
        warnings: list[str],
    ) -> None:
        self.name = name
        self.channels = tuple(c for c in UNITS if any(c in part.source.channels for part in parts))
        self.duration_s = max(part.offset_s + part.source.duration_s for part in parts)
        self.started_at = started_at
        self.warnings = warnings
        self.has_results = any(part.source.has_results for part in parts)
        self._parts = parts

    def events(self, start_s: float | None = None, end_s: float | None = None) -> Iterator[Event]:
        """Yield the events between two times, in order.

        Times are seconds from the recording's start.
        """
        span = (start_s or -math.inf, math.inf if end_s is None else end_s)
        if len(self._parts) == 1:
            return _events(self._parts[0], *span, _SINGLE_SOURCE_FRAME_S)
        streams = [_events(part, *span, _INTERLEAVED_FRAME_S) for part in self._parts]
        return heapq.merge(*streams, key=time_of)

    def annotations(self) -> Iterator[Annotation]:
        """Yield the annotations of a stored run or an EDF+ file."""
        for source, offset_s, _ in self._parts:
            for time_s, text in source.annotations():
                yield Annotation(time_s + offset_s, text)


def _events(part: AlignedSource, start_s: float, end_s: float, frame_s: float) -> Iterator[Event]:
    source, offset_s, clock = part
    for event in source.read(start_s - offset_s, end_s - offset_s):
        if isinstance(event, Frame):
            frame = replace(event, start_s=event.start_s + offset_s, clock=event.clock or clock)
            yield from _cut(frame, start_s, end_s, frame_s)
        elif start_s <= event.time_s + offset_s < end_s:
            yield shifted(event, offset_s)


def _cut(frame: Frame, start_s: float, end_s: float, frame_s: float) -> Iterator[Frame]:
    """Yield the part of a frame within a span, in frames of up to `frame_s` or one interval."""
    if frame.rate_hz:
        span = [(time_s - frame.start_s) * frame.rate_hz - 1e-6 for time_s in (start_s, end_s)]
        first, end = (math.ceil(min(max(0, position), len(frame))) for position in span)
        size = max(1, int(frame_s * frame.rate_hz))
    else:
        closes_s = frame.start_s + np.nancumsum(frame.samples[0], dtype=np.float64)
        first = int(np.searchsorted(np.append(frame.start_s, closes_s), start_s))
        end, size = int(np.searchsorted(closes_s, end_s)), 1
    for index in range(first, end, size):
        yield frame.part(index, min(index + size, end))
