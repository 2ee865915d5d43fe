import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.dashboards.trends import Trends


def filled(trends, rates_bpm, times_s=None):
    for time_s, rate_bpm in zip(times_s or range(len(rates_bpm)), rates_bpm, strict=True):
        trends.add("vitals", {"offset_s": time_s, "heart_rate_bpm": rate_bpm})
    (curve,) = trends.curves()
    return curve


def test_a_day_is_thinned_but_one_seconds_extreme_survives():
    rates_bpm = [70.0] * 86400
    rates_bpm[31000], rates_bpm[77000] = 190.0, 28.0
    curve = filled(Trends(), rates_bpm)
    assert 200 < len(curve.mean) <= 400
    assert curve.times_s[curve.highest.argmax()] == pytest.approx(31000, abs=256)
    assert (curve.lowest.min(), curve.highest.max(), curve.axis()) == (28, 190, (20, 190))
    assert curve.mean == pytest.approx(70, abs=0.5)


def test_at_its_coarsest_it_keeps_only_the_latest():
    curve = filled(Trends(5, coarsest_s=5), [float(second // 100) for second in range(10_000)])
    assert 1800 <= curve.times_s[-1] - curve.times_s[0] <= 2000
    assert np.array_equal(curve.mean, curve.times_s // 100)


def test_a_line_is_not_drawn_across_seconds_without_a_rate():
    curve = filled(Trends(), [60.0, 61.0, 80.0], times_s=[1, 2, 9])
    np.testing.assert_array_equal(curve.mean, [60, 61, np.nan, 80])
    assert (np.diff(curve.times_s) > 0).all()


@given(st.lists(st.tuples(st.floats(0, 1e7), st.integers(20, 250)), min_size=1, max_size=40))
def test_any_gaps_keep_the_extremes_and_the_order(readings):
    times_s, rates_bpm = zip(*sorted(readings), strict=True)
    curve = filled(Trends(), rates_bpm, times_s)
    assert (np.nanmin(curve.lowest), np.nanmax(curve.highest)) == (min(rates_bpm), max(rates_bpm))
    assert (np.diff(curve.times_s) > 0).all()
    latest = filled(Trends(15, coarsest_s=240), rates_bpm, times_s)
    assert latest.times_s[-1] == pytest.approx(times_s[-1], abs=120)
