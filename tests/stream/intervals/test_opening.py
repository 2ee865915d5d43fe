import numpy as np
import pytest

from precordia.stream.intervals.meter import IntervalMeter
from precordia.tests.support.valves import synthetic_chest, ticks

BEATS_S = np.arange(0.5, 30, 0.8)
CLOSING = (0.36, 0.5)


def measured(*bursts, template=None):
    meter = IntervalMeter()
    meter.set_reference(None, template)
    chest = synthetic_chest(BEATS_S, (*bursts, CLOSING))
    found = [each for tick in ticks([chest], BEATS_S) if (each := meter.push(tick))]
    return found[-1], meter.ensemble.template


def test_two_rival_crests_withhold_the_opening_but_not_the_closing():
    found, template = measured((0.03, 1), (0.115, 0.9))
    assert found.pep_ms is found.lvet_ms is template is None
    assert found.tst_ms == pytest.approx(360, abs=5)


def test_a_stored_beat_chooses_between_two_crests_and_the_opening_follows_the_waveform():
    first, template = measured((0.03, 1), (0.115, 0.5))
    later, _ = measured((0.038, 1), (0.123, 0.9), template=template)
    assert later.pep_ms - first.pep_ms == pytest.approx(8, abs=1)


def test_a_beat_of_another_shape_is_judged_alone():
    _, template = measured((0.03, 1), (0.115, 0.5))
    assert measured((0.08, 1), template=template)[0] == measured((0.08, 1))[0]
