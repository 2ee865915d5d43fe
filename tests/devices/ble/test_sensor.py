import asyncio
from unittest import mock

import pytest
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from precordia.devices.ble.heart_rate import HeartRate
from precordia.devices.ble.link import shared_adapter
from precordia.devices.ble.movesense import Movesense
from precordia.devices.ble.polar import Polar
from precordia.devices.discovery import describe_sensors
from precordia.tests.support import peripherals, virtual_time
from precordia.tests.support.bluetooth import Air, watch_over_the_air
from precordia.tests.support.peripherals import PolarH10, Strap
from precordia.tests.support.sensing import watch


def watch_all(settings, duration_s, peripherals):
    async def session():
        async with Air(peripherals):
            return await asyncio.gather(*(watch(each, duration_s) for each in settings))

    return virtual_time.run(session())


def test_sensors_that_start_together_take_turns_at_the_adapter():
    straps = [Strap(name=f"Strap {n}") for n in range(3)]
    for watched in watch_all([HeartRate(name=strap.name) for strap in straps], 8, straps):
        assert watched.frames("rr")
        assert not watched.details


def test_absent_sensors_do_not_keep_a_present_one_waiting():
    settings = [HeartRate(name=f"Absent {n}") for n in range(8)] + [HeartRate(name=Strap.name)]
    *_, present = watch_all(settings, 40, [Strap(drops_link_at_s=[20])])
    ((lost_s, back_s),) = present.gaps("rr")
    assert present.frames("rr")[0].start_s < 9
    assert back_s - lost_s < 10


@pytest.mark.parametrize("keys", [{}, {"name": "0a1b2c3d"}, {"address": "f0:00:00:00:00:03"}])
def test_a_sensor_is_found_by_kind_by_part_of_its_name_or_by_address(keys):
    assert watch_over_the_air(Polar(**keys), 9, Strap(), PolarH10()).frames("ecg")


def test_of_two_sensors_that_fit_neither_is_taken():
    straps = PolarH10(name="Polar H10 AAAA"), PolarH10(name="Polar H10 BBBB")
    watched = watch_over_the_air(Polar(), 8, *straps)
    assert "'Polar H10 AAAA', 'Polar H10 BBBB'" in watched.details[0]
    assert [strap.connections for strap in straps] == [0, 0]


def test_a_neighbours_sensor_never_replaces_the_one_that_was_lost():
    own, neighbours = Strap(name="Own", drops_link_at_s=[12]), Strap(name="Neighbour")

    async def session():
        async with Air([own]) as air:
            watching = asyncio.create_task(watch(HeartRate(), 40))
            await asyncio.sleep(12.1)
            await own.device.stop_advertising()
            air.peripherals.append(neighbours)
            await neighbours.power_on(air)
            return await watching

    assert "not found" in virtual_time.run(session()).details[-1]
    assert (own.connections, neighbours.connections) == (1, 0)


def test_one_sensor_never_serves_two_patients():
    first, second = watch_all([HeartRate(), HeartRate()], 40, [Strap(drops_link_at_s=[15])])
    assert first.counters.reconnections == 1
    assert not second.frames("rr")
    assert "already serves another device" in second.details[0]


def test_naming_the_adapter_does_not_let_one_sensor_serve_two_patients():
    settings = [HeartRate(name=Strap.name), HeartRate(name=Strap.name, adapter="hci0")]

    async def session():
        async with Air([Strap()]):
            first = asyncio.create_task(watch(settings[0], 9))
            await asyncio.sleep(4)
            return await asyncio.gather(first, watch(settings[1], 9))

    first, second = virtual_time.run(session())
    assert first.frames("rr")
    assert "already serves another device" in second.details[0]


@pytest.mark.parametrize(
    ("kind", "before", "after", "channel"),
    [
        (PolarH10, Polar(name=PolarH10.name), Polar(name=PolarH10.name), "ecg"),
        (peripherals.Movesense, Movesense(ecg_rate=500), Movesense(), "ecg"),
        (Strap, HeartRate(), HeartRate(), "rr"),
    ],
    ids=["polar", "movesense", "strap"],
)
def test_a_link_that_outlived_a_killed_monitor_is_listed_and_adopted(kind, before, after, channel):
    sensor = kind()

    async def session():
        async with Air([sensor]) as air:
            asyncio.get_running_loop().call_at(8.9, setattr, air, "is_killed", True)
            await watch(before, 9)
            air.is_killed = False
            listed = list(describe_sensors(await shared_adapter().scan(1)))
            return listed, await watch(after, 22)

    (listed,), watched = virtual_time.run(session())
    assert "connected to this computer" in listed.note
    assert len(watched.frames(channel)) > 3
    assert (sensor.connections, sensor.connection, sensor.left_running) == (1, None, [])
    if channel == "ecg":
        watched.assert_carries("ecg", 0)
        assert not watched.gaps("ecg")


def test_a_sensor_that_stays_away_earns_firmer_advice():
    first, later = watch_over_the_air(Polar(name="Polar H10 FFFF"), 40).details
    assert "Polar H10 FFFF not found: put it on" in first
    assert "battery" not in first
    assert "take its battery out" in later


def test_a_connection_that_hangs_is_given_up_and_tried_afresh():
    strap = Strap()
    strap.before_connecting = mock.Mock(side_effect=lambda _: asyncio.sleep(1000))
    watched = watch_over_the_air(HeartRate(name=strap.name), 80, strap)
    assert strap.before_connecting.call_count == 4
    assert "no answer in time" in watched.details[0]
    assert "switch Bluetooth off and on" in watched.details[-1]


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (BleakBluetoothNotAvailableError("", Reason.NO_BLUETOOTH), "plug one in"),
        (BleakBluetoothNotAvailableError("", Reason.POWERED_OFF), "switch it on"),
        (BleakBluetoothNotAvailableError("", Reason.DENIED_BY_USER), "privacy settings"),
        (BleakDBusError("org.freedesktop.DBus.Error.AccessDenied", []), "group `bluetooth`"),
        (BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "install BlueZ"),
    ],
)
def test_bluetooth_that_is_unavailable_is_explained(error, advice):
    with mock.patch.object(Air, "claim", side_effect=error):
        (detail,) = watch_over_the_air(Polar(), 10).details
    assert advice in detail
