import numpy as np
import pytest

from precordia.recordings import open_recording
from precordia.stream.events import ACC, GYRO, MOTION
from precordia.stream.rhythm.motion_quality import USABLE, motion_quality
from precordia.stream.signals import Signals
from precordia.tests.support.motion import RATE_HZ, TIMES_S, chest, sensed, walking
from precordia.tests.support.needs import shared


@pytest.mark.parametrize("axes", [MOTION, ACC, GYRO, ("acc_z",)])
def test_a_resting_chest_is_usable_and_a_constant_sensor_is_not(axes):
    assert 0.9 < motion_quality(sensed(chest(), axes)) <= 1
    assert motion_quality(sensed(np.full((6, 1000), 9.81), axes)) == 0


@pytest.mark.parametrize("name", ["s02_exercised_1", "s12_rest_1"])
def test_an_uncalibrated_axis_is_usable(name):
    signals = Signals()
    for frame in open_recording([shared(f"data/senssmarttech/{name}.edf")]).events(end_s=15):
        signals.write(frame)
    signals.advance_to(14)
    assert motion_quality(signals) > USABLE


@pytest.mark.parametrize("axes", [MOTION, ACC, ("acc_z",)])
@pytest.mark.parametrize("gravity", [0, 9.81])
def test_walking_is_not_usable(axes, gravity):
    samples = chest()
    samples[2] += walking() + gravity - samples[2].mean()
    assert motion_quality(sensed(samples, axes)) < USABLE


def test_turning_over_is_not_usable_until_three_seconds_later():
    samples = chest()
    samples[4] += 60 * np.exp(-(((TIMES_S - 7.5) / 0.4) ** 2))
    assert motion_quality(sensed(samples[:, : 9 * RATE_HZ])) < USABLE
    assert motion_quality(sensed(samples)) > USABLE


def test_a_railed_axis_out_of_the_chest_is_not_usable():
    samples = chest()
    samples[2] = samples[2].clip(max=np.median(samples[2]))
    assert motion_quality(sensed(samples)) == 0


def test_without_recent_samples_there_is_no_quality():
    stopped = sensed(chest())
    stopped.now_s += 2
    assert motion_quality(stopped) is None
    assert motion_quality(Signals()) is None
    assert motion_quality(sensed(np.full((6, 1000), np.nan))) is None
