"""One or more files as one stream of events."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ..stream.events import UNITS, Event, Frame
from .alignment import AlignedSource
from .source import shifted, time_of
from .stored.segments import Annotation

_SINGLE_SOURCE_FRAME_S = 4.0
_INTERLEAVED_FRAME_S = 1.0


class Recording:
    """An opened recording. It holds no file open, and can be read any number of times.

    `duration_s` may be an estimate. `warnings` are lines for the user, and reading can add more.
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
        self._parts = parts

    def events(self, start_s: float | None = None, end_s: float | None = None) -> Iterator[Event]:
        """The events of a span in time order, timed from the recording's start."""
        span = (start_s or -math.inf, math.inf if end_s is None else end_s)
        if len(self._parts) == 1:
            return _events(self._parts[0], *span, _SINGLE_SOURCE_FRAME_S)
        streams = [_events(part, *span, _INTERLEAVED_FRAME_S) for part in self._parts]
        return heapq.merge(*streams, key=time_of)

    def annotations(self) -> Iterator[Annotation]:
        """The notes that a stored run or an EDF+ file carries."""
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
    """The part of a frame within a span, in frames of at most `frame_s`, or of one interval."""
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
