from dataclasses import replace

import numpy as np
import pytest

from precordia.monitor import AlarmLimits
from precordia.stream.events import ACC, Frame
from precordia.stream.posture import PostureTracker
from precordia.stream.rhythm.motion_quality import Axis
from precordia.tests.support.analysis import Results
from precordia.tests.support.records import record


def still(*gravities, seconds=12):
    noise = np.random.default_rng(0).normal(0, 0.02, (3, 50 * seconds * len(gravities)))
    return Frame(ACC, 50, 0.0, np.repeat(np.array(gravities).T, 50 * seconds, axis=1) + noise)


def seen(frame, field):
    return [vitals.get(field) for vitals in Results([frame]).of("vitals")]


def test_each_posture_is_named_whichever_way_up_the_sensor_is():
    gravities = {
        (0, 1, 9.8): "supine",
        (0, -7, 7): "reclined",
        (1, 9.7, 0): "upright",
        (-9.5, 0, 2): "side",
        (0, 0, -9.8): "prone",
        (0, -9.8, 1): "upright",
    }
    assert seen(still(*gravities), "posture")[10::12] == list(gravities.values())


def test_a_wearer_between_two_postures_stays_in_one():
    tilts = np.radians([23, 28] * 3)
    assert set(seen(still(*((0, 9.8 * np.sin(a), 9.8 * np.cos(a)) for a in tilts)), "posture")) == {
        "supine"
    }


def test_a_jolt_just_after_a_change_of_posture_is_no_second_change():
    supine, side, prone = (0, 0, 9.8), (9.8, 0, 0), (0, 0, -9.8)
    tracker, postures = PostureTracker(), []
    for gravity in [supine, side, side, side, prone, side]:
        tracker.push(
            {name: Axis(mean, 0.01, True) for name, mean in zip(ACC, gravity, strict=True)}
        )
        postures.append(tracker.posture)
    assert postures == 3 * ["supine"] + 3 * ["side"]


def test_an_uncalibrated_sensor_gives_neither():
    assert set(seen(still((0, 0, 1)), "posture") + seen(still((0, 0, 1)), "activity")) == {None}


@pytest.mark.parametrize(("step_m_s2", "activity"), [(0, "resting"), (1, "light"), (4, "active")])
def test_an_alert_of_rate_holds_the_activity(step_m_s2, activity):
    frame = record("vhd/up28", 20, 50)
    frame = replace(frame, samples=frame.samples.copy())
    frame.samples[2] += step_m_s2 * np.sin(2 * np.pi * 1.9 * np.arange(len(frame)) / frame.rate_hz)
    results = Results([frame], limits=AlarmLimits(bradycardia_bpm=120))
    assert results.of("vitals")[-1]["activity"] == activity
    assert results.alerts("bradycardia")[0]["activity"] == activity
