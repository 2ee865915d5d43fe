import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing

import pytest

from precordia.monitor.messages import UNKNOWN_START, MessageFactory
from precordia.monitor.storage import outbox as outbox_module
from precordia.monitor.storage.events import EventStore, Transition
from precordia.monitor.storage.outbox import Outbox
from precordia.monitor.tasks import running
from precordia.stream import PrecordiaError

# What the first release wrote. Every later one must open it.
FORMAT_1 = """
CREATE TABLE transitions (number INTEGER PRIMARY KEY, stored_at REAL NOT NULL,
    patient TEXT NOT NULL, topic TEXT NOT NULL, payload TEXT NOT NULL);
CREATE INDEX by_topic ON transitions (topic, number);
CREATE INDEX by_patient ON transitions (patient, number);
CREATE TABLE delivery (confirmed INTEGER NOT NULL);
INSERT INTO delivery VALUES (0);
INSERT INTO transitions VALUES (1, 1.0, 'bed', 'precordia/bed/alerts/asystole',
    '{"patient":"bed","offset_s":4.0,"id":"one","state":"raised","message":"No heartbeat"}');
PRAGMA user_version = 1;
"""


def alert(number, state="cleared", kind="lead_off"):
    letterhead = MessageFactory("bed", UNKNOWN_START)
    return letterhead.message(f"alerts/{kind}", number, id=str(number), state=state, message="Text")


@asynccontextmanager
async def opened(folder):
    outbox = Outbox(EventStore(folder), keep_days=90)
    async with running(outbox.keep_saving()):
        yield outbox
    await outbox.close()


async def drain(outbox):
    sent = []
    async with asyncio.timeout(60):
        while outbox.waiting:
            for number, message in await outbox.take():
                sent.append(message)
                outbox.confirm(number)
    return sent


def on_disk(folder):
    with closing(sqlite3.connect(folder / "events.sqlite3")) as database:
        return [number for (number,) in database.execute("SELECT number FROM transitions")]


async def test_a_transition_is_on_disk_before_it_is_given_out_and_until_confirmed(tmp_path):
    async with opened(tmp_path) as outbox:
        outbox.add(alert(1))
        outbox.add(alert(2))
        first, second = await outbox.take()
        assert sorted(on_disk(tmp_path)) == [1, 2]
        outbox.confirm(first.number)
        assert await outbox.take() == [second]
    async with opened(tmp_path) as outbox:
        assert await drain(outbox) == [alert(2)]


async def test_a_long_outage_overflows_to_the_disk_and_keeps_its_order(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_module, "_IN_MEMORY", 10)
    async with opened(tmp_path) as outbox:
        for number in range(1, 121):
            outbox.add(alert(number))
            while number % 10 == 0 and len(await outbox.history("bed", 200)) < number:
                await asyncio.sleep(0.01)
        assert await drain(outbox) == [alert(number) for number in range(1, 121)]


async def test_a_failing_store_delays_no_alert_and_catches_up(tmp_path):
    async with opened(tmp_path) as outbox:
        with closing(sqlite3.connect(tmp_path / "events.sqlite3")) as intruder:
            intruder.execute("BEGIN EXCLUSIVE")
            outbox.add(alert(1))
            assert await drain(outbox) == [alert(1)]
            assert "cannot be stored" in outbox.failure
    assert on_disk(tmp_path) == [1]


async def test_format_1_opens_and_what_it_left_standing_is_cleared_only_on_removal(tmp_path):
    with closing(sqlite3.connect(tmp_path / "events.sqlite3")) as database:
        database.executescript(FORMAT_1)
    async with opened(tmp_path) as outbox:
        outbox.clear_removed(["bed"])
        assert [payload["id"] for payload in outbox.standing("bed")] == ["one"]
        outbox.clear_removed(["another"])
        assert outbox.standing("bed") == []
        sent = [
            (message.payload["id"], message.payload["state"]) for message in await drain(outbox)
        ]
    assert sent == [("one", "raised"), ("one", "cleared")]


def test_pruning_keeps_what_is_open_or_undelivered(tmp_path):
    messages = [alert(1, "raised"), alert(1), alert(3, "raised", "asystole"), alert(4)]
    with closing(EventStore(tmp_path)) as store:
        store.save([Transition(*each) for each in enumerate(messages, 1)], confirmed=3)
        store.prune(keep_days=1)
        assert len(on_disk(tmp_path)) == 4
        store.prune(keep_days=-1)
        assert sorted(on_disk(tmp_path)) == [3, 4]


def test_a_folder_serves_one_monitor(tmp_path):
    with closing(EventStore(tmp_path)), pytest.raises(PrecordiaError, match="another monitor"):
        EventStore(tmp_path)


def test_a_newer_or_damaged_store_is_refused_and_left_alone(tmp_path):
    for name, complaint in (("newer", "upgrade"), ("damaged", "not a database")):
        (tmp_path / name).mkdir()
        path = tmp_path / name / "events.sqlite3"
        if name == "newer":
            with closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA user_version = 2")
        else:
            path.write_bytes(b"something else" * 100)
        before = path.read_bytes()
        with pytest.raises(PrecordiaError, match=complaint):
            EventStore(path.parent)
        assert path.read_bytes() == before
