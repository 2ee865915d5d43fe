"""A span of a patient's history as a recording, for export."""

import heapq
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from ...recordings import Recording
from ...recordings.recording import AlignedSource
from ...recordings.source import Source
from ...recordings.stored.segments import Annotation
from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from .reader import History
from .records import Span, Stay
from .signal_reader import SignalReader
from .summaries import reviewed_events

_LONGEST_DROPOUT_S = 1.0
# A channel that only a few strips have would fill the file with its padding. It is left out if it
# covers less than this share of what the fullest channel covers.
_LEAST_SHARE = 0.1
# Signal is looked for this far outside a stay, whose stored end may lag behind its samples.
_BEFORE_STAY_S, _AFTER_STAY_S = 1, 86400


def stored_recording(history: History, stay: Stay, span: Span) -> Recording:
    """The signals, beats and events of a span, from its first stored sample on.

    Where `record = true` kept the exact samples they are used, and elsewhere the history's own.
    """
    signals = history.signals(stay)
    first = max(span[0], stay.began_at - _BEFORE_STAY_S)
    end = min(span[1], stay.ended_at + _AFTER_STAY_S)
    channels, recorded_spans = _recorded_extent(signals, first, end)
    start = recorded_spans[0][0] if recorded_spans else math.inf
    stored_s = defaultdict[tuple[str, ...], float](float)
    for frame in signals.history_frames(first, end):
        stored_s[frame.channels] += frame.end_s - frame.start_s
        start = min(start, first + frame.start_s)
    sparse = {names for names, s in stored_s.items() if s < _LEAST_SHARE * max(stored_s.values())}
    channels.update(name for names in stored_s.keys() - sparse for name in names)
    if not channels:
        raise PrecordiaError(f"no signal of {stay.patient} is stored for that time")

    def read(*_: float) -> Iterator[Frame]:
        spans = [(low - start, high - start) for low, high in recorded_spans]
        frames = (f for f in signals.history_frames(start, end) if f.channels not in sparse)
        unrecorded = (part for frame in frames for part in _outside(frame, spans))
        recorded = signals.recorded_frames(start, end)
        return heapq.merge(recorded, unrecorded, key=lambda frame: frame.start_s)

    def annotations() -> Iterator[Annotation]:
        yield from (Annotation(at - start, "beat") for at, _ in signals.beats(start, end))
        for event in reviewed_events(history, stay, start, end).accepted:
            text = f"mark: {event.message}" if event.kind == "mark" else f"{event.kind} began"
            yield Annotation(max(0.0, event.began_at - start), text)
            if event.ended_at is not None and event.began_at < event.ended_at < end:
                yield Annotation(event.ended_at - start, f"{event.kind} ended")

    started_at = datetime.fromtimestamp(start, UTC)
    source = Source(
        tuple(channels), end - start, read, started_at, annotations=annotations, has_results=True
    )
    warnings = []
    if left_out := sorted({name for names in sparse for name in names} - channels):
        advice = "only events have them; export a short span around one"
        warnings.append(f"{', '.join(left_out)} left out: {advice}")
    return Recording(stay.patient, [AlignedSource(source, 0.0, "")], started_at, warnings)


def _recorded_extent(
    signals: SignalReader, start: float, end: float
) -> tuple[set[str], list[Span]]:
    """The channels that `record = true` kept within a span, and the unbroken spans that it kept."""
    channels, spans = set[str](), list[Span]()
    for frame in signals.recorded_frames(start, end):
        channels.update(frame.channels)
        began_at, ended_at = start + frame.start_s, start + frame.end_s
        if spans and began_at <= spans[-1][1] + _LONGEST_DROPOUT_S:
            spans[-1] = spans[-1][0], max(spans[-1][1], ended_at)
        else:
            spans.append((began_at, ended_at))
    return channels, spans


def _outside(frame: Frame, spans: Sequence[Span]) -> Iterator[Frame]:
    """The parts of a frame that lie in none of some ordered spans."""
    done = 0
    for low, high in spans[bisect_right(spans, frame.start_s, key=lambda span: span[1]) :]:
        if low >= frame.end_s:
            break
        first, last = (round((time_s - frame.start_s) * frame.rate_hz) for time_s in (low, high))
        if done < first:
            yield frame.part(done, first)
        done = last
    if done < len(frame):
        yield frame.part(done, len(frame))
