"""Beat labels and named rhythms, through the whole analyzer, on real recordings."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from precordia.devices import Simulator
from precordia.monitor import AlarmLimits, Analyzer
from precordia.recordings import open_recording
from precordia.stream import Frame
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import shared
from precordia.tests.support.records import record


def ecg(name, start_s, end_s):
    frame = record(name, start_s, end_s)
    return Frame(("ecg",), frame.rate_hz, 0, frame.samples[0])


def rhythms(results, start_s=0, end_s=np.inf):
    return Counter(vitals.get("rhythm") for vitals in results.of("vitals", start_s, end_s))


def test_a_run_of_ventricular_tachycardia_is_named_with_its_length():
    results = Results([ecg("mitdb/223", 540, 660)])  # The run lasts from 578 s to 633 s.
    raised, cleared = results.alerts("ventricular_tachycardia")[:2]
    assert (raised["priority"], raised["offset_s"]) == ("high", pytest.approx(43, abs=5))
    assert cleared["duration_s"] == pytest.approx(55, abs=6)
    assert Counter(beat["label"] for beat in results.of("beats", 40, 90))["V"] > 60


def test_fibrillation_is_named_and_is_neither_poor_signal_nor_asystole_nor_a_normal_rate():
    results = Results([ecg("cudb/cu01", 182, 292)], latching=True)  # It begins at 214 s.
    (raised,) = results.alerts("ventricular_fibrillation")
    assert raised["priority"] == "high"
    assert not {"poor_signal", "asystole", "bradycardia"} & set(results.raised)
    assert all(vitals.get("heart_rate_bpm", 999) > 100 for vitals in results.of("vitals", 42))
    assert rhythms(results, 42).keys() <= {"ventricular_fibrillation", "ventricular_tachycardia"}


def test_fibrillation_that_stops_is_asystole():
    frame = ecg("cudb/cu01", 182, 292)
    first = round(70 * frame.rate_hz)
    frame.samples[0, first:] = np.random.default_rng(0).normal(0, 0.004, len(frame) - first)
    results = Results([frame])
    assert results.alerts("asystole")[0]["offset_s"] <= 80
    assert results.alerts("ventricular_fibrillation")[-1]["ended_by"] == "escalation"


def test_a_standstill_with_atrial_waves_does_not_alternate_with_fibrillation():
    results = Results([ecg("vfdb/607", 1640, 1790)])
    assert "asystole" in results.raised
    assert results.raised.count("ventricular_fibrillation") <= 1


def test_coarse_atrial_fibrillation_keeps_its_rate():
    results = Results([ecg("vhd/up05", 0, 220)])
    assert results.raised == ["irregular_rhythm"]
    assert all("heart_rate_bpm" in vitals for vitals in results.of("vitals", 10))


def test_fibrillation_is_named_although_a_pacemaker_fires_through_it():
    results = Results([ecg("vfdb/602", 1490, 1560)])
    assert results.alerts("ventricular_fibrillation")[0]["offset_s"] <= 10


def test_flutter_with_no_qrs_gives_a_high_alert_and_no_normal_rate():
    results = Results(open_recording(shared("data/deceptive/flutter_no_qrs.csv")).events())
    assert results.alerts("ventricular_fibrillation")[0]["offset_s"] <= 40
    assert all(vitals.get("heart_rate_bpm", 999) > 100 for vitals in results.of("vitals", 37))


def test_bigeminy_is_named_and_is_not_atrial_fibrillation():
    results = Results([ecg("mitdb/200", 0, 120)])
    assert "frequent_ectopy" in results.raised
    assert "irregular_rhythm" not in results.raised
    assert rhythms(results)["bigeminy"] > 30
    assert "regular" not in rhythms(results, 5)
    relaxed = AlarmLimits(ventricular_beats_per_min=100)
    assert "frequent_ectopy" not in Results([ecg("mitdb/200", 0, 120)], limits=relaxed).raised


@pytest.mark.parametrize("name", ["mitdb/200", "mitdb/233", "polar/ectopy"])
def test_frequent_ectopy_is_not_atrial_fibrillation(name):
    assert Results([ecg(name, 0, 300)]).of("vitals")[-1]["af_burden"] < 0.1


def test_no_verdict_on_the_atria_outlives_the_ecg():
    results = Results(open_recording(shared("data/deceptive/leadoff_walk.csv")).events())
    assert results.raised == ["lead_off"]
    assert not any("irregular_rhythm" in vitals for vitals in results.of("vitals", 34))


def test_atrial_fibrillation_gets_a_verdict_within_thirty_seconds():
    assert Results([ecg("mitdb/201", 60, 90)]).of("vitals")[-1]["af_burden"] > 0.5
    assert Results([ecg("mitdb/101", 60, 90)]).of("vitals")[-1]["af_burden"] == 0


def test_a_pause_is_raised_with_its_length_and_its_limit_can_be_set():
    frame = ecg("mitdb/101", 0, 60)
    beats_s = [beat["offset_s"] for beat in Results([frame]).of("beats")]
    first, end = (round(s * frame.rate_hz) for s in (beats_s[30] + 0.5, beats_s[34] - 0.3))
    line = np.linspace(frame.samples[0, first], frame.samples[0, end], end - first)
    frame.samples[0, first:end] = line + np.random.default_rng(0).normal(0, 0.004, end - first)
    results = Results([frame])
    assert results.raised == ["pause"]
    length_s = results.alerts("pause")[1]["duration_s"]
    assert length_s == pytest.approx(beats_s[34] - beats_s[30], abs=0.06)
    assert not Results([frame], limits=AlarmLimits(pause_s=3.9)).raised


def test_beats_in_pure_electrode_noise_count_for_nothing():
    results = Results([ecg("nstdb/em", 300, 420)])
    labels = Counter(beat["label"] for beat in results.of("beats"))
    assert labels["Q"] >= 0.95 * labels.total()
    assert not any("heart_rate_bpm" in vitals for vitals in results.of("vitals"))
    assert set(results.raised) == {"poor_signal"}


def test_labels_come_within_four_tenths_of_a_second_whatever_the_chunks():
    frame, analyzer, delays_s, messages = ecg("mitdb/119", 0, 60), Analyzer(), [], []
    for first in range(0, len(frame), 7):
        new = analyzer.push(part := frame.part(first, first + 7))
        delays_s += [part.end_s - m.payload["offset_s"] for m in new if m.subject == "beats"]
        messages += new
    assert np.percentile(delays_s, 95) <= 0.4
    assert messages + analyzer.flush() == Results([frame]).messages


@pytest.mark.parametrize("heart_beats_on", [True, False])
def test_movement_in_time_with_the_ecg_annotates_the_alert_and_never_hides_it(heart_beats_on):
    frame = record("vhd/up03", 20, 66)
    samples, times_s = frame.samples.copy(), np.arange(len(frame)) / frame.rate_hz
    wave = np.sin(2 * np.pi * 4 * times_s) * (times_s > 30)
    if not heart_beats_on:
        still = samples[1:, times_s > 30]
        noise = np.random.default_rng(0).normal(0, 0.003, still.shape)
        samples[1:, times_s > 30] = still.mean(axis=1, keepdims=True) + noise
    samples[0] += 5 * np.ptp(samples[0, :1000]) * wave
    samples[1] += 1.5 * wave
    analyzer = Analyzer()
    results = Results([replace(frame, start_s=0, samples=samples)], analyzer)
    assert results.alerts("ventricular_fibrillation")[0]["offset_s"] <= 40
    assert ("artefact" in analyzer.alarms.standing[-1].message) == heart_beats_on


@pytest.mark.parametrize(
    ("kind", "rhythm"),
    [
        ("frequent_ectopy", "trigeminy"),
        ("ventricular_tachycardia", "ventricular_tachycardia"),
        ("ventricular_fibrillation", "ventricular_fibrillation"),
    ],
)
def test_the_simulators_arrhythmias_are_named(kind, rhythm):
    events = [{"kind": kind, "at_s": 15, "duration_s": 30}]
    results = Results(Simulator(channels=["ecg"], events=events).frames(60))
    assert 15 < results.alerts(kind)[0]["offset_s"] < 45
    assert rhythms(results, 27, 45).keys() == {rhythm}
