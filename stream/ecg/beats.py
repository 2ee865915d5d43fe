"""The heartbeats of an ECG track, on stream time."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from ..stage import Stage
from ..tick import Heartbeat
from ..track import Track, is_finite
from .contact import STUCK_S, is_stuck
from .rpeaks import RPeakDetector
from .verification import AFTER_S, BEFORE_S, SECOND_LOOK_S, Candidate, QrsVerifier


class _VisibleWaveDetector(RPeakDetector):
    """Marks only waves that it has seen, so that the verifier can judge whether pacing captures."""

    _marks_paced_qrs = False


class EcgBeatFinder(Stage[int, list[Heartbeat]]):
    """Detects R-peaks in a track from position `first` on, and keeps those that are verified."""

    def __init__(self, track: Track, first: int, verifier: QrsVerifier) -> None:
        self.track = track
        self._row = track.channels.index("ecg")
        self._detector = _VisibleWaveDetector(track.rate_hz)
        self._verifier = verifier
        self._origin = self._read_until = first
        # Each waits for the samples after it. The flag marks one that needs a second look.
        self._peaks: deque[tuple[int, bool]] = deque()
        self._captured_until = -1  # peaks before this position answer a spike that was counted
        self._previous: tuple[int, float] | None = None  # the last beat's position and time

    def can_continue(self, track: Track) -> bool:
        """Whether this is the same track, and none of its unread samples has been overwritten."""
        return track is self.track and self._read_until >= track.ring.oldest

    def push(self, end: int, /) -> list[Heartbeat]:
        """Read the track up to position `end`, and return the beats that this decides."""
        self.detect(self.track.ring.read(self._read_until, end, self._row))
        return self.verify()

    def flush(self) -> list[Heartbeat]:
        """Decide the remaining beats, as the ECG has ended."""
        self._peaks += ((self._origin + peak, False) for peak in self._detector.flush().tolist())
        return self.verify(final=True)

    def detect(self, samples_mv: NDArray[np.floating]) -> bool:
        """The first half of `push`: take the track's next samples. Returns whether a peak waits."""
        self._read_until += len(samples_mv)
        for peak in self._detector.push(samples_mv).tolist():
            self._peaks.append((self._origin + peak, False))
        return bool(self._peaks)

    def verify(self, final: bool = False) -> list[Heartbeat]:
        """The second half of `push`: return the beats among the peaks that can now be judged."""
        rate_hz, beats = self.track.rate_hz, []
        while self._peaks:
            peak, second_look = self._peaks[0]
            end = peak + round((AFTER_S + second_look * SECOND_LOOK_S) * rate_hz) + 1
            if end > self._read_until and not final:
                break
            self._peaks.popleft()
            if peak < self._captured_until:
                continue
            samples_mv = self.track.ring.read(peak - round(BEFORE_S * rate_hz), end, self._row)
            since_s = (peak - self._previous[0]) / rate_hz if self._previous else np.inf
            verdict = self._verifier.push(Candidate(samples_mv, rate_hz, since_s, second_look))
            if verdict == "undecided":
                self._peaks.appendleft((peak, True))
            elif verdict != "none":
                time_s = self.track.timeline.time_s(peak)
                beats.append(Heartbeat(time_s, self._interval_s(peak, time_s)))
                self._previous = peak, time_s
                wait_s = SECOND_LOOK_S if verdict == "paced" else 0
                self._captured_until = peak + round(wait_s * rate_hz)
        return beats

    def _interval_s(self, position: int, time_s: float) -> float | None:
        """The time since the last beat, unless a gap or a stuck lead may have hidden another."""
        if self._previous is None or self._previous[0] < self.track.ring.oldest:
            return None
        rr_s = time_s - self._previous[1]
        known_end = position + round(AFTER_S * self.track.rate_hz)
        between_mv = self.track.read(("ecg",), self._previous[0], position, known_end)
        if not is_finite(between_mv):
            return None
        return None if rr_s > STUCK_S and is_stuck(between_mv[0], self.track.rate_hz) else rr_s
