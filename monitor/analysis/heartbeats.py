"""Heartbeats on stream time, from an ECG or from a strap's intervals."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.ecg.contact import STUCK_S, is_stuck
from ...stream.ecg.rpeaks import RPeakDetector
from ...stream.events import Frame
from ...stream.track import Track

_STRAP_RR_S = (0.2, 4.0)


class Heartbeat(NamedTuple):
    time_s: float
    rr_s: float | None  # None for the first beat, and after a gap
    source: Literal["ecg", "strap"] = "ecg"


class EcgBeats:
    """Runs the R-peak detector over a track's samples, from `position` on."""

    def __init__(self, track: Track, position: int) -> None:
        self.track = track
        self._row = track.channels.index("ecg")
        self._detector = RPeakDetector(track.rate_hz)
        self._origin = self._read_until = position
        self._previous: tuple[int, float] | None = None

    def follows(self, track: Track) -> bool:
        """Whether it can go on with this track: the same one, with no unread sample lost."""
        return track is self.track and self._read_until >= track.ring.oldest

    def catch_up(self) -> list[Heartbeat]:
        ring = self.track.ring
        samples_mv = ring.read(self._read_until, ring.written, self._row)
        self._read_until = ring.written
        return self._timed(self._detector.push(samples_mv))

    def flush(self) -> list[Heartbeat]:
        return self._timed(self._detector.flush())

    def _timed(self, peaks: NDArray[np.int64]) -> list[Heartbeat]:
        beats = []
        for peak in peaks.tolist():
            position = self._origin + peak
            time_s = self.track.timeline.time_s(position)
            beats.append(Heartbeat(time_s, self._interval_s(position, time_s)))
            self._previous = position, time_s
        return beats

    def _interval_s(self, position: int, time_s: float) -> float | None:
        if self._previous is None or self._previous[0] < self.track.ring.oldest:
            return None
        rr_s = time_s - self._previous[1]
        between_mv = self.track.ring.read(self._previous[0], position, self._row)
        if not np.isfinite(between_mv).all():
            return None
        return None if rr_s > STUCK_S and is_stuck(between_mv, self.track.rate_hz) else rr_s


def strap_beat(interval: Frame) -> Heartbeat | None:
    """The beat that closes a frame's single interval, unless no heart could have made it."""
    rr_s = float(interval.samples[0, 0])
    plausible = math.isfinite(rr_s) and _STRAP_RR_S[0] <= rr_s <= _STRAP_RR_S[1]
    return Heartbeat(interval.end_s, rr_s, "strap") if plausible else None
