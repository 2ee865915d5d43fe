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
from .reader import History, Stay
from .summaries import reviewed_events

_LONGEST_DROPOUT_S = 1.0
_LEAST_SHARE = 0.1


def stored_recording(history: History, stay: Stay, span: tuple[float, float]) -> Recording:
    """The signals, beats and events of a span, from its first stored sample on.

    Where `record = true` kept the exact samples they are used, and elsewhere the history's own.
    """
    first, end = max(span[0], stay.began_at - 1), min(span[1], stay.ended_at + 86400)
    channels, exact, start = set[str](), list[list[float]](), math.inf
    for frame in history.recorded_frames(stay, first, end):
        channels.update(frame.channels)
        if not exact or first + frame.start_s > exact[-1][1] + _LONGEST_DROPOUT_S:
            exact.append([first + frame.start_s, first + frame.end_s])
        exact[-1][1] = max(exact[-1][1], first + frame.end_s)
    kept_s = defaultdict[tuple[str, ...], float](float)
    for frame in history.kept_frames(stay, first, end):
        kept_s[frame.channels] += frame.end_s - frame.start_s
        start = min(start, first + frame.start_s)
    # A channel that only a few strips have would fill the file with its padding.
    sparse = {names for names, s in kept_s.items() if s < _LEAST_SHARE * max(kept_s.values())}
    channels.update(name for names in kept_s.keys() - sparse for name in names)
    left_out = sorted({name for names in sparse for name in names} - channels)
    if not channels:
        raise PrecordiaError(f"no signal of {stay.patient} is stored for that time")
    start = min(start, exact[0][0]) if exact else start

    def read(*_: float) -> Iterator[Frame]:
        spans = [(low - start, high - start) for low, high in exact]
        frames = (f for f in history.kept_frames(stay, start, end) if f.channels not in sparse)
        kept = (part for frame in frames for part in _outside(frame, spans))
        recorded = history.recorded_frames(stay, start, end)
        return heapq.merge(recorded, kept, key=lambda frame: frame.start_s)

    def annotations() -> Iterator[Annotation]:
        yield from (Annotation(at - start, "beat") for at, _ in history.beats(stay, start, end))
        for event in reviewed_events(history, stay, start, end)[0]:
            text = f"mark: {event.message}" if event.kind == "mark" else f"{event.kind} began"
            yield Annotation(max(0.0, event.began_at - start), text)
            if event.ended_at is not None and event.began_at < event.ended_at < end:
                yield Annotation(event.ended_at - start, f"{event.kind} ended")

    started_at = datetime.fromtimestamp(start, UTC)
    source = Source(
        tuple(channels), end - start, read, started_at, annotations=annotations, has_results=True
    )
    advice = "only events have them; export a short span around one"
    warnings = [f"{', '.join(left_out)} left out: {advice}"] * bool(left_out)
    return Recording(stay.patient, [AlignedSource(source, 0.0, "")], started_at, warnings)


def _outside(frame: Frame, spans: Sequence[tuple[float, float]]) -> Iterator[Frame]:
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
