import asyncio
import errno
from unittest import mock

import numpy as np
import pytest
import serial

from precordia.devices.loggers.drivers import Serial
from precordia.tests.support import virtual_time
from precordia.tests.support.sensing import offline_beats_s, watch
from precordia.tests.support.wires import Logger, Wire, lines, pcm, watch_on_a_wire


@pytest.fixture
def session(tmp_path):
    def run(logger, duration_s, unplugged_s=None, **keys):
        path = tmp_path / "ttyUSB0"
        return watch_on_a_wire(
            Serial(port=str(path), **keys), duration_s, logger, path, unplugged_s
        )

    return run


def ecg_counts(rate_hz):
    return lines(rate_hz, lambda _, row: f"{row[0] * 400 + 2048:.0f}")


def test_a_real_record_gives_its_beats_through_damage_and_a_pulled_cable(session):
    output = lines(250, lambda _, row: f"7, {row[3]:.3f}, {row[0] * 400 + 2048:.0f}")
    faults = {
        12: lambda data: data[:30] + b"\xfe" + data[31:],
        16: lambda data: b"# hello\n" + data,
    }
    faults |= {20 + n / 100: lambda data: b"" for n in range(20)}
    logger = Logger(output, faults)
    watched = session(
        logger,
        45,
        unplugged_s=(30, 32),
        columns=["skip", "ACC_Z", "ecg"],
        rate=250,
        scale={"ECG": 1 / 400},
        offset={"ecg": 2048},
        start_command="b",
        stop_command="s",
    )

    watched.assert_has_offline_beats(at_least=30)
    watched.assert_carries("ecg", 0)
    watched.assert_carries("acc_z", 3)
    assert [round(start_s) for start_s, _ in watched.gaps("ecg")] == [20, 30]
    assert np.isnan(watched.samples("ecg")).sum() == watched.counters.corrupt_packets == 1
    assert watched.counters.lost_samples == pytest.approx(201, abs=15)
    assert logger.heard == b"bbs"


def test_a_time_column_shows_one_lost_line_and_may_wrap(session):
    def text(time_s, row):
        return f"{(2**32 - 3_000_000 + round(time_s * 1e6)) % 2**32};{row[0]:.3f}".replace(".", ",")

    logger = Logger(lines(500, text), {5: lambda data: data.partition(b"\n")[2]})
    watched = session(logger, 8, columns=["time_us", "ecg"], rate=500)
    assert [round(start_s) for start_s, _ in watched.gaps("ecg")] == [5]
    assert watched.counters.lost_samples == 1
    watched.assert_carries("ecg", 0)


def test_a_logger_that_runs_two_percent_slow_still_gives_the_true_heart_rate(session):
    keys = {"columns": "ecg", "rate": 100, "scale": 1 / 400, "offset": 2048}
    watched = session(Logger(ecg_counts(98)), 75, **keys)
    live_s = [beat["offset_s"] for beat in watched.results().of("beats", 45)]
    true_s = offline_beats_s()[np.abs(offline_beats_s()[:, None] - live_s).argmin(axis=0)]
    assert len(live_s) > 35
    assert np.ptp(live_s) == pytest.approx(np.ptp(true_s), rel=0.005)
    assert not watched.gaps("ecg")
    assert watched.frames("ecg")[-1].rate_hz == pytest.approx(98, rel=0.005)
    assert watched.frames("ecg")[-1].end_s == pytest.approx(75, abs=0.5)


@pytest.mark.parametrize(
    ("output", "columns", "complaint"),
    [
        (ecg_counts(500), ["ecg"], "about 500 samples arrive"),
        (ecg_counts(200), ["ecg"], "about 200 samples arrive"),
        (lines(250, lambda t, _: f"{t * 1e6:.0f} 5"), ["time_ms", "ecg"], "about 0.25 samples are"),
    ],
)
def test_a_wrong_rate_is_named_and_its_samples_withheld(session, output, columns, complaint):
    watched = session(Logger(output), 25, columns=columns, rate=250)
    last = watched.events[-1]
    assert complaint in last.detail
    assert (last.connected, round(last.time_s)) == (False, 10)


def test_a_backlog_after_a_stall_is_no_gap(session):
    held = []
    faults = {5 + n / 100: lambda data: held.append(data) or b"" for n in range(40)}
    faults[5.5] = lambda data: b"".join(held) + data
    watched = session(Logger(ecg_counts(250), faults), 20, columns="ecg", rate=250)
    assert not watched.gaps("ecg")
    assert not watched.details


def test_sound_as_pcm_finds_its_place_after_a_lost_byte(session):
    sound = 0.4 * np.sin(2 * np.pi * 60 * np.arange(40000) / 4000)
    logger = Logger(pcm(sound, 4000), {4: lambda data: data[1:]})
    watched = session(logger, 8, columns="pcg", rate=4000, format="pcm16")
    heard = watched.samples("pcg")
    assert (watched.counters.corrupt_packets, np.isnan(heard).sum()) == (1, 256)
    assert np.nanmax(np.abs(heard)) == pytest.approx(0.4, abs=1e-3)
    assert np.isfinite(heard[-12000:]).all()


def test_lines_that_do_not_fit_give_advice_and_no_samples(session):
    watched = session(Logger(ecg_counts(250)), 12, columns=["ecg", "pcg"], rate=250)
    assert "check `baud`, `columns`" in watched.details[0]
    assert not watched.frames("ecg")


def test_a_logger_that_falls_silent_is_opened_again(session):
    faults = {3 + n / 1000: lambda data: b"" for n in range(200)}
    watched = session(Logger(ecg_counts(250), faults), 20, columns="ecg", rate=250)
    assert "no ecg data for 5 s" in watched.details[0]
    assert watched.counters.reconnections == 1
    assert "asystole" not in watched.results().raised


def test_a_port_that_cannot_be_opened_is_explained(tmp_path):
    def detail(path):
        return watch(Serial(port=str(path), columns="ecg", rate=250), virtual_time.now_s() + 1)

    async def attempts():
        wire = Wire(tmp_path / "tty", Logger(ecg_counts(250)))
        wire.plug_in()
        both = await asyncio.gather(detail(wire.path), detail(wire.path))
        with mock.patch(
            "serial.serial_for_url", side_effect=serial.SerialException(errno.EACCES, "")
        ):
            forbidden = await detail(wire.path)
        wire.pull()
        (tmp_path / "file").touch()
        return [
            max(both, key=lambda each: each.details),
            forbidden,
            await detail(tmp_path / "file"),
        ]

    busy, forbidden, plain_file = (each.details[0] for each in virtual_time.run(attempts()))
    assert "in use" in busy
    assert "dialout" in forbidden
    assert "check that it is a serial port" in plain_file
