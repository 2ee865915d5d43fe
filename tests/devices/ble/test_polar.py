import logging

import numpy as np
import pytest
from bleak.exc import BleakDBusError, BleakError

from precordia.devices.ble.polar import Polar
from precordia.tests.support.bluetooth import watch_over_the_air
from precordia.tests.support.peripherals import PolarH10

START_ECG = bytes([2, 0, 0, 1, 130, 0, 1, 1, 14, 0])


def test_a_real_record_gives_its_beats_through_losses_and_a_dropped_link(caplog):
    caplog.set_level(logging.INFO, "precordia")
    strap = PolarH10(
        true_ecg_hz=128, loses_at_s=[15, 15.1], garbles_at_s=[25], drops_link_at_s=[35]
    )
    watched = watch_over_the_air(Polar(name="polar h10 0a1b2c3d"), 60, strap)

    watched.assert_has_offline_beats(at_least=45)
    watched.assert_carries("ecg", 0)
    watched.assert_carries("acc_z", 3)
    assert len(watched.gaps("ecg")) + len(watched.gaps("acc_z")) in (4, 5)
    assert (watched.counters.corrupt_packets, watched.counters.reconnections) == (1, 1)
    assert watched.counters.lost_samples in (3 * 36, 2 * 36 + 73, 36 + 2 * 73)
    assert {frame.clock for frame in watched.frames("ecg") + watched.frames("acc_z")} == {"sensor"}
    assert not watched.frames("rr")
    last = watched.statuses[-1]
    assert (last.connected, last.detail, last.battery_ratio, last.skin_contact) == (
        True,
        "",
        0.8,
        True,
    )
    assert "firmware '3.1.1'" in caplog.text
    assert START_ECG in strap.commands
    assert (strap.left_running, strap.connection) == ([], None)


def test_a_strap_that_drops_the_link_every_150_s_is_reported_and_reconnected():
    strap = PolarH10(drops_link_at_s=[150, 300, 450])
    watched = watch_over_the_air(Polar(name=strap.name, channels=["ecg"]), 470, strap)

    assert watched.counters.reconnections == 3
    assert [round(start_s, -1) for start_s, _ in watched.gaps("ecg")] == [150, 300, 450]
    assert not watched.frames("acc_x")
    drops = [status.detail for status in watched.statuses if "dropped" in status.detail]
    assert ["keeps dropping" in detail for detail in drops] == [False, False, True]
    alerts = watched.results().alerts("no_data")
    assert [alert["state"] for alert in alerts] == ["raised", "cleared"] * 3
    assert (alerts[0]["category"], round(alerts[0]["offset_s"], -1)) == ("technical", 150)


def test_the_first_ecg_may_take_half_a_minute():
    strap = PolarH10(first_ecg_after_s=32)
    watched = watch_over_the_air(Polar(name=strap.name, motion_rate=25), 40, strap)
    assert strap.connections == 1
    assert "waiting for the first data" in watched.details[0]
    assert watched.frames("ecg")
    assert watched.statuses[-1].detail == ""


def test_ecg_that_never_comes_is_a_fault_though_motion_flows():
    strap = PolarH10(first_ecg_after_s=1000)
    watched = watch_over_the_air(Polar(name=strap.name, motion_rate=25), 55, strap)
    assert any("sent no ecg data" in detail for detail in watched.details)
    assert strap.connections == 2


@pytest.mark.parametrize(
    "behaviour", [{"needs_pairing": True}, {"refusals": [6]}, {"refusals": [10]}], ids=str
)
def test_a_reluctant_strap_is_talked_round_without_a_fault(behaviour):
    strap = PolarH10(**behaviour)
    watched = watch_over_the_air(Polar(name=strap.name), 8, strap)
    assert watched.frames("ecg")
    assert all(detail.startswith("waiting") for detail in watched.details)


@pytest.mark.parametrize(
    ("behaviour", "advice"),
    [
        ({"needs_pairing": "in vain"}, "remove it from the system's list"),
        (
            {
                "needs_pairing": True,
                "pairing_error": BleakDBusError("org.bluez.Error.AuthenticationFailed", []),
            },
            "bluetoothctl",
        ),
        ({"refusals": [13] * 9}, "on the charger"),
        ({"refusals": [10] * 9}, "Bluetooth 4.2"),
        ({"stops_itself_at_s": 3}, "stopped streaming by itself"),
        ({"features": 0b10}, "change `channels`"),
    ],
)
def test_a_fault_is_explained(behaviour, advice):
    strap = PolarH10(**behaviour)
    watched = watch_over_the_air(Polar(name=strap.name), 6, strap)
    assert any(advice in detail for detail in watched.details), watched.details


@pytest.mark.parametrize(
    "error", [TimeoutError(), BleakError("failed to discover services, device disconnected")]
)
def test_a_strap_that_fails_until_it_is_paired_earns_the_advice_that_works(error):
    unpaired, paired = (
        watch_over_the_air(Polar(name=PolarH10.name, pair=pair), 4, PolarH10(unpaired_error=error))
        for pair in (False, True)
    )
    assert "try `pair = true`" in unpaired.details[0]
    assert paired.frames("ecg")
    assert paired.counters.corrupt_packets == 0


def test_a_rate_that_is_not_on_offer_names_those_that_are():
    watched = watch_over_the_air(Polar(name=PolarH10.name, motion_rate=123), 2, PolarH10())
    assert "`motion_rate` must be one of [25, 50, 100, 200]" in watched.details


def test_old_firmware_falls_back_to_intervals_and_is_not_told_to_update():
    watched = watch_over_the_air(Polar(name=PolarH10.name), 8, PolarH10(has_pmd=False))
    assert len(watched.frames("rr")) > 3
    assert "too old for ECG" in watched.statuses[-1].detail
    assert "update" not in watched.statuses[-1].detail


def test_the_channels_setting_of_a_verity_sense_is_one_byte():
    settings = [(2, [(0, "H", [52]), (1, "H", [16]), (2, "H", [8]), (4, "B", [3])])]
    sensor = PolarH10(name="Polar Sense 0A1B2C3D", features=0b110, settings=settings)
    watched = watch_over_the_air(Polar(name=sensor.name), 4, sensor)
    assert sensor.commands[1] == bytes([2, 2, 0, 1, 52, 0, 1, 1, 16, 0, 2, 1, 8, 0, 4, 1, 3])
    assert watched.frames("acc_x")
    assert watched.statuses[-1].skin_contact is None


def test_frames_cut_short_by_a_small_mtu_are_counted_and_never_passed_on():
    watched = watch_over_the_air(Polar(name=PolarH10.name), 5, PolarH10(mtu=23))
    assert watched.counters.corrupt_packets > 10
    assert not watched.frames("ecg") + watched.frames("acc_x")


def test_axes_and_polarity_are_remapped():
    plain = watch_over_the_air(Polar(name=PolarH10.name), 3, PolarH10())
    settings = Polar(name=PolarH10.name, axes=["Z", "-x", "y"], invert_ecg=True)
    turned = watch_over_the_air(settings, 3, PolarH10())
    for chest, sensor, sign in [("acc_x", "acc_z", 1), ("acc_y", "acc_x", -1), ("ecg", "ecg", -1)]:
        np.testing.assert_array_equal(turned.samples(chest), sign * plain.samples(sensor))
