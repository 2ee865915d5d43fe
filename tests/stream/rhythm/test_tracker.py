from dataclasses import astuple

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from precordia.stream.rhythm.hrv import variability
from precordia.stream.rhythm.hrv_measures import hrv_measures
from precordia.stream.rhythm.tracker import RhythmTracker
from precordia.stream.tick import Heartbeat
from precordia.tests.support.needs import shared
from precordia.tests.support.records import reference_beats_s


def feed(tracker, intervals_s, start_s=0.0):
    """Push intervals, and return the time reached and the verdict after each."""
    time_s, verdicts = start_s, []
    for rr_s in intervals_s:
        time_s += rr_s or 0.8
        tracker.push(Heartbeat(time_s, rr_s))
        verdicts.append(tracker.irregular(time_s))
    return time_s, verdicts


def intervals(name):
    return np.diff(reference_beats_s(name)).tolist()


def fibrillation():
    return intervals("mitdb/201")[:300]


def sinus(count=300):
    return (0.8 + 0.03 * np.sin(np.arange(count) * 1.3)).tolist()


@pytest.mark.parametrize("name", ["210", "221"])
def test_fibrillation_is_irregular_and_has_no_hrv(name):
    tracker = RhythmTracker()
    end_s, _ = feed(tracker, intervals(f"mitdb/{name}"))
    assert tracker.af_burden > 0.95
    assert tracker.hrv(end_s) is None


@pytest.mark.parametrize("name", ["100", "113", "119", "213", "232", "233"])
def test_sinus_arrhythmia_bigeminy_and_ectopy_are_not_irregular(name):
    tracker = RhythmTracker()
    feed(tracker, intervals(f"mitdb/{name}"))
    assert tracker.af_burden < 0.02


def test_burden_of_paroxysmal_fibrillation():
    marks = wfdb.rdann(str(shared("data/afdb/08434.qrs").with_suffix("")), "qrs")
    tracker = RhythmTracker()
    feed(tracker, (np.diff(marks.sample) / marks.fs).tolist())
    assert tracker.af_burden == pytest.approx(0.04, abs=0.005)


def test_an_episode_turns_the_verdict_once_each_way_and_stays_out_of_hrv():
    tracker = RhythmTracker()
    end_s, verdicts = feed(tracker, sinus() + fibrillation()[:120] + sinus(100))
    onset, end = np.flatnonzero(np.diff(verdicts[30:])) + 30
    assert 300 < onset < 380
    assert 420 < end < 460
    undisturbed = RhythmTracker()
    expected = undisturbed.hrv(feed(undisturbed, sinus())[0])
    assert tracker.hrv(end_s).rmssd_ms == pytest.approx(expected.rmssd_ms, rel=0.1)


def test_nothing_is_known_at_first():
    tracker = RhythmTracker()
    assert (tracker.irregular(0), tracker.af_burden, tracker.hrv(0)) == (None, None, None)
    _, verdicts = feed(tracker, sinus(22))
    assert verdicts == [None] * 21 + [False]


@pytest.mark.parametrize("rr_s", [None, 0.05, 9.0, float("nan"), -1.0])
def test_a_verdict_lapses_without_usable_intervals(rr_s):
    tracker = RhythmTracker()
    end_s, _ = feed(tracker, fibrillation())
    assert tracker.irregular(end_s + 9) is True
    for second in range(1, 12):
        tracker.push(Heartbeat(end_s + second, rr_s))
    assert tracker.irregular(end_s + 11) is None


def test_a_long_gap_starts_afresh_and_counts_for_no_burden():
    tracker = RhythmTracker()
    end_s, _ = feed(tracker, fibrillation())
    _, verdicts = feed(tracker, [None, *sinus()], end_s + 3600)
    assert verdicts[0] is None
    assert True not in verdicts
    assert tracker.af_burden == pytest.approx(end_s / (end_s + 240), abs=0.03)


def test_no_difference_spans_a_break():
    tracker = RhythmTracker()
    end_s, verdicts = feed(tracker, ([0.8] * 6 + [None] + [0.85] * 6 + [None]) * 10)
    assert True not in verdicts
    assert tracker.hrv(end_s).rmssd_ms == 0
    assert tracker.hrv(end_s).sdnn_ms == pytest.approx(25, abs=0.5)


def test_hrv_forgets_after_five_minutes():
    tracker = RhythmTracker()
    end_s, _ = feed(tracker, sinus() + [0.8] * 376)
    assert tracker.hrv(end_s).sdnn_ms == 0
    assert tracker.hrv(end_s + 11) is None


@pytest.mark.parametrize("name", ["100", "105", "116"])
def test_hrv_matches_that_of_the_labelled_normal_beats(name):
    marks = wfdb.rdann(str(shared(f"data/mitdb/{name}.atr").with_suffix("")), "atr", sampto=108000)
    symbols = np.array(marks.symbol)
    is_beat = np.isin(symbols, list("NAV"))
    rr_s, normal = np.diff(marks.sample[is_beat]) / 360, symbols[is_beat] == "N"
    assert not normal.all()
    normal_ms = np.where(normal[1:] & normal[:-1], 1000 * rr_s, np.nan)
    tracker = RhythmTracker()
    hrv = tracker.hrv(feed(tracker, rr_s.tolist())[0])
    assert hrv.rmssd_ms == pytest.approx(np.nanmean(np.diff(normal_ms) ** 2) ** 0.5, rel=0.05)
    assert hrv.sdnn_ms == pytest.approx(np.nanstd(normal_ms), rel=0.05)


def test_a_whole_recording_counts_the_same_intervals_as_the_live_hrv():
    rr_s = np.array(intervals("mitdb/116")[:300])
    measures, live = hrv_measures(np.cumsum(rr_s), rr_s, np.ones(300, bool)), variability(rr_s)
    assert measures["nn_intervals"] < 300
    assert (measures["rmssd_ms"], measures["sdnn_ms"]) == pytest.approx(astuple(live))


def test_hrv_is_withheld_in_bigeminy():
    tracker = RhythmTracker()
    end_s, verdicts = feed(tracker, sinus(60) + [0.5, 1.1] * 100)
    assert verdicts[-1] is False
    assert tracker.hrv(end_s) is None


@given(st.lists(st.none() | st.floats(0.01, 6) | st.floats(0.7, 0.8), min_size=40, max_size=150))
def test_any_intervals_give_sane_results_however_often_they_are_asked_for(intervals_s):
    asked, unasked, time_s = RhythmTracker(), RhythmTracker(), 0.0
    for rr_s in sinus(40) + intervals_s:
        time_s += rr_s or 1
        asked.push(Heartbeat(time_s, rr_s))
        unasked.push(Heartbeat(time_s, rr_s))
        asked.irregular(time_s + 60)
        hrv = asked.hrv(time_s)
        assert hrv is None or (0 <= hrv.rmssd_ms < 400 and 0 <= hrv.sdnn_ms < 1000)
    assert 0 <= asked.af_burden == unasked.af_burden <= 1
    assert asked.hrv(time_s) == unasked.hrv(time_s)
