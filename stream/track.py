"""The recent samples of channels that arrive together."""

import math
from functools import lru_cache

from .events import Frame, Samples
from .resample import shared_resampler
from .ring import RingBuffer
from .timeline import Timeline

_RATE_TOLERANCE = 0.1  # more than any drift; beyond it the device was set to another rate


class Track:
    """A ring buffer at the device's own rate, with the time of every sample. Gaps hold NaN."""

    def __init__(self, first: Frame, capacity_s: float) -> None:
        self.channels = first.channels
        self.clock = first.clock
        self.rate_hz = first.rate_hz
        self.ring = RingBuffer(len(first.channels), math.ceil(capacity_s * first.rate_hz))
        self.timeline = Timeline(first.start_s, first.rate_hz)
        self.start_s = self.end_s = first.start_s
        self.gaps = 0

    def accepts(self, frame: Frame) -> bool:
        return abs(frame.rate_hz / self.rate_hz - 1) < _RATE_TOLERANCE

    def write(self, frame: Frame) -> None:
        """Append a frame. Samples for a time that is already covered are dropped."""
        missing = round((frame.start_s - self.end_s) * frame.rate_hz)
        if missing < 0:
            if -missing >= len(frame):
                return
            frame = frame.part(-missing, len(frame))
        elif missing > 0:
            self.timeline.observe(self.ring.written, self.end_s, frame.rate_hz)
            self.ring.skip(missing)
            self.gaps += 1
        self.timeline.observe(self.ring.written, frame.start_s, frame.rate_hz)
        self.ring.write(frame.samples)
        self.timeline.forget_before(self.ring.oldest)
        self.end_s = frame.end_s

    def position_at(self, time_s: float) -> int:
        """The position of the first sample at or after `time_s`."""
        return math.ceil(self.timeline.position(time_s) - 1e-3)

    def resampled(
        self,
        channels: tuple[str, ...],
        first: int,
        end: int,
        rate_hz: float,
        known_s: tuple[float, float],
    ) -> Samples:
        """Some channels at the times `first / rate_hz` up to `end / rate_hz`.

        Only samples within the span `known_s` are used.
        """
        resampler = shared_resampler(round(self.rate_hz), round(rate_hz))
        positions = self.timeline.grid_positions(first, end, rate_hz)
        low = max(int(positions[0]) - resampler.reach, self.position_at(known_s[0]))
        high = min(int(positions[-1]) + resampler.reach + 1, self.position_at(known_s[1]))
        samples = self.ring.read(low, max(low, high), _rows(self.channels, channels))
        return resampler(samples, positions, low)


@lru_cache(maxsize=256)
def _rows(present: tuple[str, ...], wanted: tuple[str, ...]) -> slice | list[int]:
    """A slice where one will do, since it is read without an extra copy."""
    rows = [present.index(channel) for channel in wanted]
    spanned = range(rows[0], rows[0] + len(rows))
    return slice(spanned.start, spanned.stop) if rows == list(spanned) else rows
