import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from precordia.monitor.storage.events import EventStore, Transition
from precordia.stream import PrecordiaError
from precordia.tests.support.alerts import alert, drain, open_outbox
from precordia.tests.support.needs import shared

# What the first release wrote. Every later one must open it.
FORMAT_1 = """
CREATE TABLE transitions (number INTEGER PRIMARY KEY, stored_at REAL NOT NULL,
    patient TEXT NOT NULL, topic TEXT NOT NULL, payload TEXT NOT NULL);
CREATE INDEX by_topic ON transitions (topic, number);
CREATE INDEX by_patient ON transitions (patient, number);
CREATE TABLE delivery (confirmed INTEGER NOT NULL);
INSERT INTO delivery VALUES (0);
INSERT INTO transitions VALUES (1, 1.0, 'bed', 'precordia/bed/alerts/asystole',
    '{"patient":"bed","time":"2026-01-01T00:00:04.000Z","offset_s":4.0,"id":"one","kind":"asystole",
    "category":"physiological","priority":"high","state":"raised","message":"No heartbeat"}');
PRAGMA user_version = 1;
"""


def execute(folder, statement, *values):
    with closing(sqlite3.connect(folder / "events.sqlite3")) as database, database:
        return database.execute(statement, values).fetchall()


def on_disk(folder):
    return sorted(number for (number,) in execute(folder, "SELECT number FROM transitions"))


def store_all(folder, messages, confirmed=0):
    with closing(EventStore(folder)) as store:
        store.save([Transition(*each) for each in enumerate(messages, 1)], confirmed, {})


async def test_a_transition_is_on_disk_before_it_is_given_out_and_until_confirmed(tmp_path):
    async with open_outbox(tmp_path) as outbox:
        outbox.add(alert(1))
        outbox.add(alert(2))
        (first,) = await outbox.take()
        assert on_disk(tmp_path) == [1, 2]
        assert await outbox.take() == [first]
        outbox.confirm(first)
    async with open_outbox(tmp_path) as outbox:
        assert await drain(outbox) == [alert(2)]


async def test_a_topic_that_is_held_up_makes_no_other_repeat_after_a_restart(tmp_path):
    async with open_outbox(tmp_path) as outbox:
        outbox.add(alert(1, patient="held"))
        outbox.add(alert(2))
        outbox.confirm((await outbox.take())[1])
    for _ in range(2):
        async with open_outbox(tmp_path) as outbox:
            assert [each.message for each in await outbox.take()] == [alert(1, patient="held")]
            outbox.add(alert(3, patient="held"))


async def test_a_long_outage_overflows_to_the_disk_and_keeps_priority_and_order(tmp_path):
    backlog = [alert(n, priority="low", kind=f"kind_{n % 20}") for n in range(120)]
    urgent = [alert(n, state, "asystole", "high") for n in "ab" for state in ("raised", "cleared")]
    store_all(tmp_path, backlog + urgent)
    async with open_outbox(tmp_path, in_memory=10) as outbox:
        sent = await drain(outbox)
    assert sent[0] == urgent[0] and sent.index(urgent[-1]) < 60
    assert sorted(sent, key=lambda m: m.topic) == sorted(backlog + urgent, key=lambda m: m.topic)


async def test_a_failing_store_delays_no_alert_and_catches_up(tmp_path):
    async with open_outbox(tmp_path) as outbox:
        with closing(sqlite3.connect(tmp_path / "events.sqlite3")) as intruder:
            intruder.execute("BEGIN EXCLUSIVE")
            outbox.add(alert(1))
            assert await drain(outbox) == [alert(1)]
            assert "cannot be stored" in outbox.failure
    assert on_disk(tmp_path) == [1]


async def test_alerts_stand_by_id_across_a_restart(tmp_path):
    messages = [alert(1, "raised"), alert(2, "raised"), alert(1, "acknowledged")]
    store_all(tmp_path, [*messages, alert(3, "raised"), alert(3)], confirmed=5)
    async with open_outbox(tmp_path) as outbox:
        assert outbox.standing("bed") == [message.payload for message in messages[1:]]
        assert outbox.standing("another") == [] and outbox.is_idle


async def test_format_1_opens_and_its_alert_is_cleared_only_when_the_patient_is_removed(tmp_path):
    with closing(sqlite3.connect(tmp_path / "events.sqlite3")) as database:
        database.executescript(FORMAT_1)
    async with open_outbox(tmp_path) as outbox:
        outbox.clear_removed(["bed"])
        assert [payload["id"] for payload in outbox.standing("bed")] == ["one"]
        outbox.clear_removed(["another"])
        assert outbox.standing("bed") == []
        sent = [(m.payload["state"], m.payload.get("ended_by")) for m in await drain(outbox)]
    assert sent == [("raised", None), ("cleared", "removed")]
    assert execute(tmp_path, "PRAGMA user_version") == [(1,)]


async def test_the_released_store_opens_whole(tmp_path):
    shutil.copyfile(shared("released/b522683/storage/events.sqlite3"), tmp_path / "events.sqlite3")
    counts = execute(tmp_path, "SELECT patient, count(*) FROM transitions GROUP BY patient")
    with closing(EventStore(tmp_path)) as store:
        assert counts and counts == [(id_, len(store.history(id_, 10_000))) for id_, _ in counts]


@pytest.mark.parametrize("confirmed", [0, 3])
@pytest.mark.parametrize(
    ("column", "old", "new"),
    [
        ("payload", b"ffs", b"\0\0\0"),
        ("payload", b"Text", b"\xff\xfe"),
        ("payload", b'"state"', b'"stale"'),
        ("payload", b"medium", b"mediun"),
        ("payload", b"1970-", b"19x0-"),
        ("payload", b"0.0,", b"1e999,"),
        ("payload", b'"2"', b"[2]"),
        ("topic", b"lead", b"\xff"),
        ("topic", b"lead", b"#"),
    ],
)
async def test_a_damaged_row_is_reported_and_costs_no_other(
    tmp_path, caplog, column, old, new, confirmed
):
    first, damaged, last = (alert(number, "raised") for number in (1, 2, 3))
    store_all(tmp_path, [first, damaged, last], confirmed)
    value = (damaged.to_json() if column == "payload" else damaged.topic).encode().replace(old, new)
    execute(tmp_path, f"UPDATE transitions SET {column} = CAST(? AS TEXT) WHERE number = 2", value)
    async with open_outbox(tmp_path, in_memory=1) as outbox:
        assert outbox.standing("bed") == [first.payload, last.payload]
        assert await outbox.history("bed", 10) == [last, first]
        assert await drain(outbox) == ([] if confirmed else [first, last])
        assert (outbox.damaged_rows, outbox.failure) == (1, None)
    assert [record.getMessage().partition(": ")[2] for record in caplog.records] == [
        "alert transition 2 is damaged, and left out"
    ]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 170), st.binary(min_size=1, max_size=4), st.booleans())
def test_any_damage_to_a_payload_is_survived(tmp_path_factory, at, junk, is_text):
    folder, payload = tmp_path_factory.mktemp("store"), alert(1, "raised").to_json().encode()
    store_all(folder, [alert(1, "raised"), alert(2)])
    value = "CAST(? AS TEXT)" if is_text else "?"
    damaged = payload[:at] + junk + payload[at + len(junk) :]
    execute(folder, f"UPDATE transitions SET payload = {value} WHERE number = 1", damaged)

    async def restart():
        async with open_outbox(folder) as outbox:
            assert alert(2) in await drain(outbox)
            assert (await outbox.history("bed", 10))[0] == alert(2)

    asyncio.run(restart())


def test_pruning_keeps_whole_alerts_that_stand_are_recent_or_are_undelivered(tmp_path):
    states = [(1, "raised"), (2, "raised"), (1, "acknowledged"), (2, "cleared")]
    states += [(3, "raised"), (3, "cleared")]
    store_all(tmp_path, [alert(*each) for each in states], confirmed=5)
    with closing(EventStore(tmp_path)) as store:
        store.prune(keep_days=1)
        assert len(on_disk(tmp_path)) == 6
        # The clock was set back between the second alert's two rows.
        execute(tmp_path, "UPDATE transitions SET stored_at = 0 WHERE number != 2")
        store.prune(keep_days=1)
        assert on_disk(tmp_path) == [1, 3, 5, 6]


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
