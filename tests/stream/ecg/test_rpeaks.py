"""The detector's contract: input, invariance, latency and the place of the mark."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample

from precordia.stream import PrecordiaError, RPeakDetector
from precordia.tests.support.rpeaks import MITDB_HZ, detect, errors, excerpt

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize("rate_hz", [0, -250, 50, 4000, np.nan, np.inf, None, "fast"])
def test_an_unusable_rate_is_refused(rate_hz):
    with pytest.raises(PrecordiaError, match="100 to 2,000 Hz"):
        RPeakDetector(rate_hz)


@pytest.mark.parametrize("samples", [np.zeros((2, 9)), ["a"], [[1], [2, 3]]])
def test_anything_but_one_lead_of_numbers_is_refused(samples):
    with pytest.raises(PrecordiaError, match="ECG samples must be"):
        RPeakDetector(250).push(samples)


def test_any_array_like_gives_the_same_beats():
    counts = np.round(excerpt("mitdb/100", 0, 10)[0] * 200)
    frozen = np.frombuffer(counts.tobytes())
    strided = np.repeat(counts, 2)[::2]
    expected = detect(counts)
    assert expected.dtype == np.int64 and len(expected) == 13
    for form in counts.tolist(), counts.astype(">i2"), counts.astype("f4"), frozen, strided:
        np.testing.assert_array_equal(detect(form), expected)


@quick
@given(st.lists(st.integers(0, 1500), min_size=1, max_size=8).filter(any))
def test_chunk_size_changes_nothing_even_in_noise(sizes):
    ecg_mv, _ = excerpt("nstdb/118e06", 295, 315)
    ecg_mv[3000:3200] = np.nan
    cuts = np.cumsum(np.resize(sizes, len(ecg_mv)))
    detector = RPeakDetector(MITDB_HZ)
    found = [detector.push(chunk) for chunk in np.split(ecg_mv, cuts[cuts < len(ecg_mv)])]
    np.testing.assert_array_equal(np.concatenate([*found, detector.flush()]), detect(ecg_mv))


def test_a_paced_mark_waits_for_its_samples_and_ignores_chunk_size():
    ecg_mv, _ = excerpt("cinc2014/1858", 130, 160)
    detector, found = RPeakDetector(MITDB_HZ), []
    for end in range(3, len(ecg_mv) + 1, 3):
        found += detector.push(ecg_mv[end - 3 : end]).tolist()
        assert not found or found[-1] < end
    np.testing.assert_array_equal([*found, *detector.flush()], detect(ecg_mv))


@quick
@given(st.floats(-6, 6), st.sampled_from([-1, 1]), st.floats(-1e4, 1e4))
def test_gain_polarity_and_offset_change_nothing(decades, sign, offset_mv):
    ecg_mv, _ = excerpt("mitdb/119", 0, 30)
    changed = sign * 10**decades * (ecg_mv + offset_mv)
    np.testing.assert_allclose(detect(changed), detect(ecg_mv), atol=1)


@quick
@given(st.integers(97 * 20, 2060 * 20))
def test_the_rate_moves_no_mark(length):
    ecg_mv, _ = excerpt("mitdb/103", 0, 20)
    rate_hz = length / 20
    found_s = detect(resample(ecg_mv, length), rate_hz) / rate_hz
    np.testing.assert_allclose(found_s, detect(ecg_mv) / MITDB_HZ, atol=0.5 / rate_hz + 0.003)


@quick
@given(st.lists(st.floats(), max_size=40), st.sampled_from([100, 130.2, 2000]))
def test_wild_values_leave_marks_ordered_and_inside_the_stream(values, rate_hz):
    samples = np.resize(np.repeat(values, 7), 8000)
    peaks = detect(samples, rate_hz)
    assert (np.diff([-1, *peaks, len(samples)]) > 0).all()


def test_flush_gives_the_last_beat_once_and_the_stream_can_go_on():
    ecg_mv, beats_s = excerpt("mitdb/100", 0, 20)
    cut = round((beats_s[10] + 0.1) * MITDB_HZ)
    detector = RPeakDetector(MITDB_HZ)
    found = [detector.push(ecg_mv[:cut]), detector.flush(), detector.flush()]
    assert [len(peaks) for peaks in found] == [10, 1, 0]
    found += [detector.push(ecg_mv[cut:]), detector.flush()]
    np.testing.assert_array_equal(np.concatenate(found), detect(ecg_mv))


@pytest.mark.parametrize(
    ("name", "start_s", "prompt_share"),
    [
        ("mitdb/100", 0, 1),
        ("mitdb/119", 7, 0.95),
        ("mitdb/212", 3, 0.95),
        ("nstdb/118e06", 300, 0.7),
    ],
)
def test_beats_are_decided_promptly_from_the_start(name, start_s, prompt_share):
    ecg_mv, _ = excerpt(name, start_s, start_s + 30)
    detector = RPeakDetector(MITDB_HZ)
    waits = [
        end - peak
        for end in range(4, len(ecg_mv), 4)
        for peak in detector.push(ecg_mv[end - 4 : end])
    ]
    waits_s = np.array(waits) / MITDB_HZ
    assert np.mean(waits_s <= 0.3) >= prompt_share
    assert waits_s.max() <= 2


@pytest.mark.parametrize("name", ["100", "103", "109", "115", "118", "212", "231"])
def test_the_mark_stays_on_the_r_apex(name):
    ecg_mv, _ = excerpt(f"mitdb/{name}", 20, 80)
    peaks = detect(ecg_mv)[1:-1]
    around = ecg_mv[peaks[:, None] + np.arange(-20, 21)]
    off_ms = (around.argmax(axis=1) - 20) * 1000 / MITDB_HZ
    assert abs(np.median(off_ms)) <= 3
    assert np.abs(off_ms).max() <= 12


@pytest.mark.parametrize(
    ("name", "start_s", "most_errors"),
    [
        ("mitdb/107", 10, 0),  # paced
        ("mitdb/205", 280, 2),  # runs of ventricular tachycardia
        ("mitdb/223", 570, 1),  # a long, slower run
        ("mitdb/228", 0, 2),  # small beats among large ventricular ones
        ("mitdb/232", 0, 2),  # long pauses
        ("cinc2014/2469", 0, 10),  # pacing spikes outdo the QRS, and take five beats to unmask
        ("cinc2014/1858", 130, 25),  # both spikes of a dual-chamber pacemaker outweigh the QRS
        ("nstdb/118e06", 290, 12),  # electrode motion
    ],
)
def test_a_hard_minute_has_few_errors(name, start_s, most_errors):
    assert sum(errors(*excerpt(name, start_s, start_s + 60), after_s=0.2)) <= most_errors
