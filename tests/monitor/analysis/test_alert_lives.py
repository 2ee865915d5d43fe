"""Alerts from onset to end, through the whole analyzer."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from precordia.devices import Simulator
from precordia.monitor import Analyzer
from precordia.monitor.messages import UNKNOWN_START
from precordia.stream.events import DeviceStatus, Frame, Silence
from precordia.tests.support.analysis import Results
from precordia.tests.support.web import episode


def alerts_of(analyzer, events):
    messages = [message for event in events for message in analyzer.push(event)]
    return [message.payload for message in messages if message.subject == "alerts"]


def ecg(duration_s, *events):
    return list(Simulator(channels=["ecg"], events=events).frames(duration_s, clock="strap"))


def with_second_sensor(channel, clock, stops_s, duration_s):
    noise = np.random.default_rng(0).normal(0, 0.01, 1000)
    other = [Frame((channel,), 1000, second, noise, clock) for second in range(stops_s)]
    return sorted(ecg(duration_s) + other, key=lambda frame: frame.start_s)


@pytest.mark.parametrize(
    ("channel", "device"), [("pcg", "stethoscope"), ("acc_z", "strap")], ids=["other", "same"]
)
def test_an_acknowledged_loss_of_one_sensor_does_not_hide_the_loss_of_the_ecg(channel, device):
    analyzer = Analyzer(latching=True)
    statuses = [DeviceStatus(0, name, connected=True) for name in {"strap", device}]
    (first,) = alerts_of(analyzer, statuses + with_second_sensor(channel, device, 10, 30))
    assert (first["kind"], first["source"]) == ("no_data", device)
    analyzer.acknowledge(first["id"])
    second = alerts_of(analyzer, [Silence(34)])[-1]
    assert (second["kind"], second["state"], second["source"]) == ("no_data", "raised", "strap")
    assert "ECG" in second["message"]


def test_a_stopped_stethoscope_does_not_hide_a_poor_ecg():
    noise = np.random.default_rng(1)
    frames = [
        replace(frame, samples=noise.normal(0, 1, len(frame)))
        if frame.channels == ("ecg",) and frame.start_s >= 20
        else frame
        for frame in with_second_sensor("pcg", "stethoscope", 10, 50)
    ]
    assert Results(frames).raised == ["no_data", "poor_signal"]


def test_each_device_has_its_own_battery_alert():
    low = [DeviceStatus(0, name, True, battery_ratio=np.float32(0.1)) for name in ("strap", "b")]
    alerts = Results(low + ecg(5)).alerts("battery_low")
    assert [(alert["source"], alert["value"]) for alert in alerts] == [("strap", 10), ("b", 10)]


@pytest.mark.parametrize("length_s", [5, 12, 40])
def test_a_pause_is_as_long_as_the_time_between_its_beats(length_s):
    results = Results(ecg(90, episode("asystole", 20, length_s)))
    beats_s = np.array([beat["offset_s"] for beat in results.of("beats")])
    last = np.diff(beats_s).argmax()
    _, cleared = results.alerts("asystole")
    onset_s = (datetime.fromisoformat(cleared["onset"]) - UNKNOWN_START).total_seconds()
    assert onset_s == pytest.approx(beats_s[last], abs=0.01)
    assert cleared["duration_s"] == pytest.approx(beats_s[last + 1] - beats_s[last], abs=0.1)
    assert cleared["ended_by"] == "recovery"
    assert f"{cleared['duration_s']:.0f} s" in cleared["message"]


@pytest.mark.parametrize("loss", ["missing", "constant"])
def test_an_asystole_ends_when_beats_return_and_not_when_the_signal_is_lost(loss):
    frames = [
        replace(frame, samples=np.full(len(frame), np.nan if loss == "missing" else 5.0))
        if 30 <= frame.start_s < 200
        else frame
        for frame in ecg(230, episode("asystole", 20, 170))
    ]
    raised_s, cleared_s = Results(frames).episode("asystole")
    assert raised_s < 26
    assert 200 < cleared_s < 215
