import numpy as np
import pytest

from precordia.devices.shimmer.driver import Shimmer
from precordia.stream.events import MOTION
from precordia.tests.support.wires import Logger, Shimmer3, lines, watch_on_a_wire


@pytest.fixture
def session(tmp_path):
    def run(unit, duration_s=4, unplugged_s=None, **keys):
        path = tmp_path / "rfcomm0"
        return watch_on_a_wire(Shimmer(port=str(path), **keys), duration_s, unit, path, unplugged_s)

    return run


def test_a_real_record_gives_its_beats_through_a_wrap_damage_and_a_lost_link(session):
    faults = {
        14: lambda data: b"",
        18: lambda data: data[:110] + data[111:],
        22: lambda data: data[:50] + b"\xff\x8a\x71\x21" + data[50:75] + b"\xff" + data[75:],
    }
    unit = Shimmer3(faults)
    watched = session(unit, 45, unplugged_s=(28, 30))

    watched.assert_has_offline_beats(at_least=30)
    for column, channel in enumerate(("ecg", *MOTION)):
        watched.assert_carries(channel, column)
    assert [round(start_s) for start_s, _ in watched.gaps("ecg")] == [14, 18, 28]
    counters = watched.counters
    assert (counters.corrupt_packets, counters.reconnections) == (1, 1)
    assert counters.lost_samples in (21, 22)
    assert np.median([len(frame) for frame in watched.frames("ecg")]) > 30
    assert "the link was lost" in watched.details[0]
    assert "no such port" in watched.details[1]
    assert unit.commands_while_streaming == [b"\x20"]
    assert unit.commands.count(b"\xa3\x00") == 2


@pytest.mark.parametrize(
    ("board", "rate", "registers"),
    [
        ((47, 4), 512, (3, 0xA8)),
        ((47, 3), 256, (2, 0xA0)),
        ((37, 5), 1024, (4, 0xA0)),
        ((59, 1), 512, (3, 0xA0)),
    ],
)
def test_the_chips_are_set_by_board_and_rate(session, board, rate, registers):
    unit = Shimmer3(board=board)
    assert session(unit, rate=rate).frames("ecg")[-1].rate_hz == pytest.approx(rate, rel=1e-3)
    assert tuple(unit.registers[0][:2]) == registers
    assert b"\x4c\x00" in unit.commands  # The gyroscope's highest rate, whatever its chip.


@pytest.mark.parametrize("queues", [True, False])
def test_a_radio_that_takes_15_s_to_connect_is_waited_for(session, queues):
    watched = session(Shimmer3(connects_at_s=15, queues=queues), 21, rate=128)
    watched.assert_carries("ecg", 0)
    assert not watched.details


def test_the_rate_is_the_one_that_the_unit_reports(session):
    assert session(Shimmer3(), rate=500).frames("ecg")[0].rate_hz == pytest.approx(32768 / 66)


def test_the_owners_settings_can_be_kept(session):
    unit = Shimmer3()
    watched = session(unit, configure=False)
    assert not {command[0] for command in unit.commands} & {0x05, 0x08, 0x49, 0x4C, 0x5E, 0x61}
    assert watched.frames("ecg")[0].channels == ("ecg",)
    watched.assert_carries("ecg", 0)


@pytest.mark.parametrize(("lead", "share"), [("I", 0.25), ("III", 0.75), ("Vx", 0.5)])
def test_the_lead_is_chosen(session, lead, share):
    lead_ii, other = (session(Shimmer3(), lead=each).samples("ecg") for each in ("II", lead))
    np.testing.assert_allclose(other, share * lead_ii, atol=1e-3)


def test_old_firmware_that_loses_acks_and_pushes_its_status_still_streams(session):
    unit = Shimmer3(version=(0, 11, 0), acks_stop=False, pushes_status=True)
    watched = session(unit)
    assert watched.frames("ecg")
    assert not watched.details
    assert b"\xa3\x00" not in unit.commands


def test_with_checksums_a_changed_byte_is_caught(session):
    unit = Shimmer3({3: lambda data: data[:60] + bytes([data[60] ^ 4]) + data[61:]})
    watched = session(unit, 5, crc=True)
    assert watched.counters.corrupt_packets == len(watched.gaps("ecg")) == 1


def test_a_chip_that_has_stopped_converting_gives_no_ecg(session):
    watched = session(Shimmer3(chip_status=0))
    assert np.isnan(watched.samples("ecg")).all()
    watched.assert_carries("acc_z", 3)


def test_battery_and_electrodes_are_reported(session):
    watched = session(Shimmer3(electrodes_off_s=(5, 8)), 65, rate=128)
    assert [status.battery_ratio for status in watched.statuses][:: len(watched.statuses) - 1] == [
        0.8,
        0.2,
    ]
    assert [round(s.time_s) for s in watched.statuses if s.skin_contact is False] == [5]


@pytest.mark.parametrize(
    ("behaviour", "keys", "advice"),
    [
        ({"hardware": 10}, {}, "Shimmer3R"),
        ({"version": (0, 5, 3)}, {}, "too old"),
        ({"status": 0x2A}, {}, "recording to its card"),
        ({"board": (48, 1)}, {}, "no ECG board"),
        ({"refuses": True}, {}, "refused a setting"),
        ({"extra_ids": b"\x7f"}, {}, "unknown channel (0x7f)"),
        ({"sensors": 0x80}, {"configure": False}, "not set to send"),
    ],
)
def test_a_unit_that_cannot_be_used_is_explained_and_never_started(
    session, behaviour, keys, advice
):
    unit = Shimmer3(**behaviour)
    assert advice in session(unit, **keys).details[0]
    assert b"\x07" not in unit.commands


def test_another_device_on_the_port_is_given_up(session):
    watched = session(Logger(lines(100, lambda *_: "512")), 26)
    assert "check that the Shimmer is on" in watched.details[0]
