from dataclasses import replace

import numpy as np
import pytest

from precordia.monitor.examination.guide import KEPT_S, RATE_HZ, Guide
from precordia.tests.support.records import pieces
from precordia.tests.support.sounds import heard, heart_sound, noise


def heart(start_s=0.0):
    return replace(heard(heart_sound("cinc2016/c0003")[:44_000]), start_s=start_s)


def hiss(start_s=0.0):
    return replace(heard(np.tile(noise(), 2)[:44_000]), start_s=start_s)


@pytest.mark.parametrize("size", [173, 44_000])
def test_it_waits_through_noise_and_moves_on_with_enough_clean_sound(size):
    guide, states = Guide(), []
    for frame in pieces(hiss(), size) + pieces(heart(22), size):
        guide.push(frame)
        states.append(guide.state)
    assert (guide.position, list(guide.sounds), guide.unclear) == ("pulmonary", ["aortic"], set())
    assert np.isfinite(guide.sounds["aortic"]).sum() == KEPT_S * RATE_HZ
    if size < 1000:
        assert list(dict.fromkeys(states)) == ["moving", "waiting", "unclear", "clear"]


def test_a_retry_replaces_an_unclear_sound_but_a_failed_one_keeps_a_clear_sound():
    guide = Guide(["aortic"])
    guide.push(hiss())
    guide.move_on()
    assert (guide.state, guide.unclear, list(guide.sounds)) == ("done", {"aortic"}, ["aortic"])
    guide.retry("aortic")
    guide.push(heart(22))
    assert (guide.state, guide.unclear) == ("done", set())
    clear = guide.sounds["aortic"]
    guide.retry("aortic")
    guide.push(hiss(44))
    guide.move_on()
    assert guide.sounds["aortic"] is clear
