"""Timestamps as loggers really write them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.recordings.sampling import PROBE_ROWS, RowTimer, measure_spacing
from precordia.stream.events import Frame
from precordia.tests.support.files import gaps_of, times_of

RATE_HZ = 130
TRUE_S = np.arange(300 * RATE_HZ) / RATE_HZ


def timed(stamps_s, piece=5000, warn=pytest.fail):
    rows = np.column_stack((stamps_s - stamps_s[0], np.zeros(len(stamps_s))))
    clock = RowTimer(measure_spacing(rows[:PROBE_ROWS, 0]), warn)
    runs = clock.runs(rows[first : first + piece] for first in range(0, len(rows), piece))
    return [Frame(("ecg",), rate_hz, start_s, values.T) for start_s, rate_hz, values in runs]


def in_packets(true_s, size=73):
    """When each sample's packet reaches a computer."""
    packet = np.arange(len(true_s)) // size
    delays_s = np.random.default_rng(0).uniform(0, 0.1, packet[-1] + 1)
    return true_s[packet * size] + delays_s[packet]


STAMPED = {
    "exact": (lambda t: t, 1e-6),
    "milliseconds": (lambda t: np.floor(t * 1e3) / 1e3, 1e-3),
    "hundredths": (lambda t: np.round(t, 2), 5e-3),
    "jitter": (lambda t: t + np.random.default_rng(0).normal(0, 0.004, len(t)), 5e-3),
    "packets": (in_packets, 0.1),
    "bursts": (lambda t: in_packets(t) + np.arange(len(t)) % 73 * 1e-4, 0.1),
    "first of a packet": (lambda t: np.where(np.arange(len(t)) % 73, np.nan, t), 1e-6),
    "a stall": (lambda t: np.where((t > 50) & (t < 51.5), 51.5, t), 2e-3),
    "a wild stamp": (lambda t: np.where(np.arange(len(t)) % 5000 == 2600, 0, t), 1e-6),
}


@pytest.mark.parametrize("style", STAMPED)
def test_only_a_real_hole_is_a_gap(style):
    stamp, tolerance_s = STAMPED[style]
    true_s = np.delete(TRUE_S, np.s_[73 * 100 : 73 * 104])
    frames = timed(stamp(true_s))
    assert len(gaps_of(frames)) == 1
    np.testing.assert_allclose(times_of(frames), true_s, atol=tolerance_s)


def test_stamps_of_whole_seconds():
    frames = timed(np.floor(TRUE_S + 0.4))
    assert gaps_of(frames) == []
    np.testing.assert_allclose(times_of(frames), TRUE_S, atol=0.01)


@given(
    st.sets(st.integers(10, 4000) | st.integers(1295, 1305), max_size=40), st.integers(200, 5000)
)
def test_each_lost_sample_is_a_gap_whatever_the_pieces(lost, piece):
    true_s = np.delete(TRUE_S[:4100], list(lost))
    np.testing.assert_allclose(times_of(timed(true_s, piece)), true_s, atol=1e-6)


def test_drift_is_followed():
    true_s = 1.013 * TRUE_S + 0.3 * np.sin(TRUE_S / 60)
    frames = timed(np.round(true_s, 3))
    assert gaps_of(frames) == []
    np.testing.assert_allclose(times_of(frames), true_s, atol=5e-3)


@pytest.mark.parametrize("leap_s", [-100, -3600, 1.7e9])
def test_a_clock_that_is_set_leaves_a_short_gap(leap_s):
    warnings = []
    frames = timed(TRUE_S + leap_s * (TRUE_S >= 105), warn=warnings.append)
    assert gaps_of(frames) == [pytest.approx((105, 1), abs=1e-3)]
    assert len(warnings) == 1


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_new_rate_is_taken_up(factor):
    warnings = []
    frames = timed(np.append(TRUE_S, 300 + TRUE_S / factor), warn=warnings.append)
    assert frames[-1].rate_hz == pytest.approx(RATE_HZ * factor)
    assert frames[-1].end_s == pytest.approx(300 + 300 / factor, abs=5)
    assert "rate changes" in warnings[0]
