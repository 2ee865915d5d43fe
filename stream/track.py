"""The recent samples of channels that arrive together, and the time of each."""

import math
from bisect import bisect_right
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .events import MOTION, Frame, Samples
from .kernels import kernel
from .resample import shared_resampler
from .ring import RingBuffer

# The analysis reads a loss up to this long as a straight line, since it cannot hide a heartbeat.
BRIDGED_S = {"ecg": 0.06, **dict.fromkeys(MOTION, 0.025)}

_RATE_TOLERANCE = 0.1  # more than any drift; beyond it the device was set to another rate
# A frame this close to its predicted time is taken to be on time, so that rounding in how a
# recording was cut into frames cannot move a result.
_TOLERANCE_S = 1e-4
_POSITION, _TIME = attrgetter("position"), attrgetter("time_s")


class _Anchor(NamedTuple):
    position: int
    time_s: float
    rate_hz: float


class Timeline:
    """A piecewise linear map between sample positions and stream time.

    It gains a corner only when the device drifts or leaves a gap.
    """

    def __init__(self, start_s: float, rate_hz: float) -> None:
        self._anchors = [_Anchor(0, start_s, rate_hz)]
        self._table: NDArray[np.float64] | None = None  # the anchors as an array, for the kernel

    def observe(self, position: int, time_s: float, rate_hz: float) -> None:
        """Note that a frame at `rate_hz` starts at `position` and `time_s`."""
        last = self._anchors[-1]
        error_s = last.time_s + (position - last.position) / last.rate_hz - time_s
        error_in_a_second_s = rate_hz / last.rate_hz - 1
        if abs(error_s) > _TOLERANCE_S or abs(error_in_a_second_s) > _TOLERANCE_S:
            self._anchors.append(_Anchor(position, time_s, rate_hz))
            self._table = None

    def forget_before(self, position: int) -> None:
        while len(self._anchors) > 1 and self._anchors[1].position <= position:
            del self._anchors[0]

    def time_s(self, position: float) -> float:
        anchor = self._anchors[max(0, bisect_right(self._anchors, position, key=_POSITION) - 1)]
        return anchor.time_s + (position - anchor.position) / anchor.rate_hz

    def position(self, time_s: float) -> float:
        anchor = self._anchors[-1]
        if time_s < anchor.time_s:
            anchor = self._anchors[max(0, bisect_right(self._anchors, time_s, key=_TIME) - 1)]
        return anchor.position + (time_s - anchor.time_s) * anchor.rate_hz

    def positions(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """The fractional positions of ascending times."""
        if self._table is None:
            self._table = np.array(self._anchors, dtype=np.float64)
        return _positions(self._table, np.ascontiguousarray(times_s))


class Track:
    """A ring buffer at the device's own rate, with the time of every sample. Gaps hold NaN.

    With `bridging`, `read` and `resampled` fill in the losses that `BRIDGED_S` allows.
    """

    def __init__(self, first: Frame, capacity_s: float, bridging: bool = False) -> None:
        self.channels = first.channels
        self.clock = first.clock
        self.rate_hz = first.rate_hz
        self.ring = RingBuffer(len(first.channels), math.ceil(capacity_s * first.rate_hz))
        self.timeline = Timeline(first.start_s, first.rate_hz)
        self.start_s = self.end_s = first.start_s
        self.gaps = 0
        self._bridged = {
            channel: math.ceil(BRIDGED_S.get(channel, 0) * first.rate_hz) if bridging else 0
            for channel in first.channels
        }
        self._reach = max(self._bridged.values())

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

    def read(self, channels: tuple[str, ...], first: int, end: int, known_end: int) -> Samples:
        """A (channel, sample) copy of some positions. Nothing from `known_end` on is used."""
        rows, end = _rows(self.channels, channels), max(first, min(end, known_end))
        samples = self.ring.read(first, end, rows)
        if not self._reach or end == first or is_finite(samples):
            return samples
        # A loss at either end of the span can be bridged only from the samples beyond it.
        low = min(first, max(first - self._reach, self.ring.oldest))
        samples = self.ring.read(low, min(end + self._reach, known_end), rows)
        for channel, row in zip(channels, samples, strict=True):
            bridge_gaps(row, self._bridged[channel], False)
        return np.ascontiguousarray(samples[:, first - low : end - low])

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
        positions = self.timeline.positions(np.arange(first, end) / rate_hz)
        low = max(int(positions[0]) - resampler.reach, self.position_at(known_s[0]))
        high = int(positions[-1]) + resampler.reach + 1
        samples = self.read(channels, low, high, self.position_at(known_s[1]))
        return resampler(samples, positions, low)


@kernel("b1(f4[::1], i8, b1)")
def bridge_gaps(samples: Samples, longest: int, extend: bool) -> bool:
    """Draw a straight line over each gap of up to `longest` samples, in place.

    With `extend`, gaps at the ends take the nearest known value. Returns whether any is known.
    """
    last = -1
    for index in range(len(samples)):
        if not math.isfinite(samples[index]):
            continue
        if last < 0 and extend:
            samples[:index] = samples[index]
        elif last >= 0 and 1 < index - last <= longest + 1:
            step = (samples[index] - samples[last]) / (index - last)
            for lost in range(last + 1, index):
                samples[lost] = samples[last] + step * (lost - last)
        last = index
    if last >= 0 and extend:
        samples[last:] = samples[last]
    return last >= 0


@kernel("b1(f4[:, ::1])")
def is_finite(samples: Samples) -> bool:
    """Whether a (channel, sample) block has no gap."""
    is_whole = True
    for value in samples.ravel():
        is_whole &= math.isfinite(value)
    return is_whole


@lru_cache(maxsize=256)
def _rows(present: tuple[str, ...], wanted: tuple[str, ...]) -> slice | list[int]:
    """The rows of some channels, as a slice if possible, since that saves a copy."""
    rows = [present.index(channel) for channel in wanted]
    spanned = range(rows[0], rows[0] + len(rows))
    return slice(spanned.start, spanned.stop) if rows == list(spanned) else rows


@kernel("f8[::1](f8[:, ::1], f8[::1])")
def _positions(anchors: NDArray[np.float64], times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    positions, row = np.empty_like(times_s), 0
    for index, time_s in enumerate(times_s):
        while row + 1 < len(anchors) and anchors[row + 1, 1] <= time_s:
            row += 1
        positions[index] = anchors[row, 0] + (time_s - anchors[row, 1]) * anchors[row, 2]
    return positions
