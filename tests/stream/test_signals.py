import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

from precordia.stream import Frame, PrecordiaError
from precordia.stream.events import MOTION
from precordia.stream.filters import BEAT_BAND, ECG_BAND, VALVE_BAND
from precordia.stream.signals import Signals
from precordia.tests.support.records import pieces, record


def tones(times_s):
    return np.sin(2 * np.pi * 7 * times_s) + 0.5 * np.cos(2 * np.pi * 41 * times_s)


def sampled(channel, rate_hz, start_s, end_s, wave=tones):
    times_s = start_s + np.arange(round((end_s - start_s) * rate_hz)) / rate_hz
    return Frame((channel,), rate_hz, start_s, wave(times_s))


def holding(frames, now_s):
    signals = Signals()
    for frame in frames:
        signals.write(frame)
    signals.advance_to(now_s)
    return signals


@pytest.mark.parametrize("rate_hz", [200, 400])
def test_channels_at_the_papers_rates_and_any_phase_line_up(rate_hz):
    frames = [
        sampled("ecg", 128, 0, 9),
        sampled("acc_z", 416, 0.0013, 9),
        sampled("gyro_y", 208, 0.31, 9),
    ]
    block = holding(frames, 9).read(("gyro_y", "ecg", "acc_z"), 1, 8, rate_hz)
    expected = tones(np.arange(rate_hz, 8 * rate_hz) / rate_hz)
    np.testing.assert_allclose(block, [expected] * 3, atol=2e-3)


def test_a_tone_above_the_new_nyquist_rate_does_not_alias():
    tone = sampled("pcg", 44100, 0, 2, lambda times_s: np.sin(2 * np.pi * 1300 * times_s))
    assert np.abs(holding([tone], 2).read(("pcg",), 0.5, 1.5, 2000)).max() < 1e-3


def test_a_drifting_clock_is_followed():
    frames, start_s = [], 0.0
    for rate_hz in 200 * (1 + 0.02 * np.sin(np.arange(120) / 9)):
        frames.append(sampled("acc_z", rate_hz, start_s, start_s + 100 / rate_hz))
        start_s = frames[-1].end_s
    block = holding(frames, 58).read(("acc_z",), 45, 55, 400)
    np.testing.assert_allclose(block[0], tones(np.arange(45 * 400, 55 * 400) / 400), atol=0.03)


@given(size=st.integers(1, 700), cut_s=st.floats(1, 5))
def test_frame_size_and_read_size_change_nothing(size, cut_s):
    frame = sampled("ecg", 130, 0.004, 7)
    whole = holding([frame], 6).read(("ecg",), 0, 7, 200)
    signals = holding(pieces(frame, size), 6)
    parts = [signals.read(("ecg",), 0, cut_s, 200), signals.read(("ecg",), cut_s, 7, 200)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), whole)


def test_the_future_is_hidden():
    signals = holding([sampled("ecg", 250, 0, 5)], 3)
    assert len(signals.raw("ecg", 0, 5)) == 750
    assert np.isnan(signals.read(("ecg",), 3, 5, 200)).all()


def test_a_gap_stays_a_gap_and_time_holds_after_it():
    signals = holding([sampled("acc_z", 208, 0, 4), sampled("acc_z", 208, 4.5031, 9)], 9)
    assert np.isnan(signals.read(("acc_z",), 4, 4.5, 200)).all()
    assert signals.filtered(("acc_z",), 3.5, 5, BEAT_BAND) is None
    assert signals.filtered(("acc_z",), 4.7, 5.5, BEAT_BAND).shape == (1, 160)
    after = signals.read(("acc_z",), 5, 8, 200)[0]
    np.testing.assert_allclose(after, tones(np.arange(1000, 1600) / 200), atol=2e-3)


def test_repeated_samples_are_dropped():
    frame = sampled("ecg", 250, 0, 4)
    signals = holding([frame.part(0, 600), frame.part(100, 200), frame.part(500, 1000)], 4)
    np.testing.assert_array_equal(signals.raw("ecg", 0, 4), frame.samples[0])


def test_a_second_device_takes_over_only_once_the_first_is_silent():
    def constant(value, start_s, clock):
        return Frame(("ecg",), 100, start_s, np.full(100, value), clock)

    both = [
        constant(value, second, clock)
        for second in range(5)
        for value, clock in ((1, "a"), (2, "b"))
    ]
    assert (holding(both, 5).raw("ecg", 0, 5) == 1).all()
    only_second = [constant(2, second, "b") for second in range(5, 12)]
    assert (holding(both + only_second, 12).raw("ecg", 0, 12) == 2).all()


@pytest.mark.parametrize(
    ("band", "design"),
    [
        (BEAT_BAND, butter(4, (1, 65), "bandpass", fs=200, output="sos")),
        (VALVE_BAND, butter(8, (20, 100), "bandpass", fs=400, output="sos")),
        (ECG_BAND, butter(5, 0.5, "highpass", fs=200, output="sos")),
    ],
)
def test_a_filtered_piece_equals_sosfiltfilt_on_the_whole_record(band, design):
    channels = ("ecg",) if band is ECG_BAND else MOTION
    signals, seconds, streamed = Signals(), [], []
    for frame in pieces(record("vhd/up03", 0, 60), 256):
        signals.write(frame)
        signals.advance_to(now_s := frame.end_s)
        if now_s >= 3:
            seconds.append(signals.read(channels, now_s - 2, now_s - 1, band.rate_hz))
        if 30 <= now_s < 40:
            streamed.append(signals.filtered(channels, now_s - 9, now_s - 8, band))
    whole = sosfiltfilt(design, np.concatenate(seconds, axis=1))
    expected = whole[:, 20 * band.rate_hz : 30 * band.rate_hz]
    error = np.abs(np.concatenate(streamed, axis=1) - expected).max(axis=1)
    assert (error < 0.01 * expected.std(axis=1)).all()


@pytest.mark.parametrize(
    ("channels", "rate_hz", "shape"),
    [(("ecg",), 0, 5), (("ecg",), np.nan, 5), (("rr",), 1, 5), (("ecg", "pcg"), 100, (5, 2))],
)
def test_a_malformed_frame_is_refused(channels, rate_hz, shape):
    with pytest.raises(PrecordiaError):
        Frame(channels, rate_hz, 0, np.zeros(shape))
