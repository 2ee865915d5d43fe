"""The event store: every alert transition, in SQLite."""

import json
import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...stream.errors import PrecordiaError
from ...stream.messages import Message

FORMAT_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE transitions (
    number INTEGER PRIMARY KEY,
    stored_at REAL NOT NULL,
    patient TEXT NOT NULL,
    topic TEXT NOT NULL,
    payload TEXT NOT NULL
);
CREATE INDEX by_topic ON transitions (topic, number);
CREATE INDEX by_patient ON transitions (patient, number);
CREATE TABLE delivery (confirmed INTEGER NOT NULL);
INSERT INTO delivery VALUES (0);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_ID = "json_extract(payload, '$.id')"
_CLEARED = "json_extract(payload, '$.state') = 'cleared'"
_OPEN = f"{_ID} NOT IN (SELECT {_ID} FROM transitions WHERE {_CLEARED})"


class Transition(NamedTuple):
    number: int
    message: Message


class EventStore:
    """Numbered transitions, and the last number that a broker has confirmed.

    Only one monitor at a time can open a folder. Once open, a fault is an `sqlite3.Error`.
    """

    def __init__(self, folder: Path) -> None:
        path = folder / "events.sqlite3"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise PrecordiaError(f"storage.dir: {folder}: {error.strerror}") from None
        try:
            self._lock = _lock(folder)
            self._database = sqlite3.connect(path, timeout=1, check_same_thread=False)
            version = self._value("PRAGMA user_version")
            if version == 0:
                self._database.executescript(_SCHEMA)
            elif version > FORMAT_VERSION:
                raise PrecordiaError(f"{path}: has format {version}; upgrade Precordia to use it")
            self.confirmed = self._value("SELECT confirmed FROM delivery")
            self.last = max(self.confirmed, self._value("SELECT max(number) FROM transitions") or 0)
            self.left_open = [t.message for t in self._select(f"{_OPEN} ORDER BY number")]
        except sqlite3.Error as error:
            raise PrecordiaError(f"{path}: cannot be used: {error}") from None

    def save(self, transitions: Sequence[Transition], confirmed: int) -> None:
        """Commit to the disk. Saving a transition again changes nothing."""
        rows = [
            (number, time.time(), message.payload["patient"], message.topic, message.to_json())
            for number, message in transitions
        ]
        with self._database as database:
            database.executemany("INSERT OR IGNORE INTO transitions VALUES (?, ?, ?, ?, ?)", rows)
            database.execute("UPDATE delivery SET confirmed = ?", (confirmed,))

    def after(self, number: int, limit: int) -> list[Transition]:
        return self._select("number > ? ORDER BY number LIMIT ?", number, limit)

    def history(self, patient: str, limit: int) -> list[Transition]:
        """A patient's latest transitions, newest first."""
        return self._select("patient = ? ORDER BY number DESC LIMIT ?", patient, limit)

    def prune(self, keep_days: float) -> None:
        """Delete old transitions, except those not yet delivered and alerts still open."""
        with self._database as database:
            database.execute(
                "DELETE FROM transitions WHERE stored_at < ? "
                f"AND number <= (SELECT confirmed FROM delivery) AND NOT ({_OPEN})",
                (time.time() - keep_days * 86400,),
            )

    def close(self) -> None:
        self._database.close()
        self._lock.close()

    def _value(self, query: str) -> int:
        return self._database.execute(query).fetchone()[0]

    def _select(self, condition: str, *values: object) -> list[Transition]:
        query = f"SELECT number, topic, payload FROM transitions WHERE {condition}"
        return [
            Transition(number, Message(topic, json.loads(payload)))
            for number, topic, payload in self._database.execute(query, values)
        ]


def _lock(folder: Path) -> sqlite3.Connection:
    """SQLite's lock works on every system and dies with its process. It has a file of its own so
    that the store can be backed up while in use."""
    lock = sqlite3.connect(folder / "monitor.lock", timeout=0, check_same_thread=False)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise PrecordiaError(f"storage.dir: {folder} is in use by another monitor") from None
        raise
    return lock
