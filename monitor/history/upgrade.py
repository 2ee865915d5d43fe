"""Copying alerts from the event store into the history.

That brings in a storage folder of format 1, which had no history, and any alert that a crash let
reach the event store alone.
"""

import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

from ...stream.messages import Payload
from ..alarms.rules import AlarmLimits
from ..storage.events import parse_alert
from .records import Coverage, HistoryEvent, Record
from .writing import HistoryWriter


def import_alerts(folder: Path, connection: sqlite3.Connection) -> None:
    """Copy the transitions that are new since the last call. Copying one twice changes nothing."""

    def write(statement: str, *values: object) -> None:
        connection.execute(statement, values)

    with connection:
        connection.execute("BEGIN IMMEDIATE")
        (last,) = connection.execute("SELECT max(transition) FROM imported").fetchone()
        is_upgrade, last = last is None, last or 0
        for number, topic, payload in _transitions(folder / "events.sqlite3", last):
            if message := parse_alert(topic, payload):
                event = HistoryEvent.of_alert(message.payload)
                admission = _admission(connection, message.payload["patient"], number, event)
                records: list[Record] = [event]
                if is_upgrade:
                    records.append(_coverage_before(message.payload))
                HistoryWriter(write, admission).store(records)
            last = number
        connection.execute("DELETE FROM imported")
        connection.execute("INSERT INTO imported VALUES (?)", (last,))


def _coverage_before(alert: Payload) -> Coverage:
    """An alert shows that the monitor had run since the start of its stream."""
    sent_at = datetime.fromisoformat(alert["time"]).timestamp()
    return Coverage("running", round(sent_at - alert["offset_s"], 1), sent_at)


def _transitions(path: Path, after: int) -> list[tuple[int, bytes, bytes]]:
    if not path.exists():
        return []
    with closing(sqlite3.connect(path, timeout=5)) as store:
        store.text_factory = bytes  # A damaged row may not be valid UTF-8.
        query = "SELECT number, topic, payload FROM transitions WHERE number > ? ORDER BY number"
        return store.execute(query, (after,)).fetchall()


def _admission(
    connection: sqlite3.Connection, patient: str, transition: int, event: HistoryEvent
) -> int:
    """The admission that a transition belongs to. A patient who has none is given one."""
    (number,) = connection.execute(
        "SELECT coalesce("
        " (SELECT admission FROM events WHERE id = ?1),"
        " (SELECT max(number) FROM admissions WHERE patient = ?2 AND after_transition < ?3),"
        " (SELECT min(number) FROM admissions WHERE patient = ?2))",
        (event.id, patient, transition),
    ).fetchone()
    if number is None:
        (number,) = connection.execute(
            "INSERT INTO admissions VALUES (NULL, ?, NULL, NULL, ?, ?, NULL, 0) RETURNING number",
            (patient, AlarmLimits().model_dump_json(), event.began_at),
        ).fetchone()
    return number
