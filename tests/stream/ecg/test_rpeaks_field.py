"""Inputs that break other detectors, each made from a real record."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from precordia.stream import RPeakDetector
from precordia.tests.support.rpeaks import MITDB_HZ, detect, errors, excerpt, noise

HZ = MITDB_HZ
each_record = pytest.mark.parametrize("name", ["mitdb/100", "mitdb/112", "mitdb/119", "mitdb/212"])


def between_beats(beats_s, number):
    """The sample shortly before a beat's P wave."""
    return round((beats_s[number] - 0.28) * HZ)


@pytest.mark.parametrize("level_mv", [0, -3.7, 1e6, np.nan])
def test_a_constant_has_no_beats(level_mv):
    assert len(detect(np.full(60 * HZ, level_mv))) == 0


@each_record
def test_an_ecg_after_45_flat_seconds_is_found_at_once(name):
    ecg_mv, beats_s = excerpt(name, 10, 30)
    joined = np.concatenate([np.full(45 * HZ, 5.0), ecg_mv])
    assert detect(joined)[0] >= 45 * HZ
    assert errors(joined, beats_s + 45, after_s=46) == (0, 0)


@each_record
@pytest.mark.parametrize(("kind", "rms_mv"), [("white", 0.03), ("bw", 0.06), ("ma", 0.03)])
def test_noise_after_the_ecg_stops_never_becomes_beats(name, kind, rms_mv):
    ecg_mv, beats_s = excerpt(name, 0, 30)
    stop = between_beats(beats_s, -1)
    silence_mv = ecg_mv[stop] + noise(kind, 900, rms_mv)
    joined = np.concatenate(
        [ecg_mv[:stop], silence_mv, ecg_mv[stop:] - ecg_mv[stop] + silence_mv[-1]]
    )
    assert errors(joined, np.append(beats_s[:-1], beats_s[-1] + 900), after_s=1) == (0, 0)


@pytest.mark.parametrize("name", ["mitdb/100", "mitdb/103", "mitdb/122", "mitdb/234"])
def test_lone_p_waves_are_not_beats(name):
    ecg_mv, beats_s = excerpt(name, 0, 180)
    beats = np.round(beats_s * HZ).astype(int)
    for first, end in zip(beats[25:] - 25, [*(beats[26:] - 100), len(ecg_mv) - 1], strict=True):
        ecg_mv[first:end] = np.linspace(ecg_mv[first], ecg_mv[end], end - first)
    assert errors(ecg_mv + noise("white", 180, 0.005), beats_s[:25], after_s=1) == (0, 0)


@each_record
def test_t_waves_taller_than_r_do_not_double_the_rate(name):
    ecg_mv, beats_s = excerpt(name, 0, 40)
    from_t_s = np.arange(len(ecg_mv))[:, None] / HZ - beats_s - 0.25
    height_mv = 1.5 * (ecg_mv[round(beats_s[2] * HZ)] - np.median(ecg_mv))
    ecg_mv += height_mv * np.exp(-0.5 * (from_t_s / 0.04) ** 2).sum(axis=1)
    assert errors(ecg_mv, beats_s, after_s=0.2) == (0, 0)


@pytest.mark.parametrize("hole", [np.nan, np.inf, -np.inf])
def test_one_missing_sample_costs_no_beat_even_at_the_apex(hole):
    ecg_mv, beats_s = excerpt("mitdb/100", 0, 20)
    ecg_mv[[0, 1000, round(beats_s[9] * HZ)]] = hole
    assert errors(ecg_mv, beats_s) == (0, 0)


@each_record
def test_beats_resume_at_once_after_a_long_gap_and_a_new_offset(name):
    ecg_mv, beats_s = excerpt(name, 0, 40)
    first, end = between_beats(beats_s, 12), between_beats(beats_s, 27)
    ecg_mv[first:end] = np.nan
    ecg_mv[end:] += 40
    assert errors(ecg_mv, np.delete(beats_s, range(12, 27)), after_s=0.2) == (0, 0)


@pytest.mark.parametrize("mains_hz", [49.8, 50, 60, 60.2])
@pytest.mark.parametrize("rate_hz", [100, 130, 360, 1000])
def test_mains_hum_with_ten_times_the_energy(mains_hz, rate_hz):
    ecg_mv, beats_s = excerpt("mitdb/100", 0, 30)
    ecg_mv = resample_poly(ecg_mv, rate_hz, HZ, padtype="line")
    phase = 2 * np.pi * mains_hz * np.arange(len(ecg_mv)) / rate_hz
    ecg_mv += np.sqrt(20) * ecg_mv.std() * np.sin(phase + 1)
    assert errors(ecg_mv, beats_s, rate_hz, after_s=0.5) == (0, 0)


@each_record
@pytest.mark.parametrize("at_s", [0.5, 15])
def test_detection_resumes_after_a_spike_100_times_the_qrs(name, at_s):
    ecg_mv, beats_s = excerpt(name, 0, 30)
    ecg_mv[round(at_s * HZ) :][:8] += 100 * np.ptp(ecg_mv)
    assert errors(ecg_mv, beats_s, after_s=at_s + 3) == (0, 0)


@each_record
@pytest.mark.parametrize("gain", [0.2, 5])
def test_detection_resumes_after_the_gain_changes(name, gain):
    ecg_mv, beats_s = excerpt(name, 0, 60)
    ecg_mv -= ecg_mv[30 * HZ]
    ecg_mv[30 * HZ :] *= gain
    assert errors(ecg_mv, beats_s, after_s=33) == (0, 0)


@each_record
def test_detection_resumes_after_violent_motion(name):
    ecg_mv, beats_s = excerpt(name, 0, 50)
    ecg_mv[20 * HZ : 30 * HZ] += noise("em", 10, 10) * np.hanning(10 * HZ) ** 0.3
    assert errors(ecg_mv, beats_s, after_s=32) == (0, 0)


def test_an_ecg_is_found_after_minutes_of_lead_off_artefact():
    assert errors(*excerpt("vhd/cp19", 0, 200), rate_hz=256, after_s=125) == (0, 0)


@pytest.mark.parametrize("name", ["mitdb/100", "mitdb/103", "mitdb/115"])
def test_sudden_steps_between_25_and_250_bpm_are_followed(name):
    ecg_mv, beats_s = excerpt(name, 0, 200)
    lengths = np.repeat([60 * HZ // bpm for bpm in (70, 250, 25, 180, 40, 140, 60)], 20)
    cycles = []
    for beat, length in zip(np.round(beats_s[1:] * HZ).astype(int), lengths, strict=False):
        cycle = ecg_mv[beat - 30 :][: min(length, 180)]
        cycle = cycle - np.linspace(cycle[0], cycle[-1], len(cycle))
        cycles.append(np.pad(cycle, (0, length - len(cycle))))
    paced_mv = np.concatenate(cycles)
    paced_mv += noise("white", 200, 0.01)[: len(paced_mv)]
    assert errors(paced_mv, (np.cumsum(lengths) - lengths + 30) / HZ) == (0, 0)


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_three_beats_or_fewer_are_all_found(count):
    ecg_mv, beats_s = excerpt("mitdb/100", 0, 10)
    assert len(detect(ecg_mv[: max(between_beats(beats_s, count), 0)])) == count


def test_a_strap_sending_microvolts_in_small_chunks():
    ecg_mv, beats_s = excerpt("mitdb/100", 0, 30)
    ecg_uv = np.round(1000 * resample_poly(ecg_mv, 130, HZ, padtype="line")).astype(np.int32)
    cuts = np.cumsum(np.random.default_rng(0).integers(1, 31, 400))
    detector = RPeakDetector(130)
    found = [detector.push(chunk) for chunk in np.split(ecg_uv, cuts)]
    np.testing.assert_array_equal(np.concatenate([*found, detector.flush()]), detect(ecg_uv, 130))
    assert errors(ecg_uv, beats_s, 130) == (0, 0)
