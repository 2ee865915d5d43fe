"""One patient's recent signals, read by stream time at any rate."""

import math
from collections.abc import Sequence

import numpy as np

from .events import Frame, Samples
from .filters import ZeroPhaseFilter
from .track import Track

HISTORY_S = 20.0
# How far one device may run ahead of `now_s` while the analyzer waits for another.
LEAD_S = 4.0
# A second source of a channel takes over once the first has been silent for this long.
_TAKEOVER_S = 3.0
_MOST_TRACKS = 16


class Signals:
    """The `HISTORY_S` seconds before `now_s` of every channel.

    Reads at one rate share the grid `k / rate_hz`, so consecutive reads tile exactly and channels
    from different devices line up. Samples past `now_s` are hidden: a result never depends on how
    the stream was cut into frames.
    """

    def __init__(self, now_s: float = 0.0) -> None:
        self.now_s = now_s
        self._tracks: dict[tuple[str, tuple[str, ...]], Track] = {}
        self._source: dict[str, Track] = {}

    def advance_to(self, now_s: float) -> None:
        """Move the present, which reveals the samples before it."""
        self.now_s = now_s

    def write(self, frame: Frame) -> Track:
        """Store a frame of evenly spaced samples, and return the track that it went to."""
        key = (frame.clock, frame.channels)
        track = replaced = self._tracks.get(key)
        if track is None or not track.accepts(frame):
            self._make_room()
            track = self._tracks[key] = Track(frame, HISTORY_S + LEAD_S, bridging=True)
        track.write(frame)
        for channel in frame.channels:
            source = self._source.get(channel)
            if source is replaced or source is None or source.end_s < frame.start_s - _TAKEOVER_S:
                self._source[channel] = track
        return track

    @property
    def tracks(self) -> list[Track]:
        return list(self._tracks.values())

    def source(self, channel: str) -> Track | None:
        """The track that supplies a channel, if one ever has."""
        return self._source.get(channel)

    def has(self, *channels: str) -> bool:
        """Whether each channel had begun by `now_s`."""
        for channel in channels:
            track = self._source.get(channel)
            if track is None or track.start_s >= self.now_s:
                return False
        return True

    def reaches(self, channel: str, time_s: float) -> bool:
        """Whether a channel had begun by `time_s`, and was still arriving then or later."""
        track = self._source.get(channel)
        return track is not None and track.start_s < time_s <= track.end_s

    def share_clock(self, *channels: str) -> bool:
        return self.has(*channels) and len({self._source[c].clock for c in channels}) == 1

    def raw(self, channel: str, start_s: float, end_s: float) -> Samples:
        """One channel at its source's rate. A loss too long to be bridged reads as NaN."""
        track = self._source[channel]
        first = track.position_at(max(start_s, self.now_s - HISTORY_S))
        known_end = track.position_at(self.now_s)
        end = track.position_at(end_s) if end_s < self.now_s else known_end
        return track.read((channel,), first, end, known_end)[0]

    def is_arriving(self, channel: str, within_s: float) -> bool:
        """Whether a channel that has begun has a sample in the last `within_s`."""
        track = self._source[channel]
        last = track.position_at(self.now_s) - 1
        if math.isfinite(track.ring.at(last, track.channels.index(channel))):
            return True
        return bool(np.isfinite(self.raw(channel, self.now_s - within_s, self.now_s)).any())

    def read(
        self, channels: Sequence[str], start_s: float, end_s: float, rate_hz: float
    ) -> Samples:
        """Channels resampled to `rate_hz`, shaped (channel, sample), with NaN where unknown."""
        return self._on_grid(
            channels, grid_index(start_s, rate_hz), grid_index(end_s, rate_hz), rate_hz
        )

    def filtered(
        self, channels: Sequence[str], start_s: float, end_s: float, band: ZeroPhaseFilter
    ) -> Samples | None:
        """Like `read`, through a filter and at its rate; None if the span is empty or has a gap.

        The filter's margins shrink to what is known: wait until `end_s + band.margin_s` to have
        all of the later one.
        """
        margin = round(band.margin_s * band.rate_hz)
        first, end = grid_index(start_s, band.rate_hz), grid_index(end_s, band.rate_hz)
        if end <= first:
            return None
        block = self._on_grid(channels, first - margin, end + margin, band.rate_hz)
        return band.span(block, margin, margin + end - first)

    def _make_room(self) -> None:
        """Drop unused tracks, so that memory stays fixed even if frames keep naming new clocks."""
        if len(self._tracks) >= _MOST_TRACKS:
            sources = set(self._source.values())
            self._tracks = {key: track for key, track in self._tracks.items() if track in sources}

    def _on_grid(self, channels: Sequence[str], first: int, end: int, rate_hz: float) -> Samples:
        known_s = (self.now_s - HISTORY_S, self.now_s)
        sources = [self._source.get(channel) for channel in channels]
        if end > first and sources and sources[0] and sources.count(sources[0]) == len(sources):
            return sources[0].resampled(tuple(channels), first, end, rate_hz, known_s)
        block = np.full((len(channels), max(0, end - first)), np.nan, dtype=np.float32)
        for track in set(sources) if end > first else ():
            if track is not None:
                rows = [row for row, source in enumerate(sources) if source is track]
                own = tuple(channels[row] for row in rows)
                block[rows] = track.resampled(own, first, end, rate_hz, known_s)
        return block


def grid_index(time_s: float, rate_hz: float) -> int:
    """The grid point nearest a time. A tie goes up, whatever rounding error the time carries."""
    return math.floor(time_s * rate_hz + 0.5001)
