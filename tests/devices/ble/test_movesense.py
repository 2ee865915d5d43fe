import pytest

from precordia.devices.ble.movesense import Movesense
from precordia.stream.events import ACC, MOTION
from precordia.tests.support import peripherals
from precordia.tests.support.bluetooth import watch_over_the_air

NAME = peripherals.Movesense.name


def test_a_real_record_gives_its_beats_through_a_wrap_losses_and_a_dropped_link():
    sensor = peripherals.Movesense(loses_at_s=[16], garbles_at_s=[20], drops_link_at_s=[25])
    watched = watch_over_the_air(Movesense(name=NAME), 40, sensor)

    watched.assert_has_offline_beats(at_least=30)
    for column, channel in enumerate(("ecg", *MOTION)):
        watched.assert_carries(channel, column)
    gaps = watched.gaps("ecg") + watched.gaps("gyro_x")
    assert sorted(round(start_s) for start_s, _ in gaps) == [16, 20, 25, 25]
    assert (watched.counters.corrupt_packets, watched.counters.reconnections) == (1, 1)
    assert min(len(frame) for frame in watched.frames("gyro_x")[:100]) >= 16
    assert sensor.commands[:2] == [b"\x01\x63/Meas/ECG/200\0", b"\x01\x64/Meas/IMU6/208\0"]
    assert {command[0] for command in sensor.commands} == {1, 2}
    assert (sensor.left_running, sensor.connection) == ([], None)


def test_firmware_that_never_answers_is_believed_by_its_data():
    settings = Movesense(name=NAME, channels=["ecg", "acc"], motion_rate=52)
    watched = watch_over_the_air(settings, 8, peripherals.Movesense(status=b""))
    assert watched.frames("acc_z")[0].channels == ACC
    assert not watched.details


@pytest.mark.parametrize(
    ("status", "advice"),
    [(b"\x94\x01", "404: choose another rate"), (b"\xad\x01", "stuck busy"), (b"\x01\xfb", "507")],
)
def test_a_refusal_is_explained(status, advice):
    watched = watch_over_the_air(Movesense(name=NAME), 3, peripherals.Movesense(status=status))
    assert advice in watched.details[0]


def test_streams_with_different_origins_do_not_claim_one_clock(caplog):
    sensor = peripherals.Movesense(motion_origin_ms=-3_600_000)
    watched = watch_over_the_air(Movesense(name=NAME, motion_rate=52), 12, sensor)
    ecg, motion = watched.frames("ecg")[-1], watched.frames("acc_x")[-1]
    assert ecg.clock != motion.clock
    assert ecg.end_s == pytest.approx(motion.end_s, abs=0.3)
    assert not watched.gaps("ecg")
    assert "a clock of its own" in caplog.text


def test_firmware_without_the_protocol_falls_back_to_intervals():
    watched = watch_over_the_air(Movesense(name=NAME), 6, peripherals.Movesense(has_gsp=False))
    assert watched.frames("rr")
    assert "firmware 2.3 or later" in watched.statuses[-1].detail
