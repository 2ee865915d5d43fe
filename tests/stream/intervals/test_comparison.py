from dataclasses import asdict

import numpy as np
import pytest

from precordia.stream.errors import PrecordiaError
from precordia.stream.intervals.comparison import IntervalBootstrap, change, real_changes
from precordia.stream.intervals.meter import IntervalMeter
from precordia.tests.support.valves import synthetic_chest, ticks

BEATS_S = np.arange(0.5, 60, 0.8)


def chest(closing_s, **options):
    return synthetic_chest(BEATS_S, ((0.06, 1), (closing_s, 0.5)), **options)


def measured(frame, seed=0):
    bootstrap, meter = IntervalBootstrap(), IntervalMeter()
    for tick in ticks([frame], BEATS_S):
        bootstrap.push(tick)
        if found := meter.push(tick):
            bootstrap.add_measurement({k: v for k, v in asdict(found).items() if v is not None})
    return bootstrap.result(np.random.default_rng(seed))


def test_a_known_change_is_found_and_told_from_none():
    before, after = measured(chest(0.36)), measured(chest(0.33, seed=1), seed=1)
    lvet, pep = change(before, after, "lvet_ms"), change(before, after, "pep_ms")
    assert -33 < lvet.difference.low < lvet.difference.value < lvet.difference.high < -27
    assert lvet.percent.value == pytest.approx(-10, abs=0.5)
    assert pep.difference.low <= 0 <= pep.difference.high
    assert {"lvet_ms", "tst_ms"} <= real_changes(before, after)
    assert "pep_ms" not in real_changes(before, after)
    assert not real_changes(before, measured(chest(0.35, seed=1)))


def test_slow_drift_widens_the_interval():
    drifting = chest(0.35)
    drifting.samples[:, 30 * 256 :] = chest(0.37).samples[:, 30 * 256 :]
    steady, drifted = measured(chest(0.36)), measured(drifting)
    narrow, wide, *_ = change(steady, drifted, "tst_ms")
    assert wide.high - wide.low > 4 * (narrow.high - narrow.low)


def test_an_unclear_closing_leaves_the_opening_to_compare():
    unclear = measured(synthetic_chest(BEATS_S, ((0.06, 1), (0.28, 0.3), (0.39, 0.3))))
    clear = measured(chest(0.36))
    before, *unknown = change(clear, unclear, "lvet_ms")
    assert before.value == pytest.approx(300, abs=3)
    assert unknown == [None] * 3
    assert change(clear, unclear, "pep_ms").difference.value == pytest.approx(0, abs=2)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (synthetic_chest(BEATS_S, ()), "too little clean signal"),
        (chest(0.36).part(0, 10 * 256), "too little clean signal"),
        (chest(0.36, rate_hz=100), "200 Hz or more, not 100 Hz"),
    ],
)
def test_what_cannot_be_measured_says_why(frame, cause):
    with pytest.raises(PrecordiaError, match=cause):
        measured(frame)
