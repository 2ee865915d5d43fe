"""Turns a device's packets and RR intervals into frames in stream time."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from ...stream.events import Frame, Samples
from .clocks import MAX_CLOCK_ERROR_S, RESYNC_AFTER_S, ClockMap, SampleClock, clamp_around
from .packets import Packet

log = logging.getLogger(__name__)

_MIN_FRAME_S = 0.06
# One frame is stretched by at most this fraction. Later frames take the rest of a correction.
_MAX_STRETCH = 0.03

Channels = tuple[str, ...]

# A strap reports about once a second, so its last beat is half a second old on average.
_USUAL_AGE_S = 0.5
_MIN_AGE_S, _MAX_AGE_S = -1.0, 2.5  # Outside these ages, intervals must have been lost or added.
_GAP_S = 0.1  # A new run of intervals starts at least this long after the last.


class FrameBuilder:
    """Gathers one stream's samples into contiguous frames.

    Each frame starts where the last one ended, and gets the rate that makes it end at the time that
    the clock map gives.
    """

    def __init__(self, first: Packet, clock: ClockMap, covered_s: float) -> None:
        self.clock = clock
        self.sample_clock = SampleClock(first)
        self.end_s = covered_s
        self.lost_samples = 0
        self._channels = first.channels
        self._begun = self._continues = False
        self._waiting: list[Samples] = []
        self._count = 0
        self._device_end_s = self._period_s = 0.0

    def add(self, samples: Samples) -> list[Frame]:
        """Add the samples of the packet that was last given to `sample_clock.advance`."""
        self._waiting.append(samples)
        self._count += samples.shape[1]
        self._device_end_s, self._period_s = self.sample_clock.end_s, self.sample_clock.period_s
        if self.sample_clock.measured and self._count * self._period_s >= _MIN_FRAME_S:
            return self._framed()
        return []

    def end_run(self) -> list[Frame]:
        """Return the buffered samples as frames. The next frame will start after a gap."""
        frames = self._framed() if self._waiting else []
        self._continues = False
        return frames

    def _framed(self) -> list[Frame]:
        waiting, count = self._waiting, self._count
        samples = waiting[0] if len(waiting) == 1 else np.concatenate(waiting, axis=1)
        self._waiting, self._count = [], 0
        end_s = self.clock.stream_s(self._device_end_s)
        start_s = self.clock.stream_s(self._device_end_s - count * self._period_s)
        period_s = (end_s - start_s) / count
        if self._continues:
            start_s = self.end_s
            period_s = clamp_around(period_s, (end_s - start_s) / count, _MAX_STRETCH * period_s)
        else:
            # Drop samples that overlap the last frame, and leave a gap of over half a sample.
            overlap = max(0, math.ceil((self.end_s - start_s) / period_s + 0.6))
            if overlap >= count:
                return []
            samples, start_s = samples[:, overlap:], start_s + overlap * period_s
            if self._begun:
                self.lost_samples += round((start_s - self.end_s) / period_s)
        frame = Frame(self._channels, 1 / period_s, start_s, samples, self.clock.name)
        self.end_s = frame.end_s
        self._begun = self._continues = True
        return [frame]


class DeviceTimeline:
    """Turns the packets of all of a device's streams into frames in stream time.

    Streams whose frames name the same clock share one map, so they stay aligned whatever their
    arrival times. When the device's clock jumps or resets, the map restarts for all of them.
    """

    def __init__(self, name: str) -> None:
        self._clock = ClockMap(name)
        self._builders: dict[Channels, FrameBuilder] = {}
        self._covered_s: dict[Channels, float] = {}
        # These streams have not yet matched the current map. The value is when one first failed to.
        self._unconfirmed: dict[Channels, float | None] = {}
        self._lost_before = 0

    @property
    def lost_samples(self) -> int:
        """The samples lost during connections. The time between two connections is not counted."""
        return self._lost_before + sum(builder.lost_samples for builder in self._builders.values())

    def frames(self, packet: Packet, arrival_s: float) -> list[Frame]:
        builder = self._builders.get(packet.channels)
        if builder is None:
            builder, skip_s = self._open(packet), None
        else:
            skip_s = builder.sample_clock.advance(packet)
        frames = [] if skip_s is None else builder.end_run()
        device_s = builder.sample_clock.end_s
        if not builder.clock.running:
            builder.clock.restart(device_s, arrival_s)
        late_s = arrival_s - builder.clock.stream_s(device_s)
        # Packet loss delays timestamps and arrivals alike. A clock jump moves only the timestamps.
        jumped = skip_s is not None and abs(late_s) > MAX_CLOCK_ERROR_S and skip_s * late_s < 0
        if not jumped and packet.channels in self._unconfirmed and abs(late_s) > MAX_CLOCK_ERROR_S:
            self._note_disagreement(packet.channels, arrival_s)
            return frames
        if jumped or builder.clock.has_lost_sync(late_s, arrival_s):
            frames += self._end_runs(builder.clock)
            builder.clock.restart(device_s, arrival_s)
        self._unconfirmed.pop(packet.channels, None)
        builder.clock.observe(device_s, arrival_s)
        return frames + builder.add(packet.samples)

    def disconnect(self) -> list[Frame]:
        """Return the buffered frames, and reset for a connection with new timestamps."""
        frames = [frame for builder in self._builders.values() for frame in builder.end_run()]
        self._covered_s |= {channels: builder.end_s for channels, builder in self._builders.items()}
        self._lost_before = self.lost_samples
        self._builders.clear()
        self._clock.stop()
        return frames

    def _open(self, packet: Packet) -> FrameBuilder:
        builder = FrameBuilder(packet, self._clock, self._covered_s.get(packet.channels, 0.0))
        self._builders[packet.channels] = builder
        self._unconfirmed[packet.channels] = None
        return builder

    def _end_runs(self, clock: ClockMap) -> list[Frame]:
        frames = []
        for channels, builder in self._builders.items():
            if builder.clock is clock:
                frames += builder.end_run()
                self._unconfirmed[channels] = None
        return frames

    def _note_disagreement(self, channels: Channels, arrival_s: float) -> None:
        """Give a stream its own clock if it keeps disagreeing with the shared one.

        Late packets from before a clock jump disagree too, but only briefly.
        """
        since_s = self._unconfirmed[channels]
        if since_s is None:
            self._unconfirmed[channels] = arrival_s
        elif arrival_s - since_s > RESYNC_AFTER_S + 1:
            self._builders[channels].clock = ClockMap(f"{self._clock.name}/{channels[0]}")
            log.warning(
                "%s stamps %s by a clock of its own, so no time intervals can be measured",
                self._clock.name,
                channels[0],
            )


class RrTimeline:
    """Times a strap's RR intervals, which have no timestamps.

    They are laid end to end for as long as their sum keeps up with the computer's clock.
    """

    def __init__(self, clock: str) -> None:
        self._clock = clock
        self._end_s = 0.0
        self._continues = False

    def frames(self, intervals_s: Sequence[float], arrival_s: float) -> list[Frame]:
        """Return a frame of the intervals.

        A 0 is a missed reading, so those before it are dropped.
        """
        rr_s = list(intervals_s)
        while 0 in rr_s:
            del rr_s[: rr_s.index(0) + 1]
            self.end_run()
        if not rr_s:
            return []
        start_s = self._end_s
        if not (self._continues and _MIN_AGE_S < arrival_s - start_s - sum(rr_s) < _MAX_AGE_S):
            self.end_run()
            start_s = arrival_s - _USUAL_AGE_S - sum(rr_s)
            while rr_s and start_s < self._end_s + _GAP_S:
                start_s += rr_s.pop(0)
            if not rr_s:
                return []
        frame = Frame(("rr",), 0.0, start_s, np.array(rr_s, dtype=np.float32), self._clock)
        self._end_s, self._continues = frame.end_s, True
        return [frame]

    def end_run(self) -> None:
        self._continues = False
