import numpy as np
import pytest
from scipy.signal import butter, find_peaks, sosfiltfilt

from precordia.devices import Simulator
from precordia.stream.events import GYRO
from precordia.tests.support import virtual_time
from precordia.tests.support.sensing import Watched, watch


def simulated(duration_s, kind=None, **keys):
    events = [{"kind": kind, "at_s": 10, "duration_s": 10}] if kind else []
    return Watched(list(Simulator(events=events, **keys).frames(duration_s)), None)


def between(patient, channel, start_s, end_s):
    times_s = patient.times_s(channel)
    return patient.samples(channel)[(start_s <= times_s) & (times_s < end_s)]


def r_peaks_s(patient, start_s=0, end_s=np.inf):
    peaks_s = patient.times_s("ecg")[find_peaks(patient.samples("ecg"), 0.8)[0]]
    return peaks_s[(start_s < peaks_s) & (peaks_s < end_s)]


def above(patient, channel, hz):
    sections = butter(4, hz, "highpass", fs=patient.frames(channel)[0].rate_hz, output="sos")
    return sosfiltfilt(sections, patient.samples(channel))


@pytest.mark.parametrize(("bpm", "pep_s", "lvet_s"), [(55, 0.074, 0.32), (110, 0.052, 0.226)])
def test_the_valves_follow_the_rate_and_agree_across_sensors(bpm, pep_s, lvet_s):
    patient = simulated(20, heart_rate_bpm=bpm)
    peaks_s = r_peaks_s(patient, 1, 19)
    assert 60 / np.diff(peaks_s).mean() == pytest.approx(bpm, rel=0.02)
    assert 0.005 < np.diff(peaks_s).std() < 0.05

    def crest_s(channel, after_s):
        lags_s = np.arange(after_s, after_s + 0.2, 0.001)
        signal = above(patient, channel, 20)
        return lags_s[
            np.interp(peaks_s[:, None] + lags_s, patient.times_s(channel), signal).mean(0).argmax()
        ]

    for channel in ("acc_z", "gyro_y"):
        assert crest_s(channel, 0) == pytest.approx(pep_s, abs=0.004)
    for channel in ("acc_z", "gyro_y", "pcg"):
        assert crest_s(channel, 0.22) == pytest.approx(pep_s + lvet_s, abs=0.004)
    gravity = [patient.samples(axis).mean() for axis in ("acc_x", "acc_y", "acc_z")]
    assert np.linalg.norm(gravity) == pytest.approx(9.81, abs=0.05)


def test_the_seed_alone_decides_a_channel():
    whole, part = simulated(3, seed=5), simulated(3, seed=5, channels=["GYRO"], speed=100)
    assert {frame.channels for frame in part.events} == {GYRO}
    np.testing.assert_array_equal(part.samples("gyro_x"), whole.samples("gyro_x"))
    assert not np.array_equal(simulated(3, seed=6).samples("gyro_x"), whole.samples("gyro_x"))


@pytest.mark.parametrize(("kind", "bpm"), [("bradycardia", 34), ("Tachycardia", 165)])
def test_scripted_rates(kind, bpm):
    patient = simulated(30, kind, channels="ecg")
    assert 60 / np.diff(r_peaks_s(patient, 10, 20)).mean() == pytest.approx(bpm, rel=0.03)
    assert 60 / np.diff(r_peaks_s(patient, 22)).mean() == pytest.approx(70, rel=0.03)


def test_an_irregular_rhythm_is_irregular():
    rr_s = np.diff(r_peaks_s(simulated(20, "irregular_rhythm", channels="ecg"), 10))
    assert rr_s.std() / rr_s.mean() > 0.15


def test_asystole_leaves_only_noise_on_every_channel():
    patient = simulated(25, "asystole")
    assert len(r_peaks_s(patient, 10, 20)) == 0 < len(r_peaks_s(patient, 20))
    for channel in ("ecg", "acc_z", "pcg"):
        times_s, signal = patient.times_s(channel), np.abs(above(patient, channel, 5))
        assert 0 < signal[abs(times_s - 15) < 4].max() < 0.15 * signal[times_s < 9].max()


def test_lead_off_rails_the_ecg_alone():
    patient = simulated(25, "lead_off")
    assert set(between(patient, "ecg", 10, 19.99)) == {5}
    np.testing.assert_array_equal(patient.samples("acc_z"), simulated(25).samples("acc_z"))


@pytest.mark.parametrize(
    ("kind", "channel", "hz"), [("murmur", "pcg", 150), ("motion_artefact", "acc_z", 2)]
)
def test_scripted_noise(kind, channel, hz):
    patient = simulated(20, kind)
    times_s, signal = patient.times_s(channel), above(patient, channel, hz)
    assert signal[times_s > 11].std() > 5 * signal[times_s < 9].std()


def test_a_script_repeats_and_the_live_frames_are_the_same():
    events = [{"kind": "no_data", "at_s": 2, "duration_s": 3}]
    settings = Simulator(events=events, repeat_s=10, speed=2)
    watched = virtual_time.run(watch(settings, 10.01))
    for channel in ("ecg", "acc_x", "pcg"):
        assert watched.gaps(channel) == [pytest.approx((2, 5)), pytest.approx((12, 15))]
    np.testing.assert_array_equal(
        watched.samples("ecg"), Watched(list(settings.frames(20)), None).samples("ecg")
    )
