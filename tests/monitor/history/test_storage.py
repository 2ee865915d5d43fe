"""The storage folder as a whole: its upgrade, its quota, a crash and an erasure."""

import logging
import os
import shutil
import signal
import sys
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from precordia.cli.erase import erase
from precordia.monitor.alarms.rules import AlarmLimits
from precordia.monitor.config.tables import StorageSettings
from precordia.monitor.history.offline import add_admission
from precordia.monitor.history.reader import EventFilter, History
from precordia.monitor.history.records import SignalBlock
from precordia.monitor.storage.database import Database
from precordia.monitor.storage.quota import QuotaKeeper, estimate
from precordia.recordings.stored.recorder import Recorder
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import Frame
from precordia.tests.support.needs import shared
from precordia.tests.support.services import Process, free_port, wait_for
from precordia.tests.support.web import as_toml, episode, served, simulated, until


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def write_config(folder, patients=()):
    (path := folder / "config.toml").write_text(
        f'mqtt.url = "embedded://127.0.0.1:{free_port()}"\n'
        f'http.listen = "127.0.0.1:{free_port()}"\n'
        f'storage.dir = "data"\nanalysis.models = []\n{as_toml(patients)}'
    )
    return path


def test_the_released_folder_opens_with_its_alerts_and_their_signal(tmp_path):
    folder = tmp_path / "data"
    shutil.copytree(shared("released/b522683/storage"), folder, copy_function=shutil.copyfile)
    for path in folder, *folder.rglob("*"):
        path.chmod(0o700)
    for _ in range(2):
        with History.open(folder) as history:
            stay = history.stay("bed-1")
            lead_off, racing = history.events(EventFilter())
            strip = history.signals(stay).strip(racing.began_at - 30, racing.began_at + 10)
            assert not history.gaps(stay, stay.began_at, stay.ended_at)
    assert (lead_off.kind, racing.kind) == ("lead_off", "tachycardia")
    assert racing.ended_at - racing.began_at == 20
    assert strip.channels.keys() == {"ecg", "acc_z"}
    assert np.isfinite(strip.channels["ecg"].samples[:-1]).all()
    assert 60 / np.diff([beat.at for beat in strip.beats[-10:]]).mean() == pytest.approx(165, abs=8)

    erase("bed-1", write_config(tmp_path), yes=True)
    assert not [path for path in files_in(folder) if b"bed-1" in bytes(path) + path.read_bytes()]


async def test_the_quota_is_a_total_in_which_strips_go_last(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    now, database = time.time(), Database(tmp_path)
    recorder = Recorder(tmp_path / "recordings/removed", 50_000, datetime.now(UTC))
    for second in range(1000):
        recorder.write(Frame(("ecg",), 250, second, np.zeros(250)))
    recorder.close()
    for path in recorder.run.iterdir():
        os.utime(path, (now - 86400, now - 86400))
    (notes := tmp_path / "recordings/removed/notes.txt").write_text("mine")

    def fill(connection):
        with connection:
            writer = add_admission(connection, "bed", None, AlarmLimits(), now)
            for table, at in (
                ("strips", now - 1e7),
                ("rolling_ecg", now - 1e6),
                ("rolling_ecg", now),
            ):
                blocks = (SignalBlock(table, at + n, "ecg", 1, bytes(900), b"") for n in range(900))
                writer.store(blocks)

    async def prune(quota_mb):
        keeper = QuotaKeeper(StorageSettings(dir=tmp_path, quota_gb=quota_mb / 1000), database)
        await keeper.expire()
        await keeper.make_room()
        query = "SELECT (SELECT count(*) FROM rolling_ecg), (SELECT count(*) FROM strips)"
        await database.change(lambda each: each.executescript("PRAGMA wal_checkpoint(TRUNCATE)"))
        assert sum(path.stat().st_size for path in files_in(tmp_path)) < quota_mb * 1e6
        counts = await database.read(lambda connection: connection.execute(query).fetchone())
        return len(list(tmp_path.rglob("*.precordia"))), *counts

    await database.change(fill)
    segments, *blocks = await prune(100)
    assert segments > 20 and blocks == [900, 900]
    fewer, *blocks = await prune(3.2)
    assert 0 < fewer < segments and blocks == [900, 900]
    segments, rolling, strips = await prune(2)
    assert (segments, strips) == (0, 900) and 0 < rolling < 900
    _, rolling, strips = await prune(0.8)
    assert rolling == 0 < strips < 900
    await database.close()
    assert list(notes.parent.iterdir()) == [notes]
    for deleted in "older than 48 h", "recordings of removed", "rolling ECG", "strips":
        assert deleted in caplog.text


async def test_one_person_is_erased_and_the_next_in_their_bed_is_not(tmp_path):
    folder, config = tmp_path / "data", write_config(tmp_path)
    bed = simulated("bed", channels=["ecg"], speed=20, events=[episode("tachycardia", 5, 30)])
    async with served(folder, [bed | {"name": "First Person"}]) as (monitor, _):

        async def admit(**changes):
            patient = monitor.config.patients[0].model_copy(update=changes)
            storage = monitor.config.storage.model_copy(update={"record": True})
            changed = {"patients": (patient,), "storage": storage}
            await monitor.ward.apply(monitor.config.model_copy(update=changed))
            await until(lambda: monitor.ward.patients["bed"].state.alert("tachycardia"))
            return monitor.ward.patients["bed"].state.alert("tachycardia")["id"]

        first_alert = await admit()
        monitor.ward.mark("bed", "a private note", "page")
        second_alert = await admit(name="Second Person", admitted="today")
        await until(lambda: len(list(folder.rglob("run.json"))) == 2 and monitor.outbox.is_idle)
        await monitor.database.flush()
        for options, why in (
            ({"yes": True}, "several people"),
            ({"admission": 1}, "nothing was erased"),
            ({"admission": 2, "yes": True}, "being monitored"),
        ):
            with pytest.raises(PrecordiaError, match=why):
                erase("bed", config, **options)
    # Reading the files here would drop this process's locks on them, so the monitor has stopped.
    erase("bed", config, admission=1, yes=True)
    stored = b"".join(path.read_bytes() for path in files_in(folder))
    for text in "First Person", "a private note", first_alert:
        assert text.encode() not in stored
    assert b"Second Person" in stored and second_alert.encode() in stored
    assert len(list(folder.glob("recordings/bed/*"))) == 1
    for bad in "..", "../data", "nobody":
        with pytest.raises(PrecordiaError):
            erase(bad, config, yes=True)


def test_a_killed_monitor_loses_under_5_s_of_ecg(tmp_path):
    config = write_config(tmp_path, [simulated("bed", channels=["ecg"])])

    def stored_until():
        if not (tmp_path / "data/history.sqlite3-wal").exists():
            return None
        with History.open(tmp_path / "data") as history:
            for stay in history.stays():
                frames = history.signals(stay).frames(stay.began_at, time.time() + 10)
                return max((stay.began_at + frame.end_s for frame in frames), default=None)
        return None

    command = [sys.executable, "-m", "precordia", "run", "-c", str(config)]
    with Process(command, tmp_path / "log") as monitor:
        wait_for(lambda: "bed" in monitor.log or "http" in monitor.log)
        first = wait_for(stored_until)
        time.sleep(max(0, first + 7.5 - time.time()))  # The third block is nearly complete.
        killed_at = time.time()
        monitor.stop(signal.SIGKILL)
    assert killed_at - stored_until() < 5


def test_the_estimate_says_when_the_quota_is_too_small_for_the_rolling_ecg():
    assert "531 days of trends and strips; until those fill it, also the last 48 h" in estimate(
        StorageSettings(quota_gb=10), patients=10
    )
    assert "only 20 of the last 48 h" in estimate(StorageSettings(quota_gb=0.1), patients=10)
