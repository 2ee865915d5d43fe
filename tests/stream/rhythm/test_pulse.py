import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from precordia.stream.events import ACC, MOTION, Frame
from precordia.stream.rhythm.beat_train import TemplateMatcher, leave_each_out
from precordia.stream.rhythm.pulse import is_beating, pulse_rate_bpm
from precordia.stream.signals import Signals
from precordia.tests.support.motion import (
    RATE_HZ,
    TIMES_S,
    chest,
    on_a_table,
    ringing,
    sensed,
    walking,
)
from precordia.tests.support.records import pieces, reference_beats_s

SENSORS = [MOTION, ACC, ("acc_z",)]
NO_HEART = {
    "noise": 0,
    "breathing": 0.1 * np.sin(2 * np.pi * 0.3 * TIMES_S),
    "knock": 0.8 * ringing(10),
    "machine": 0.1 * np.sin(2 * np.pi * 24.3 * TIMES_S) + 0.05 * np.sin(2 * np.pi * 48.6 * TIMES_S),
    "two machines": 0.1 * (np.sin(2 * np.pi * 24 * TIMES_S) + np.sin(2 * np.pi * 25.2 * TIMES_S)),
    "walking": walking(),
}


def ecg_rate_bpm(name="cp59"):
    beats_s = reference_beats_s(f"vhd/{name}")
    return pytest.approx(60 / np.diff(beats_s[(beats_s > 62) & (beats_s < 72)]).mean(), abs=5)


@pytest.mark.parametrize("axes", SENSORS)
@pytest.mark.parametrize("name", ["cp59", "cp42", "up01"])
def test_the_rate_is_the_ecgs(name, axes):
    signals = sensed(chest(name), axes)
    assert pulse_rate_bpm(signals) == ecg_rate_bpm(name)
    assert is_beating(signals, 8)


@pytest.mark.parametrize("rate_hz", [50, 100])
def test_a_phones_sample_rate_gives_the_same_pulse(rate_hz):
    samples = resample_poly(chest(), rate_hz, RATE_HZ, axis=1, padtype="line")
    assert pulse_rate_bpm(sensed(samples, ACC, rate_hz)) == ecg_rate_bpm()


@pytest.mark.parametrize("gain", [-1, 0.01, 3000])
def test_a_lone_axis_needs_no_calibration(gain):
    signals = sensed(gain * chest(), ("acc_z",))
    assert pulse_rate_bpm(signals) == ecg_rate_bpm()


@pytest.mark.parametrize("value", [0, 250, np.nan])
def test_a_dead_gyroscope_is_left_out(value):
    samples = chest()
    samples[3:] = value
    assert pulse_rate_bpm(sensed(samples)) == pulse_rate_bpm(sensed(samples, ACC)) is not None


@pytest.mark.parametrize("axes", SENSORS)
@pytest.mark.parametrize("kind", NO_HEART)
def test_what_is_no_heart_has_no_rate_and_hides_no_arrest(kind, axes):
    heart = chest()
    for seed in range(10):
        still = on_a_table(seed) + NO_HEART[kind]
        assert pulse_rate_bpm(sensed(still, axes)) is None
        assert not is_beating(sensed(still, axes), 8)
        still += (heart.mean(axis=1) - on_a_table().mean(axis=1))[:, None]
        assert not is_beating(sensed(np.where(TIMES_S < 8, heart, still), axes), 8)


def test_beats_early_in_the_span_do_not_count_for_its_end():
    samples = chest()
    samples[:, 8 * RATE_HZ :] = on_a_table()[:, 8 * RATE_HZ :] - on_a_table().mean(axis=1)[:, None]
    samples[:, 8 * RATE_HZ :] += chest().mean(axis=1)[:, None]
    assert is_beating(sensed(samples[:, : 8 * RATE_HZ]), 4)
    assert not is_beating(sensed(samples), 4)


def test_a_coarse_sensor_that_flickers_has_no_pulse():
    samples = np.full((6, len(TIMES_S)), 9.81)
    samples[:, :: RATE_HZ - 20] += 0.04
    assert pulse_rate_bpm(sensed(samples)) is None


def test_no_rate_spans_a_gap_that_is_too_long_to_bridge():
    samples = chest()
    samples[:, 3 * RATE_HZ :][:, :20] = samples[:, ::RATE_HZ] = np.nan
    assert pulse_rate_bpm(sensed(samples)) == ecg_rate_bpm()
    samples[:, 8 * RATE_HZ :][:, :20] = np.nan
    assert pulse_rate_bpm(sensed(samples)) is None


def test_motion_that_is_absent_or_has_stopped_says_nothing():
    stopped = sensed(chest())
    stopped.now_s += 2
    for signals in (Signals(), stopped):
        assert pulse_rate_bpm(signals) is None
        assert not is_beating(signals, signals.now_s - 4)


@given(st.integers(20, 3000), st.floats(0, 12))
def test_neither_frame_size_nor_later_samples_change_the_result(size, now_s):
    whole, cut = sensed(chest()[:, : int(now_s * RATE_HZ) + 1]), Signals()
    for frame in pieces(Frame(MOTION, RATE_HZ, 0.0, chest()), size):
        cut.write(frame)
    whole.advance_to(now_s)
    cut.advance_to(now_s)
    assert pulse_rate_bpm(cut) == pulse_rate_bpm(whole)
    assert is_beating(cut, now_s - 4) == is_beating(whole, now_s - 4)


def test_leaving_a_member_out_equals_matching_without_it():
    matcher = TemplateMatcher(np.random.default_rng(0).normal(size=(3, 400)).astype(np.float32), 50)
    members = np.array([10, 90, 200, 330])
    correlation = matcher.correlation(members)
    leave_each_out(correlation, members)
    expected = [matcher.correlation(members[members != member])[member] for member in members]
    assert correlation[members] == pytest.approx(expected, abs=1e-4)
