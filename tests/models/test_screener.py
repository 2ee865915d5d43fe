import numpy as np
import pytest

from precordia.models.recipes.recipe import Window
from precordia.models.screener import ScoredWindows, Screener
from precordia.stream.signals import Signals
from precordia.stream.tick import Tick


def screen(scores, length_s=1, final=False, late_s=0, classes=("0", "1")):
    """One tick a second, each with a window of that score, or with none. Results by second."""
    screener = Screener(0.5, classes, min_signal_s=5)
    signals, results = Signals(), {}
    for second, score in enumerate(scores, start=1):
        signals.advance_to(second)
        rows = [] if score is None else [score if np.ndim(score) else [1 - score, score]]
        windows = [Window(second - late_s - length_s, second - late_s, None) for _ in rows]
        tick = Tick(signals, final=final and second == len(scores))
        if result := screener.push(ScoredWindows(tick, windows, np.array(rows, dtype=np.float32))):
            results[second] = result
    return results


def test_reports_every_five_seconds_and_stops_with_the_signal():
    assert list(screen([0.2] * 17 + [None] * 100, final=True)) == [5, 10, 15, 20]


def test_score_follows_the_last_minute_and_the_overall_score_everything():
    last = screen([0.2] * 100 + [0.8] * 100)[200]
    assert (last.score, last.overall_score) == pytest.approx((0.8, 0.5))
    assert (last.positive, last.windows, last.signal_s) == (True, 61, 61)


def test_overlapping_windows_count_their_signal_once():
    assert screen([0.2] * 6, length_s=10)[6].signal_s == 15


def test_a_short_recording_is_scored_at_its_end():
    assert screen([0.9, 0.7, None], final=True)[3].score == pytest.approx(0.8)


def test_stale_windows_give_no_result():
    assert screen([0.9, 0.9] + [None] * 20, final=True) == {}
    assert screen([0.9] * 30, late_s=15) == {}


def test_a_window_that_could_not_be_scored_is_left_out():
    assert screen([0.4, np.nan, 0.2], final=True)[3].score == pytest.approx(0.3)


def test_sustained_needs_long_agreement_and_outlasts_a_dip():
    results = screen([0.6] * 60 + [0.2] * 60)
    assert [second for second, result in results.items() if result.sustained] == [
        *range(20, 100, 5)
    ]
    assert not results[80].positive


def test_a_positive_mean_without_agreement_is_not_sustained():
    results = screen([0.99, 0.4] * 60).values()
    assert all(result.positive and not result.sustained for result in results)


def test_agreement_starts_over_after_a_long_gap():
    results = screen([0.9] * 40 + [None] * 70 + [0.9] * 5)
    assert results[40].sustained
    assert (results[115].sustained, results[115].windows) == (False, 5)


def test_with_several_classes_the_score_is_for_any_finding():
    result = screen([[0.3, 0.2, 0.5]] * 5, classes=("normal", "mild", "severe"))[5]
    assert (result.score, result.likeliest_class) == (pytest.approx(0.7), "severe")
