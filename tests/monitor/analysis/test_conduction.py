from dataclasses import replace

import numpy as np
import pytest
import soxr

from precordia.monitor import Analyzer
from precordia.stream.conduction.change import (
    Conduction,
    ConductionBaseline,
    ConductionChangeDetector,
)
from precordia.stream.events import Frame
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import shared
from precordia.tests.support.records import pieces, record, reference_beats_s
from precordia.training.rhythm.datasets import Databases
from precordia.training.rhythm.wave_examples import annotated_beats, reference_ms


@pytest.mark.parametrize("rate_hz", [125, 500])
def test_ten_seconds_of_unseen_people_agree_with_the_cardiologists(rate_hz, tmp_path):
    right = []
    for each in Databases(shared("data/ludb").parent, tmp_path).records("ludb", "test")[:15]:
        frame = Frame(("ecg",), rate_hz, 0.0, soxr.resample(each.leads_mv[1], 500, rate_hz))
        found = [{}, *Results([frame]).of("conduction")][-1]
        found_ms = np.array([found.get(name, np.nan) for name in ("pr_ms", "qrs_ms", "qt_ms")])
        true_ms = np.array(reference_ms(annotated_beats(each, 1)))
        right.append(
            (abs(found_ms - true_ms) <= (20, 20, 30)) | np.isnan(found_ms) & np.isnan(true_ms)
        )
    assert np.mean(right, axis=0).min() >= 0.8


def test_fibrillation_has_no_pr_and_qtc_is_fridericias():
    found = Results([record("mitdb/221", 0, 60)]).of("conduction")
    assert len(found) >= 5
    assert not any("pr_ms" in each for each in found)
    last = found[-1]
    assert last["qtc_ms"] == pytest.approx(
        last["qt_ms"] * (last["heart_rate_bpm"] / 60) ** (1 / 3), abs=1
    )


def test_frequent_ventricular_beats_are_not_taken_for_a_wide_qrs():
    found = Results([record("mitdb/208", 420, 540)]).of("conduction")
    assert all(each.get("qrs_ms", 0) < 120 for each in found)
    blocked = Results([record("mitdb/109", 0, 30)]).of("conduction")
    assert min(each["qrs_ms"] for each in blocked) >= 120


def test_chunk_size_changes_nothing_and_noise_gives_nothing():
    frame = record("mitdb/100", 0, 30)
    assert Results(pieces(frame, 41)).of("conduction") == Results([frame]).of("conduction") != []
    noise = np.random.default_rng(0).normal(0, 0.3, frame.samples.shape)
    assert not Results([replace(frame, samples=noise)]).of("conduction")


@pytest.mark.parametrize(("span_s", "name"), [((-0.09, -0.06), "PR"), ((-0.04, 0.04), "QRS")])
def test_a_real_ecg_slowed_by_60_ms_raises_one_alert_and_clears_it(span_s, name):
    usual, beats_s = record("mitdb/100", 0, 130), reference_beats_s("mitdb/100")[1:170, np.newaxis]
    old_s = np.array([-0.4, -0.25, *span_s, 0.35])
    new_s = old_s - np.array([0, 0.06, 0.06, 0, 0])
    times_s = np.arange(len(usual)) / usual.rate_hz
    sources_s = np.interp(
        times_s, np.sort((beats_s + new_s).ravel()), np.sort((beats_s + old_s).ravel())
    )
    slowed = replace(usual, start_s=130, samples=np.interp(sources_s, times_s, usual.samples[0]))
    analyzer = Analyzer()
    results = Results([usual, slowed, replace(usual, start_s=260)], analyzer)

    raised_s, cleared_s = results.episode("conduction_changed")
    assert 190 < raised_s < 240 < 320 < cleared_s
    assert name in results.alerts("conduction_changed")[0]["message"]
    assert analyzer.checkpoint().baseline.conduction.pr_ms == pytest.approx(175, abs=25)
    analyzer.reset_baseline()
    assert analyzer.checkpoint().baseline is None


@pytest.mark.parametrize(
    "spells",
    [
        [(6, 220, 140, 70), (3, 160, 90, 70)] * 5,
        [(30, 120, 60, 70)],
        [(30, 195, 90, 50)],
        [(30, None, 150, 160)],
    ],
    ids=["brief", "shorter", "asleep", "a fast run"],
)
def test_what_is_no_lasting_rise(spells):
    detector = ConductionChangeDetector(ConductionBaseline(160, 90, 70))
    readings = [values for count, *values in spells for _ in range(count)]
    for index, (pr_ms, qrs_ms, bpm) in enumerate(readings):
        detector.push((10 * index, Conduction(pr_ms, qrs_ms, None, None, bpm, 10)))
        assert detector.shift is None
