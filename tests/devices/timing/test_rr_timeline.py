import numpy as np
import pytest

from precordia.devices.timing.framing import RrTimeline


def chained(drift, lost=()):
    """Half an hour of a strap that reports once a second; gives the number of gaps."""
    chain, frames = RrTimeline("strap"), []
    rr_s = np.random.default_rng(0).uniform(0.5, 1.3, 2000)
    beats_s = 3 + np.cumsum(rr_s)
    for second in range(4, 1800):
        new = rr_s[(second - 1 < beats_s) & (beats_s <= second)] * (1 + drift)
        for frame in [] if second in lost else chain.frames(new.tolist(), second + 0.05):
            assert frame.end_s == pytest.approx(second, abs=2.5)
            frames.append(frame)
    steps_s = np.array([f.start_s for f in frames[1:]]) - [f.end_s for f in frames[:-1]]
    assert np.all((steps_s == 0) | (steps_s >= 0.1))
    return np.count_nonzero(steps_s)


def test_intervals_follow_on_exactly():
    assert chained(drift=1e-4) == 0


@pytest.mark.parametrize("drift", [-0.02, 0.02])
def test_a_drifting_strap_is_brought_back_by_a_gap_now_and_then(drift):
    assert 5 < chained(drift) < 40


def test_seconds_of_lost_packets_are_a_gap():
    assert chained(drift=0, lost=range(100, 104)) == 1


def test_a_missed_reading_breaks_the_chain():
    chain = RrTimeline("strap")
    (first,) = chain.frames([1.0], 10)
    (second,) = chain.frames([1.0, 0, 0.75], 12)
    assert second.samples.tolist() == [[0.75]]
    assert second.start_s > first.end_s
