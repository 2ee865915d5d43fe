import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from precordia.training.metrics import (
    auc,
    auc_interval,
    binary_metrics,
    choose_threshold,
    roc_curve,
)


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 10)), min_size=2, max_size=30))
def test_auc_and_its_curve_equal_scikit_learns_with_ties(cases):
    truth, scores = np.array([c[0] for c in cases]), np.array([c[1] / 10 for c in cases])
    assume(0 < truth.sum() < len(truth))
    expected, curve = roc_auc_score(truth, scores), roc_curve(truth, scores)
    assert auc(truth, scores) == pytest.approx(expected)
    drawn = np.trapezoid(curve["sensitivity"], curve["false_positive_rate"])
    assert drawn == pytest.approx(expected, abs=2e-3)
    low, high = auc_interval(truth, scores, np.arange(len(truth)))
    assert 0 <= low <= expected + 1e-9 <= high + 2e-9 <= 1 + 2e-9


@pytest.mark.parametrize("positives", [4, 25])
def test_the_interval_holds_the_true_auc_about_19_times_in_20(positives):
    random, truth = np.random.default_rng(0), np.arange(23 + positives) < positives
    trials = random.standard_normal((600, len(truth))) + 1.19 * truth  # AUC 0.8
    intervals = np.array([auc_interval(truth, row, np.arange(len(truth))) for row in trials])
    assert 0.89 < np.mean((intervals[:, 0] < 0.8) & (intervals[:, 1] > 0.8)) < 0.985


def test_more_windows_of_the_same_people_do_not_narrow_the_interval():
    truth, scores = np.arange(20) < 10, np.random.default_rng(1).random(20)
    columns = (truth, scores, np.arange(20))
    repeated = auc_interval(*(np.repeat(column, 50) for column in columns))
    assert repeated == pytest.approx(auc_interval(*columns))


def test_a_perfect_score_on_a_few_people_proves_little():
    lows = [auc_interval(np.arange(n) >= n / 2, np.arange(n) / n, np.arange(n))[0] for n in (6, 60)]
    assert lows[0] < 0.7 < lows[1] < 1


def test_figures_of_a_known_table():
    truth = np.array([1, 1, 1, 1, 0, 0, 0, 0, 0, 0], dtype=bool)
    scores = np.array([0.9, 0.8, 0.7, 0.2, 0.6, 0.6, 0.1, 0.1, 0.1, 0.3])
    figures = binary_metrics(truth, scores, scores > 0.5, np.arange(10))
    assert figures["confusion"] == [[4, 2], [1, 3]]
    expected = {"sensitivity": 0.75, "specificity": 0.667, "ppv": 0.6, "npv": 0.8, "f1": 0.667}
    expected |= {"accuracy": 0.7, "discrimination_slope": 0.35, "auc": 0.875}
    assert {key: figures[key] for key in expected} == expected
    assert "ppv" not in binary_metrics(truth, scores, scores > 1, np.arange(10))
    assert choose_threshold(truth, scores) == pytest.approx(0.65)
    assert choose_threshold(truth, scores, specificity=0.5) == pytest.approx(0.15)
