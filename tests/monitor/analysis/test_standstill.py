"""Signals in which a stopped heart, or no heart at all, could pass for a beating one."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse
from precordia.recordings import open_recording
from precordia.stream.ecg.profile import QrsProfile
from precordia.stream.events import Frame
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import shared
from precordia.tests.support.records import pieces, record, reference_beats_s
from precordia.tests.support.rpeaks import noise
from precordia.tests.support.splicing import Splicer, resampled, with_losses, with_spikes

ONSET_S, END_S = 20, 45
# Narrow and wide complexes, and the largest P waves of mitdb in millivolts and in proportion.
RECORDS = st.sampled_from(["100", "108", "109", "119", "207", "213", "222"])
quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)


def splicer_of(name):
    ecg_mv, beats_s = record(f"mitdb/{name}", 130, 200), reference_beats_s(f"mitdb/{name}") - 130
    return Splicer(ecg_mv.samples[0].astype(float), 360, beats_s[beats_s > 0], at_s=ONSET_S)


def until_end(frame):
    return frame.part(0, round(END_S * frame.rate_hz))


def deceptive(name):
    return Results(open_recording([shared(f"data/deceptive/{name}.csv")]).events())


def rates_bpm(results, start_s):
    return [v["heart_rate_bpm"] for v in results.of("vitals", start_s) if "heart_rate_bpm" in v]


def assert_standing_asystole(results, onset_s):
    (alert,) = results.alerts("asystole")
    assert 0 < alert["offset_s"] - onset_s <= 10
    assert not rates_bpm(results, onset_s + 4)
    assert not results.of("beats", onset_s + 1)
    assert not results.of("conduction", onset_s + 4)


@pytest.mark.parametrize(
    "name",
    [
        "p_waves_only_gap_at_onset",
        "p_waves_only_gap_later",
        "pacer_no_capture",
        "standstill_1_lost_per_3s",
        "arrest_pump",
    ],
)
def test_a_disguised_standstill_is_asystole(name):
    results = deceptive(name)
    assert_standing_asystole(results, 30)
    assert "lead_off" not in results.raised


@pytest.mark.parametrize(("name", "from_s"), [("hum_clipped", 0), ("leadoff_walk", 34)])
def test_an_open_lead_gives_no_rate(name, from_s):
    results = deceptive(name)
    assert results.raised == ["lead_off"]
    assert not rates_bpm(results, from_s)


@quick
@given(RECORDS, st.floats(-8, 15), st.floats(0, 3), st.booleans())
def test_no_gap_turns_p_waves_into_beats(name, after_s, length_s, as_nan):
    splicer = splicer_of(name)
    frame, onset_s = until_end(splicer.p_waves_only()), splicer.onset_s
    frames = with_losses(frame, [onset_s + after_s], length_s, as_nan)
    assert_standing_asystole(Results(frames), onset_s)


@pytest.mark.parametrize("name", ["109", "121", "202", "207"])
@pytest.mark.parametrize("deviation_s", [0.017, 0.026])
def test_a_p_wave_with_the_shape_of_the_qrs_is_no_beat(name, deviation_s):
    splicer = splicer_of(name)
    frame = until_end(splicer.bumps_only(0.25, deviation_s))
    frames = with_losses(frame, [splicer.onset_s + 1], 3, as_nan=True)
    assert_standing_asystole(Results(frames), splicer.onset_s)


@pytest.mark.parametrize("offset_mv", [-1.2, 1.2])
def test_a_standstill_with_a_new_offset_after_a_gap_is_no_railed_lead(offset_mv):
    splicer = splicer_of("100")
    before, after = with_losses(until_end(splicer.asystole()), [splicer.onset_s + 0.6], 2, False)
    results = Results([before, replace(after, samples=after.samples + offset_mv)])
    assert_standing_asystole(results, splicer.onset_s)


@pytest.mark.parametrize(("kind", "rms_mv"), [("ma", 0.04), ("bw", 0.1)])
def test_a_standstill_in_baseline_noise_is_still_asystole_in_time(kind, rms_mv):
    splicer = splicer_of("100")
    frame = until_end(splicer.asystole())
    noisy = replace(frame, samples=frame.samples + noise(kind, END_S, rms_mv))
    assert_standing_asystole(Results([noisy]), splicer.onset_s)


@quick
@given(RECORDS, st.floats(1, 3), st.floats(0, 0.05), st.booleans())
def test_short_losses_hide_neither_asystole_nor_bradycardia(name, every_s, length_s, as_nan):
    splicer, starts_s = splicer_of(name), np.arange(0.3, END_S, every_s)
    frames = with_losses(until_end(splicer.p_waves_only()), starts_s, length_s, as_nan)
    assert_standing_asystole(Results(frames), splicer.onset_s)
    frames = with_losses(until_end(splicer_of("100").paced_at(32)), starts_s, length_s / 2, as_nan)
    assert Results(frames).raised == ["bradycardia"]


@quick
@given(
    RECORDS,
    st.sampled_from([100, 130, 250, 512, 2000]),
    st.floats(0.5, 5) | st.floats(-5, -0.5),
    st.integers(1, 2),
)
def test_spikes_without_capture_are_no_beats(name, rate_hz, height_mv, width):
    splicer = splicer_of(name)
    frame = resampled(until_end(splicer.asystole()), rate_hz)
    paced = with_spikes(frame, np.arange(splicer.onset_s + 0.9, END_S, 0.86), height_mv, width)
    assert_standing_asystole(Results([paced]), splicer.onset_s)


@pytest.mark.parametrize("name", ["102", "104", "107", "217"])
@pytest.mark.parametrize(("height_mv", "lead_s"), [(0, 0), (5, 0.06), (5, 0.2)])
def test_a_paced_heart_keeps_its_beats(name, height_mv, lead_s):
    splicer = splicer_of(name)
    beats_s = splicer.beats_s[(splicer.beats_s > 0.5) & (splicer.beats_s < 60)]
    frame = with_spikes(record(f"mitdb/{name}", 130, 190), beats_s - lead_s, height_mv)
    results = Results([frame])
    assert len(results.of("beats", 5, 59)) == pytest.approx(
        np.count_nonzero((beats_s > 5) & (beats_s < 59)), rel=0.07 if lead_s > 0.1 else 0.03
    )
    assert "asystole" not in results.raised


@pytest.mark.parametrize("spike_mv", [0, 2])
def test_the_profile_outlives_a_restart_and_a_fault_during_a_standstill(spike_mv):
    frame = until_end(splicer_of("119").p_waves_only())
    frame = with_spikes(frame, np.arange(ONSET_S + 1.5, END_S, 0.86), spike_mv)
    first = Analyzer()
    first.push(frame.part(0, ONSET_S * 360))
    profile = first.qrs_profile
    first.push(frame.part(ONSET_S * 360, 30 * 360))
    first.recover()
    assert first.qrs_profile is profile is not None

    stored = QrsProfile.from_dict(json.loads(json.dumps(profile.to_dict())))
    second = Analyzer()
    second.resume(replace(first.checkpoint(), alerts=(), qrs_profile=stored))
    later = resampled(frame, 130).part(30 * 130, END_S * 130)
    payloads = [message.payload for message in analyse([later], second)]
    assert [payload["kind"] for payload in payloads if "kind" in payload] == ["asystole"]
    assert not any("heart_rate_bpm" in payload for payload in payloads)
    assert second.qrs_profile == profile


@pytest.mark.parametrize("height_mv", [0.5, 5])
def test_bare_spikes_from_the_start_give_no_rate(height_mv):
    flat = Frame(("ecg",), 250, 0, np.random.default_rng(0).normal(0, 0.015, 30 * 250))
    results = Results([with_spikes(flat, np.arange(0.5, 30, 0.86), height_mv)])
    assert results.raised == ["poor_signal"]
    assert not rates_bpm(results, 0)


def test_a_real_pause_in_dual_chamber_pacing_is_asystole():
    assert Results([record("cinc2015/a776s", 60, 100)]).raised.count("asystole") == 1


def test_noise_does_not_change_the_profile():
    analyzer = Analyzer()
    analyzer.push(record("mitdb/100", 0, 20))
    profile = analyzer.qrs_profile
    for index, kind in enumerate(("ma", "em")):
        noise_mv = record(f"nstdb/{kind}", 0, 120).samples[0]
        analyzer.push(Frame(("ecg",), 360, 20 + 120 * index, noise_mv))
    assert analyzer.qrs_profile is profile


@pytest.mark.parametrize(
    "change", [{"size_mv": 0}, {"size_mv": "1"}, {"amplitude_mv": np.nan}, {"shape": [0]}, {"x": 1}]
)
def test_a_damaged_profile_is_refused(change):
    with pytest.raises(ValueError, match="QRS profile"):
        QrsProfile.from_dict(QrsProfile(1.0, 0.5, (0.1,) * 48).to_dict() | change)


@pytest.mark.parametrize(("before", "after"), [("100", "100"), ("109", "109"), ("119", "103")])
def test_a_strap_put_back_with_a_smaller_qrs_is_followed(before, after):
    first, second = record(f"mitdb/{before}", 0, 20), record(f"mitdb/{after}", 20, 50)
    results = Results([first, replace(second, start_s=30, samples=-0.15 * second.samples)])
    assert results.raised == ["no_data"]
    assert len(rates_bpm(results, 40)) == 21


@pytest.mark.parametrize("size", [1, 7, 360])
def test_frame_size_changes_nothing_despite_losses_and_spikes(size):
    frame = splicer_of("100").p_waves_only().part(14 * 360, 28 * 360)
    frame = with_spikes(replace(frame, start_s=0), np.arange(0.2, 14, 0.86), 2)
    (frame,) = with_losses(frame, np.arange(0.99, 14), 0.03, as_nan=True)
    assert Results(pieces(frame, size)).messages == Results([frame]).messages
