from dataclasses import asdict, replace
from statistics import median

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from precordia.recordings import open_recording
from precordia.stream.events import Frame
from precordia.stream.intervals.meter import IntervalMeter, Intervals
from precordia.tests.support.analysis import Results
from precordia.tests.support.heart_sounds import second_sound_ms
from precordia.tests.support.needs import shared
from precordia.tests.support.records import pieces, record, reference_beats_s
from precordia.tests.support.valves import synthetic_chest, ticks

REAL_HZ = 512
AT_75_BPM = np.arange(0.5, 40, 0.8)
VALVES = ((0.06, 1.0), (0.34, 0.5))


def measured(frames, beats_s, meter=None):
    """Each measurement, by its time."""
    meter = meter or IntervalMeter()
    return {tick.now_s: found for tick in ticks(frames, beats_s) if (found := meter.push(tick))}


def last(frame, beats_s, meter=None):
    return list(measured([frame], beats_s, meter).values())[-1]


def real_chest(end_s=60):
    frame = record("vhd/up28", 0, end_s)
    return replace(frame, channels=("ecg", "acc_z"), samples=frame.samples[[0, 3]])


def real_beats_s():
    return reference_beats_s("vhd/up28")


@pytest.mark.parametrize("picking", ["windows", "paper"])
@pytest.mark.parametrize("rate_hz", [200, 256, 833])
def test_known_valve_times_come_back(picking, rate_hz):
    meter = IntervalMeter(picking)
    found = last(synthetic_chest(AT_75_BPM, VALVES, rate_hz), AT_75_BPM, meter)

    times_ms = found.pep_ms, found.lvet_ms, found.tst_ms, found.tdt_ms
    assert times_ms == pytest.approx((60, 280, 340, 460), abs=6)
    assert found.heart_rate_bpm == 75
    assert meter.ensemble.closing_s == pytest.approx(found.tst_ms / 1000, abs=1e-4)
    assert meter.ensemble.envelope.argmax() / meter.ensemble.rate_hz == pytest.approx(
        0.06, abs=0.01
    )


def test_correction_follows_weissler_and_a_missing_event_leaves_the_rest():
    assert Intervals.between(0.05, 0.3, rr_s=0.75, beats=30) == Intervals(
        50, 250, 300, 450, 0.2, 58, 283, 341, 659, 80, 30
    )
    known = {k for k, v in asdict(Intervals.between(0.05, None, 0.75, 30)).items() if v is not None}
    assert known == {"pep_ms", "pep_corrected_ms", "heart_rate_bpm", "beats"}


def test_a_murmur_louder_than_the_closing_fools_only_the_papers_picking():
    frame = synthetic_chest(AT_75_BPM, (*VALVES, (0.2, 0.8)))
    assert last(frame, AT_75_BPM).tst_ms == pytest.approx(340, abs=6)
    assert last(frame, AT_75_BPM, IntervalMeter("paper")).tst_ms == pytest.approx(200, abs=6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("t_peak_s", "closing_ms"), [(0.21, 265), (0.31, 385)])
def test_the_t_wave_chooses_between_two_bursts(sign, t_peak_s, closing_ms):
    frame = synthetic_chest(AT_75_BPM, (VALVES[0], (0.265, 0.3), (0.385, 0.3)))
    since_s = (np.arange(len(frame)) / frame.rate_hz - AT_75_BPM[0] + 0.2) % 0.8 - 0.2
    t_wave = 0.3 * np.exp(-0.5 * ((since_s - t_peak_s) / 0.03) ** 2)
    frame.samples[0] = sign * t_wave + np.exp(-0.5 * (since_s / 0.01) ** 2)
    assert last(frame, AT_75_BPM).tst_ms == pytest.approx(closing_ms, abs=8)


def test_two_bursts_with_nothing_to_choose_between_them_leave_only_pep():
    frame = synthetic_chest(AT_75_BPM, (VALVES[0], (0.28, 0.3), (0.39, 0.3)))
    found = last(frame, AT_75_BPM)
    assert found.pep_ms == pytest.approx(60, abs=4)
    assert found.lvet_ms is found.tst_ms is found.tdt_ms is None


def test_bigeminy_is_timed_by_its_normal_beats_and_rated_by_all():
    normal_s = np.arange(0.5, 60, 1.6)
    beats_s = np.sort([*normal_s, *normal_s[:-1] + 0.55])
    frame = synthetic_chest(normal_s, (*VALVES, (0.55 + 0.12, 1.5), (0.55 + 0.27, 1.0)))
    found = last(frame, beats_s)
    assert (found.pep_ms, found.tst_ms) == pytest.approx((60, 340), abs=6)
    assert found.heart_rate_bpm == pytest.approx(75, abs=1)


@pytest.mark.parametrize("s_over_r", [0.5, 1.3, 2, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_mark_on_r_on_s_or_on_either_gives_the_same_times(s_over_r, sign):
    frame = synthetic_chest(AT_75_BPM, ((0.08, 1.0), (0.36, 0.5)), rate_hz=REAL_HZ)
    since_s = (np.arange(len(frame)) / REAL_HZ - AT_75_BPM[0] + 0.4) % 0.8 - 0.4
    r_wave, s_wave = (np.exp(-0.5 * ((since_s - at_s) / 0.008) ** 2) for at_s in (0, 0.03))
    frame.samples[0] = sign * (r_wave - s_over_r * s_wave)
    at_random_s = np.random.default_rng(0).choice([0, 0.03], len(AT_75_BPM))

    on_r, *others = (last(frame, AT_75_BPM + late_s) for late_s in (0, 0.03, at_random_s))
    for other in others:
        assert (other.pep_ms, other.tst_ms) == pytest.approx((on_r.pep_ms, on_r.tst_ms), abs=2)
    assert on_r.lvet_ms == pytest.approx(280, abs=6)
    if s_over_r < 1:
        assert on_r.pep_ms == pytest.approx(80, abs=3)


def test_gain_sign_knocks_and_gaps_change_little():
    clean, frame = last(real_chest(), real_beats_s()), real_chest()
    frame.samples[1] *= -1000
    frame.samples[1, 6000::5000] += 1e5
    frame.samples[:, 9000:9300] = np.nan
    spoilt = last(frame, real_beats_s())
    assert 30 < spoilt.beats < clean.beats
    assert (spoilt.pep_ms, spoilt.tst_ms) == pytest.approx((clean.pep_ms, clean.tst_ms), abs=3)


NO_HEART = {
    "noise": lambda count: np.random.default_rng(1).normal(9.8, 0.02, count),
    "constant": lambda count: np.full(count, 9.8),
    "missing": lambda count: np.full(count, np.nan),
    "hum and noise": lambda count: NO_HEART["hum"](count) + NO_HEART["noise"](count),
    "hum": lambda count: 0.02 * np.sin(2 * np.pi * 50 * np.arange(count) / REAL_HZ),
}


@pytest.mark.parametrize("picking", ["windows", "paper"])
@pytest.mark.parametrize("fault", NO_HEART)
def test_an_axis_without_a_heart_gives_nothing(fault, picking):
    frame = real_chest(120)
    frame.samples[1] = NO_HEART[fault](len(frame))
    assert not measured([frame], real_beats_s(), IntervalMeter(picking))


@pytest.mark.parametrize("fault", NO_HEART)
def test_old_beats_are_not_passed_off_as_new(fault):
    frame, meter = real_chest(120), IntervalMeter()
    frame.samples[1, 60 * REAL_HZ :] = NO_HEART[fault](60 * REAL_HZ)
    assert 55 <= max(measured([frame], real_beats_s(), meter)) <= 72
    assert meter.ensemble is None


def test_two_clocks_give_nothing():
    ecg, acc = (
        Frame((c,), REAL_HZ, 0.0, s)
        for c, s in zip(("ecg", "acc_z"), real_chest().samples, strict=True)
    )
    assert measured([ecg, acc], real_beats_s())
    assert not measured([ecg, replace(acc, clock="another device")], real_beats_s())


def test_a_slow_accelerometer_gives_nothing():
    assert not measured([synthetic_chest(AT_75_BPM, VALVES, rate_hz=104)], AT_75_BPM)


@settings(max_examples=25)
@given(
    st.lists(st.floats(0.2, 2.5), min_size=1, max_size=4), st.floats(0, 0.2), st.floats(0.2, 0.6)
)
def test_any_rhythm_gives_ordered_times_or_none(pattern_s, opening_s, closing_s):
    beats_s = np.cumsum(np.resize(pattern_s, 36)) + 0.5
    frame = synthetic_chest(beats_s, ((opening_s, 1), (closing_s, 0.5)))
    for found in measured([frame], beats_s).values():
        known = [
            v for v in (found.pep_ms, found.lvet_ms, found.tst_ms, found.tdt_ms) if v is not None
        ]
        assert known
        assert all(0 < value < 2500 for value in known)


def test_chunk_size_changes_no_measurement():
    frame = real_chest(40)
    whole = Results([frame]).of("intervals")
    assert whole
    assert Results(pieces(frame, 37)).of("intervals") == whole


@pytest.mark.parametrize(
    "name", ["s02_rest_1", "s02_exercised_1", "s26_exercised_2", "s32_exercised_2"]
)
def test_closing_meets_the_second_heart_sound(name):
    frames = list(open_recording(shared(f"data/senssmarttech/{name}.edf")).events())
    sounds = [frame for frame in frames if "pcg" in frame.channels]
    results = Results(frame for frame in frames if frame not in sounds)
    pcg = replace(sounds[0], samples=np.hstack([frame.samples for frame in sounds]))
    beats_s = np.array([beat["offset_s"] for beat in results.of("beats")])

    tst_ms = median(each["tst_ms"] for each in results.of("intervals") if "tst_ms" in each)
    assert tst_ms == pytest.approx(second_sound_ms(pcg, beats_s), abs=20)
