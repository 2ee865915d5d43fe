"""Simulated devices whose every sample carries its own index, so that its true time is known."""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.devices.timing.framing import DeviceTimeline
from precordia.devices.timing.packets import Packet, TickCounter


@dataclass
class Stream:
    channel: str
    nominal_hz: float
    true_hz: float
    size: int


@dataclass
class Device:
    streams: tuple[Stream, ...]
    tick_hz: float
    bits: int
    stamps_last: bool
    stamp_tolerance: float


POLAR = Device((Stream("ecg", 130, 127.6, 73), Stream("acc_z", 50, 50.9, 36)), 1e9, 64, True, 0.1)
MOVESENSE = Device((Stream("ecg", 128, 128, 16), Stream("acc_z", 208, 215, 8)), 1e3, 32, False, 0.5)


class Run:
    """`stamp_of` gives the device's clock at a true time; `delay_of` adds to 100 ms of jitter."""

    def __init__(self, device, duration_s, stamp_of=lambda t: t, loss=0.0, delay_of=lambda t: 0):
        random = np.random.default_rng(1)
        self.timing, ticks = DeviceTimeline("d"), TickCounter(device.tick_hz, device.bits)
        self.spans = {stream.channel: [] for stream in device.streams}
        self.losses = dict.fromkeys(self.spans, 0)
        self.lost_samples, self.clocks = 0, set()
        true_hz = {stream.channel: stream.true_hz for stream in device.streams}
        arrival_s, origin, was_lost = 0.0, 2**device.bits - round(100 * device.tick_hz), {}
        for ready_s, first, stream in heapq.merge(*map(_sent, device.streams), key=lambda x: x[0]):
            if ready_s > duration_s:
                break
            lost = random.random() < loss and 5 < ready_s < duration_s - 5
            self.losses[stream.channel] += lost and not was_lost.get(stream.channel)
            was_lost[stream.channel] = lost
            if lost:
                self.lost_samples += stream.size
                continue
            stamped_s = (first + device.stamps_last * (stream.size - 1)) / stream.true_hz
            stamp = (origin + int(stamp_of(stamped_s) * device.tick_hz)) % 2**device.bits
            arrival_s = max(arrival_s, ready_s + 0.1 * random.random() + delay_of(ready_s))
            samples = np.arange(first, first + stream.size, dtype=np.float32)[np.newaxis]
            packet = Packet(
                (stream.channel,),
                stream.nominal_hz,
                samples,
                ticks.seconds(stamp),
                device.stamps_last,
                device.stamp_tolerance,
            )
            for frame in self.timing.frames(packet, arrival_s):
                self._note(frame, true_hz[frame.channels[0]])
        self.spans = {channel: np.array(spans) for channel, spans in self.spans.items()}

    def _note(self, frame, true_hz):
        first, end = float(frame.samples[0, 0]), float(frame.samples[0, -1]) + 1
        assert end - first == len(frame)
        span = (first / true_hz, end / true_hz, frame.start_s, frame.end_s, frame.rate_hz)
        self.spans[frame.channels[0]].append(span)
        self.clocks.add(frame.clock)

    def gaps(self, channel):
        """The true times of gaps. Frames either touch exactly or are clearly apart."""
        _, true_end, start, end, rate_hz = self.spans[channel].T
        apart = (start[1:] - end[:-1]) * rate_hz[1:]
        assert np.all((apart == 0) | (apart > 0.5))
        return true_end[:-1][apart > 0]

    def errors(self, channel):
        """True times at the ends of frames, and how far stream time is from each."""
        true_s = self.spans[channel][:, :2].ravel()
        return true_s, self.spans[channel][:, 2:4].ravel() - true_s

    def misalignment_s(self, outside=(0, 0)):
        worst = 0.0
        for one, other in (("ecg", "acc_z"), ("acc_z", "ecg")):
            (true_s, error_s), (other_s, other_error_s) = self.errors(one), self.errors(other)
            judged = np.searchsorted(other_s, true_s) % 2 == 1  # within one of the other's frames
            judged &= (true_s < outside[0]) | (true_s > outside[1])
            differences = error_s - np.interp(true_s, other_s, other_error_s)
            worst = max(worst, np.abs(differences[judged]).max())
        return worst

    def stretch(self, after_s):
        """The largest relative error of an interval as long as a frame."""
        true_start, true_end, start, end, _ = self.spans["ecg"].T
        return np.abs((end - start) / (true_end - true_start) - 1)[true_start > after_s].max()


def _sent(stream):
    for first in count(stream.size, stream.size):
        yield (first + stream.size) / stream.true_hz, first, stream


def test_a_day_with_jitter_loss_and_a_wandering_two_percent_drift():
    run = Run(POLAR, 24 * 3600, lambda t: 1.018 * t + 4 * np.sin(t / 2000), loss=0.002)

    assert run.misalignment_s() < 0.002
    assert run.clocks == {"d"}
    for channel, losses in run.losses.items():
        assert len(run.gaps(channel)) == losses > 200
        true_s, error_s = run.errors(channel)
        assert np.abs(error_s).max() < 0.5
        assert np.abs(error_s[true_s > 300]).max() < 0.05
    assert run.timing.lost_samples == run.lost_samples
    assert run.stretch(after_s=300) < 0.001


@pytest.mark.parametrize("device", [POLAR, MOVESENSE], ids=["polar", "movesense"])
@pytest.mark.parametrize("drift", [-0.02, 0, 0.02])
def test_drift_is_learnt_without_a_gap_and_stamps_may_wrap(device, drift):
    run = Run(device, 200, lambda t: (1 + drift) * t)
    assert run.misalignment_s() < 0.002
    assert not len(run.gaps("ecg")) + len(run.gaps("acc_z"))
    assert np.abs(run.errors("ecg")[1]).max() < 0.5
    assert run.stretch(after_s=60 if drift else 5) < 0.008


@pytest.mark.parametrize("device", [POLAR, MOVESENSE], ids=["polar", "movesense"])
@pytest.mark.parametrize("jump_s", [-86400, -60, -2, -0.3, 0.3, 2, 86400])
def test_a_clock_that_jumps_or_resets_leaves_one_short_gap(device, jump_s):
    run = Run(device, 100, lambda t: t + jump_s * (t > 60))
    assert run.clocks == {"d"}
    assert run.misalignment_s(outside=(59, 61)) < 0.002
    for channel in run.spans:
        assert run.gaps(channel) == pytest.approx([60], abs=1)
        assert np.abs(run.errors(channel)[1]).max() < 0.45
    assert run.timing.lost_samples < 1.5 * sum(stream.true_hz for stream in device.streams)


def test_one_wild_stamp_costs_a_moment():
    run = Run(POLAR, 100, lambda t: t - 500 * (60 < t < 60.6))
    assert run.clocks == {"d"}
    assert run.misalignment_s(outside=(59, 62)) < 0.002
    assert np.abs(run.gaps("ecg") - 60).max() < 2
    assert np.abs(run.errors("ecg")[1]).max() < 0.2


def test_a_stall_and_its_backlog_leave_no_trace():
    run = Run(POLAR, 100, delay_of=lambda t: 4 * (50 < t < 50.7))
    assert not len(run.gaps("ecg"))
    assert run.stretch(after_s=45) < 0.002


def test_a_stale_first_packet_does_not_leave_the_stream_ahead_of_the_host():
    run = Run(POLAR, 60, delay_of=lambda t: 3 * (t < 1.5))
    true_s, error_s = run.errors("ecg")
    assert np.abs(error_s[true_s > 12]).max() < 0.2
    assert run.clocks == {"d"}
    assert run.misalignment_s(outside=(0, 12)) < 0.002


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["ecg", "pcg"]),
            st.integers(1, 80),
            st.one_of(st.floats(-1, 1), st.floats(-1e9, 1e9), st.none()),
            st.floats(0, 3),
            st.booleans(),
        ),
        max_size=60,
    )
)
def test_no_stamps_make_frames_overlap_or_take_an_absurd_rate(packets):
    timing, frames, arrival_s = DeviceTimeline("d"), [], 0.0
    stamps_s = {"ecg": 0.0, "pcg": 0.0}
    for channel, size, step_s, wait_s, disconnects in packets:
        stamps_s[channel] += size / 100 if step_s is None else step_s
        arrival_s += wait_s
        packet = Packet((channel,), 100, np.zeros((1, size), np.float32), stamps_s[channel])
        frames += timing.frames(packet, arrival_s)
        frames += timing.disconnect() if disconnects and size < 10 else []
    ends_s = {"ecg": 0.0, "pcg": 0.0}
    for frame in frames:
        assert frame.start_s >= ends_s[frame.channels[0]]
        assert 75 < frame.rate_hz < 130
        ends_s[frame.channels[0]] = frame.end_s
