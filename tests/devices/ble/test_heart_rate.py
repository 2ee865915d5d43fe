import numpy as np

from precordia.devices.ble.heart_rate import HeartRate
from precordia.tests.support.bluetooth import watch_over_the_air
from precordia.tests.support.peripherals import Strap, UartLogger
from precordia.tests.support.sensing import offline_beats_s


def test_intervals_follow_on_until_the_link_or_the_skin_is_lost():
    strap = Strap(drops_link_at_s=[25], off_skin_s=(45, 55))
    watched = watch_over_the_air(HeartRate(name=strap.name), 75, strap)

    assert [round(start_s / 5) * 5 for start_s, _ in watched.gaps("rr")] == [25, 45]
    contact = [status.skin_contact for status in watched.statuses if status.connected]
    assert contact == [True, True, False, True]
    results, expected_s = watched.results(), offline_beats_s()
    beats = [beat for beat in results.of("beats") if "rr_s" in beat]
    assert len(beats) > 50
    for beat in beats:
        nearby = np.abs(expected_s[1:] - beat["offset_s"]) < 0.6
        assert np.abs(np.diff(expected_s)[nearby] - beat["rr_s"]).min() < 0.002
    assert "lead_off" in results.raised
    assert "asystole" not in results.raised


def test_a_rate_alone_is_never_turned_into_intervals():
    watched = watch_over_the_air(HeartRate(), 20, Strap(sends_intervals=False))
    assert not watched.frames("rr")
    assert "no beat-to-beat intervals" in watched.statuses[-1].detail


def test_a_device_of_another_kind_is_named():
    watched = watch_over_the_air(HeartRate(name="ESP32"), 3, UartLogger())
    assert "ESP32 has no heart-rate service" in watched.details[0]
