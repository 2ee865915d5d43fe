"""A real recording for fake sensors to send, and checks on the events that a driver yields."""

import asyncio
from contextlib import aclosing, suppress
from functools import cache
from itertools import pairwise

import numpy as np
import soxr

from precordia.devices.supervisor import Supervisor
from precordia.stream.events import DeviceStatus, Frame, Silence
from precordia.stream.track import BRIDGED_S

from .analysis import Results
from .records import record
from .virtual_time import now_s, sleep_until

RECORD, LENGTH_S = "vhd/up03", 80


@cache
def chest(rate_hz):
    """Return ECG and six motion axes as (sample, channel), with sample `n` at `n / rate_hz`."""
    source = record(RECORD, 0, LENGTH_S)
    level = source.samples[:, :1].T
    return soxr.resample(source.samples.T - level, source.rate_hz, rate_hz) + level


async def blocks(rate_hz, size):
    """Yield each block of `chest` as soon as it is complete, with the time of its first sample."""
    first = int(now_s() * rate_hz) + 1
    while True:
        await sleep_until((first + size) / rate_hz)
        yield first / rate_hz, chest(rate_hz).take(range(first, first + size), axis=0, mode="wrap")
        first += size


@cache
def offline_beats_s():
    source = record(RECORD, 0, LENGTH_S)
    ecg = Frame(("ecg",), source.rate_hz, 0.0, source.samples[0])
    return np.array([beat["offset_s"] for beat in Results([ecg]).of("beats")])


class Watched:
    """The events that a supervisor yielded."""

    def __init__(self, events, counters):
        self.events = events
        self.counters = counters
        self.statuses = [event for event in events if isinstance(event, DeviceStatus)]
        self.details = [status.detail for status in self.statuses if status.detail]

    def frames(self, channel):
        return [e for e in self.events if isinstance(e, Frame) and channel in e.channels]

    def samples(self, channel):
        return np.concatenate([f.samples[f.channels.index(channel)] for f in self.frames(channel)])

    def times_s(self, channel):
        spans = (f.start_s + np.arange(len(f)) / f.rate_hz for f in self.frames(channel))
        return np.concatenate(list(spans))

    def gaps(self, channel):
        """Return the gaps between frames, and assert that each is wider than half a sample."""
        gaps = []
        for before, after in pairwise(self.frames(channel)):
            if abs(after.start_s - before.end_s) > 1e-9:
                assert after.start_s - before.end_s > 0.5 / (after.rate_hz or 20)
                gaps.append((before.end_s, after.start_s))
        return gaps

    def results(self):
        """Analyse the events, adding a `Silence` before each status as the monitor would."""
        events = []
        for event in self.events:
            events += [Silence(event.time_s), event] if isinstance(event, DeviceStatus) else [event]
        return Results(events)

    def assert_carries(self, channel, column):
        """Assert that the channel matches a column of `chest`, in the same unit."""
        times_s, fine = self.times_s(channel), chest(2048)[:, column]
        got = self.samples(channel)
        errors = [
            got - np.interp(times_s - delay_s, np.arange(len(fine)) / 2048, fine)
            for delay_s in np.arange(-0.01, 0.06, 0.001)
        ]
        assert min(np.nanmedian(np.abs(error)) for error in errors) < 0.1 * fine.std()

    def assert_has_offline_beats(self, at_least):
        """Assert that no beat is added or missed away from gaps, and no interval spans one."""
        known_s = self.times_s("ecg")[np.isfinite(self.samples("ecg"))]
        # The analysis fills in shorter losses, so they do not count as gaps.
        lost_s = np.diff(known_s) - np.median(np.diff(known_s))
        breaks = np.flatnonzero(lost_s > BRIDGED_S["ecg"])
        spans = np.column_stack([known_s[[0, *(breaks + 1)]], known_s[[*breaks, -1]]])
        # Skip the start of each span, where the detector can mistake a T wave for a beat.
        live = [
            beat
            for beat in self.results().of("beats")
            if not any(0 <= beat["offset_s"] - beat.get("rr_s", 0) - s < 0.3 for s in spans[:, 0])
        ]
        times_s, expected_s = np.array([beat["offset_s"] for beat in live]), offline_beats_s()
        nearest = np.abs(times_s[:, None] - expected_s).argmin(axis=1)
        assert len(live) >= at_least
        assert np.abs(times_s - expected_s[nearest]).max() < 0.1
        for index, time_s in enumerate(expected_s):
            if any(start_s + 2 < time_s < end_s - 0.5 for start_s, end_s in spans):
                assert index in nearest, time_s
        # A beat's time can be off by one sample of the sensor and one of the record.
        tolerance_s = 1.1 / self.frames("ecg")[0].rate_hz + 1 / record(RECORD, 0, LENGTH_S).rate_hz
        for beat, index in zip(live, nearest, strict=True):
            if rr_s := beat.get("rr_s"):
                assert abs(rr_s - (expected_s[index] - expected_s[index - 1])) < tolerance_s
                opened_s, closed_s = beat["offset_s"] - rr_s, beat["offset_s"]
                assert any(start_s <= opened_s and closed_s <= end_s for start_s, end_s in spans)


async def watch(settings, duration_s, name="sensor"):
    """Supervise a device until the loop's clock reads `duration_s`, then stop it."""
    supervisor, events = Supervisor(settings, name, now_s), []
    with suppress(TimeoutError):
        async with aclosing(supervisor.events()) as stream, asyncio.timeout_at(duration_s):
            async for event in stream:
                events.append(event)
    assert_frames_name_their_device(events)
    return Watched(events, supervisor.counters)


def assert_frames_name_their_device(events):
    """Assert that every frame's clock is a device's name, alone or followed by a slash and more."""
    devices = {event.device for event in events if isinstance(event, DeviceStatus)}
    for clock in {event.clock for event in events if isinstance(event, Frame)}:
        assert any(clock == name or clock.startswith(f"{name}/") for name in devices), clock
