"""Resamples frames from drifting clocks onto the even grid that EDF and WFDB need."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ...stream.events import Event, Frame
from ...stream.track import Track

_BLOCK_S = 10
_LAG_S = 10  # A device's frames may come this much later than those of the others.
_CAPACITY_S = _BLOCK_S + _LAG_S + 10


def resampled_blocks(
    events: Iterable[Event], rates_hz: dict[str, int], seconds: int
) -> Iterator[tuple[int, list[NDArray[np.float64]]]]:
    """Yield blocks of whole seconds: the count, and each channel's samples with NaN in the gaps."""
    frames = (
        event for event in events if isinstance(event, Frame) and event.rate_hz and len(event)
    )
    tracks: list[Track] = []
    frame = next(frames, None)
    for start_s in range(0, seconds, _BLOCK_S):
        end_s = min(start_s + _BLOCK_S, seconds)
        tracks = [track for track in tracks if track.end_s > start_s - 1]
        while frame is not None and frame.start_s < start_s + _BLOCK_S + _LAG_S:
            _track_for(frame, tracks).write(frame)
            frame = next(frames, None)
        grids_s = {name: np.arange(start_s * hz, end_s * hz) / hz for name, hz in rates_hz.items()}
        yield end_s - start_s, [_sample(tracks, *grid) for grid in grids_s.items()]


def _track_for(frame: Frame, tracks: list[Track]) -> Track:
    for track in tracks:
        if (track.clock, track.channels) == (frame.clock, frame.channels) and track.accepts(frame):
            return track
    tracks.append(Track(frame, _CAPACITY_S))
    return tracks[-1]


def _sample(tracks: list[Track], channel: str, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    values = np.full(len(times_s), np.nan)
    for track in tracks:
        if channel in track.channels:
            values = np.where(np.isnan(values), _interpolate(track, channel, times_s), values)
    return values


def _interpolate(track: Track, channel: str, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Interpolate with a Catmull-Rom cubic, or take the nearest sample next to a gap."""
    positions = track.timeline.positions(times_s)
    whole = np.floor(positions).astype(np.int64)
    first = int(whole.min()) - 1
    row = track.ring.read(first, int(whole.max()) + 3)[track.channels.index(channel)]
    row = np.where(np.isfinite(row), row, np.nan).astype(np.float64)
    a, b, c, d = (row[whole - first + step] for step in (-1, 0, 1, 2))
    x = positions - whole
    cubic = b + x / 2 * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
    return np.where(np.isnan(cubic), np.where(x < 0.5, b, c), cubic)
