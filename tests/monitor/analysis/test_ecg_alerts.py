"""Events spliced into real ECG."""

from dataclasses import replace

import numpy as np
import pytest

from precordia.monitor import AlarmLimits
from precordia.recordings import open_recording
from precordia.stream.events import Frame, Silence
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import shared
from precordia.tests.support.records import record, reference_beats_s
from precordia.tests.support.splicing import Splicer


def splicer_of(name, start_s=0, **options):
    frame, beats_s = record(name, start_s, start_s + 100), reference_beats_s(name) - start_s
    return Splicer(frame.samples[0].astype(float), frame.rate_hz, beats_s[beats_s > 0], **options)


@pytest.fixture(params=["mitdb/100", "mitdb/117", "vhd/up04"])
def splicer(request):
    return splicer_of(request.param)


def assert_one_episode(results, kind, splicer, within_s):
    raised_s, cleared_s = results.episode(kind)
    assert 0 < raised_s - splicer.onset_s <= within_s
    assert 0 < cleared_s - splicer.onset_s - splicer.duration_s < 15
    assert set(results.raised) - {"irregular_rhythm", "frequent_ectopy"} == {kind}


def test_standstill(splicer):
    results = Results([splicer.asystole()])
    assert_one_episode(results, "asystole", splicer, within_s=6)
    during = results.of("vitals", splicer.onset_s + 4, splicer.onset_s + 30)
    assert not any("heart_rate_bpm" in vitals for vitals in during)


@pytest.mark.parametrize(
    ("bpm", "kind"),
    [(22, "bradycardia"), (37, "bradycardia"), (146, "tachycardia"), (200, "tachycardia")],
)
def test_a_rate_beyond_its_limit(splicer, bpm, kind):
    results = Results([splicer.paced_at(bpm)])
    assert_one_episode(results, kind, splicer, within_s=10)
    settled = results.of("vitals", splicer.onset_s + 14, splicer.onset_s + 26)
    assert [vitals["heart_rate_bpm"] for vitals in settled] == pytest.approx([bpm] * 12, rel=0.03)


@pytest.mark.parametrize(
    ("value_mv", "kind"), [(0, "lead_off"), (400, "lead_off"), (np.nan, "no_data")]
)
def test_a_dead_lead_is_technical(splicer, value_mv, kind):
    results = Results([splicer.held_at(value_mv)])
    assert_one_episode(results, kind, splicer, within_s=5)
    assert max(beat.get("rr_s", 0) for beat in results.of("beats")) < 2


def test_a_railed_lead_with_converter_noise_is_technical(splicer):
    frame = splicer.held_at(8.0)
    noise_mv = np.random.default_rng(0).normal(0, 0.002, frame.samples.shape)
    results = Results([replace(frame, samples=frame.samples + noise_mv)])
    assert_one_episode(results, "lead_off", splicer, within_s=5)


def test_a_lead_that_swings_between_its_rails_is_technical(splicer):
    frame = splicer.held_at(9.0)
    hum = np.sign(np.sin(2 * np.pi * 2.7 * np.arange(len(frame)) / frame.rate_hz))
    results = Results(
        [replace(frame, samples=np.where(frame.samples == 9, 9 * hum, frame.samples))]
    )
    assert_one_episode(results, "lead_off", splicer, within_s=5)


@pytest.mark.parametrize(
    ("name", "start_s"), [("cinc2014/1242", 385), ("cinc2014/1715", 430), ("cinc2014/1998", 0)]
)
def test_an_overloaded_or_railed_amplifier_is_no_asystole(name, start_s):
    assert "asystole" not in Results([record(name, start_s, start_s + 32)]).raised


@pytest.mark.parametrize("drift_mv_per_s", [-0.4, 0.25])
def test_a_standstill_on_a_drifting_baseline_is_no_railed_lead(drift_mv_per_s):
    splicer = splicer_of("mitdb/100")
    frame = splicer.asystole()
    drift_mv = drift_mv_per_s * np.minimum(np.arange(len(frame)) / frame.rate_hz, splicer.onset_s)
    results = Results([replace(frame, samples=frame.samples + drift_mv)])
    assert_one_episode(results, "asystole", splicer, within_s=6)


def test_limits_are_the_patients_own():
    frame = splicer_of("mitdb/100").paced_at(36)
    assert "bradycardia" not in Results([frame], limits=AlarmLimits(bradycardia_bpm=30)).raised
    assert "tachycardia" in Results([frame], limits=AlarmLimits(tachycardia_bpm=65)).raised


def test_a_pause_just_over_the_limit_is_never_missed_between_seconds():
    for at_s in (30, 31, 32, 33):
        results = Results([splicer_of("mitdb/100", at_s=at_s, duration_s=3.45).asystole()])
        assert results.raised == ["asystole"]


def test_flutter_has_high_priority():
    results = Results([record("mitdb/207", 1500, 1660)])
    raised = results.alerts("tachycardia")[0]
    assert raised["priority"] == "high"
    assert 40 < raised["offset_s"] < 50
    assert "asystole" not in results.raised


def test_a_standstill_after_flutter_is_asystole_at_once():
    frame = record("mitdb/207", 1500, 1600)
    samples = frame.samples.copy()
    still = samples[0, 70 * 360 :]
    still[:] = still[0] + np.random.default_rng(0).normal(0, 0.015, len(still))
    raised = Results([replace(frame, samples=samples)]).alerts("asystole")[0]
    assert 70 < raised["offset_s"] <= 76


@pytest.mark.parametrize("name", ["mitdb/111", "mitdb/114"])
def test_a_sudden_fast_rate_is_not_followed_at_half(name):
    splicer = splicer_of(name)
    assert_one_episode(Results([splicer.paced_at(190)]), "tachycardia", splicer, within_s=10)


@pytest.mark.parametrize(
    ("name", "bpm"), [("mitdb/119", 150), ("mitdb/119", 190), ("mitdb/221", 190)]
)
def test_wide_beats_in_a_tachycardia_are_counted(name, bpm):
    splicer = splicer_of(name, start_s=130)
    results = Results([splicer.paced_at(bpm)])
    assert_one_episode(results, "tachycardia", splicer, within_s=10)
    rates_bpm = [v["heart_rate_bpm"] for v in results.of("vitals", 55, 68) if "heart_rate_bpm" in v]
    assert np.median(rates_bpm) == pytest.approx(bpm, rel=0.03)


def test_closely_coupled_bigeminy_is_not_followed_at_half():
    results = Results(open_recording([shared("data/deceptive/bigeminy.csv")]).events())
    assert "bradycardia" not in results.raised
    rates_bpm = [vitals["heart_rate_bpm"] for vitals in results.of("vitals", 40)]
    assert rates_bpm == pytest.approx([75] * 51, abs=1)


@pytest.mark.parametrize("bpm", [150, 190])
def test_alternating_narrow_and_wide_beats_are_a_tachycardia(bpm):
    assert "tachycardia" in Results([splicer_of("mitdb/207", start_s=130).paced_at(bpm)]).raised


def test_one_nan_costs_no_interval_and_raises_nothing():
    frame = record("mitdb/100", 0, 60)
    samples = frame.samples.copy()
    samples[0, 30 * 360] = np.nan
    results = Results([replace(frame, samples=samples)])
    assert results.raised == []
    assert sum("rr_s" not in beat for beat in results.of("beats")) == 1  # the very first
    assert all("heart_rate_bpm" in vitals for vitals in results.of("vitals", 6))


@pytest.mark.parametrize("gap_s", [10, 100, 3e8])
def test_missing_frames_are_no_data_and_time_holds_after_them(gap_s):
    frame = record("mitdb/100", 0, 60)
    later = replace(frame.part(30 * 360, len(frame)), start_s=30 + gap_s)
    results = Results([frame.part(0, 30 * 360), later])

    raised_s, cleared_s = results.episode("no_data")
    assert raised_s <= 33
    assert cleared_s > 30 + gap_s
    assert results.raised == ["no_data"]
    found_s = [beat["offset_s"] - gap_s for beat in results.of("beats", 33 + gap_s, 59 + gap_s)]
    expected_s = [time_s for time_s in reference_beats_s("mitdb/100") if 33 <= time_s < 59]
    assert found_s == pytest.approx(expected_s, abs=0.02)


def test_silence_from_the_start_is_announced():
    assert Results([Silence(10)]).raised == ["no_data"]


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_gives_no_rate_and_no_physiological_alert(seed):
    noise_mv = np.random.default_rng(seed).normal(0, 0.3, 250 * 90)
    results = Results([Frame(("ecg",), 250, 0, noise_mv)])
    assert results.raised == ["poor_signal"]
    assert not any("heart_rate_bpm" in vitals for vitals in results.of("vitals"))


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_hum_leaves_the_rate_right(mains_hz):
    frame = record("mitdb/100", 0, 60)
    hum = np.sqrt(20) * frame.samples.std() * np.sin(2 * np.pi * mains_hz * np.arange(21600) / 360)
    results = Results([replace(frame, samples=frame.samples + hum)])
    assert results.raised == []
    assert all(68 < vitals["heart_rate_bpm"] < 80 for vitals in results.of("vitals", 8))
