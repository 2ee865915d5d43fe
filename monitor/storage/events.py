"""The event store: every alert transition, and how far their delivery has come, in SQLite."""

import json
import logging
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, get_args

from ...stream.errors import PrecordiaError
from ...stream.messages import Message
from ..alarms.rules import PRIORITIES, Category
from ..messages import TOPIC_ROOT

log = logging.getLogger(__name__)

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
# This table is optional in format 1. A reader that ignores it only sends some transitions twice.
_TOPIC_DELIVERY = "CREATE TABLE IF NOT EXISTS topic_delivery (number INTEGER PRIMARY KEY)"

# SQLite fails a whole query on malformed JSON, so these expressions give NULL for it instead.
_FIELD = "CASE WHEN json_valid(payload) THEN json_extract(payload, '$.{}') END"
_ALERT_ID = _FIELD.format("id")
_CLEARED_IDS = (
    f"SELECT {_ALERT_ID} FROM transitions "
    f"WHERE {_FIELD.format('state')} = 'cleared' AND {_ALERT_ID} IS NOT NULL"
)


class Transition(NamedTuple):
    """One change in an alert's state. Numbers rise in the order of the changes."""

    number: int
    message: Message


class EventStore:
    """The alert transitions in a storage folder, which only one monitor can open at a time.

    Damaged rows are left out of every result, logged once, and listed in `damaged`. Opening raises
    `PrecordiaError`; later failures raise `sqlite3.Error`.

    Attributes:
        last: The highest number that was in use when the store was opened.
        confirmed: The number up to which everything had been delivered at that time.
    """

    def __init__(self, folder: Path) -> None:
        self.damaged: set[int] = set()
        self._path = path = folder / "events.sqlite3"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise PrecordiaError(f"storage.dir: {folder}: {error.strerror}") from None
        try:
            self._lock = lock_folder(folder)
            self._database = sqlite3.connect(path, timeout=1, check_same_thread=False)
            self._database.text_factory = bytes  # A damaged row may not be valid UTF-8.
            version = self._integer("PRAGMA user_version")
            if version == 0:
                self._database.executescript(_SCHEMA)
            elif version > FORMAT_VERSION:
                raise PrecordiaError(f"{path}: has format {version}; upgrade Precordia to use it")
            self._database.execute(_TOPIC_DELIVERY)
            self.confirmed = self._integer("SELECT max(confirmed) FROM delivery")
            self.last = max(self.confirmed, self._integer("SELECT max(number) FROM transitions"))
        except sqlite3.Error as error:
            raise PrecordiaError(f"{path}: cannot be used: {error}") from None

    def restore(self) -> Iterator[tuple[Transition, bool]]:
        """Yield what a new run needs, oldest first, each with whether it was delivered.

        That is every transition of an uncleared alert, the last one of each topic, and those that
        may be undelivered. A failure raises `PrecordiaError`.
        """
        needed = (
            "number > ? OR number IN (SELECT max(number) FROM transitions GROUP BY topic) "
            f"OR {_ALERT_ID} IS NULL OR {_ALERT_ID} NOT IN ({_CLEARED_IDS}) ORDER BY number"
        )
        try:
            query = "SELECT topic, number FROM topic_delivery JOIN transitions USING (number)"
            by_topic = dict(self._database.execute(query))
            for transition in self._select(needed, self.confirmed):
                delivered = by_topic.get(transition.message.topic.encode(), 0)
                yield transition, transition.number <= max(delivered, self.confirmed)
        except sqlite3.Error as error:
            raise PrecordiaError(f"{self._path}: cannot be used: {error}") from None

    def save(
        self, transitions: Sequence[Transition], confirmed: int, by_topic: Mapping[str, int]
    ) -> None:
        """Commit transitions and the progress of delivery. Saving one twice changes nothing.

        Args:
            transitions: The new transitions.
            confirmed: The number up to which every transition has been delivered.
            by_topic: The last number delivered on each topic that is further ahead than that.
        """
        rows = [
            (number, time.time(), message.payload["patient"], message.topic, message.to_json())
            for number, message in transitions
        ]
        with self._database as database:
            database.executemany("INSERT OR IGNORE INTO transitions VALUES (?, ?, ?, ?, ?)", rows)
            database.execute("DELETE FROM delivery")
            database.execute("INSERT INTO delivery VALUES (?)", (confirmed,))
            database.execute("DELETE FROM topic_delivery")
            database.executemany("INSERT INTO topic_delivery VALUES (?)", zip(by_topic.values()))

    def next_on_topic(self, topic: str, after: int) -> Transition | None:
        """A topic's first transition with a number above `after`."""
        return next(self._select("topic = ? AND number > ? ORDER BY number", topic, after), None)

    def since(self, number: int) -> list[Transition]:
        """Every transition with a higher number, oldest first."""
        return list(self._select("number > ? ORDER BY number", number))

    def history(self, patient: str, limit: int) -> list[Transition]:
        """A patient's latest transitions, newest first."""
        return list(self._select("patient = ? ORDER BY number DESC LIMIT ?", patient, limit))

    def prune(self, keep_days: float) -> None:
        """Delete alerts that were cleared and delivered long ago, and unreadable rows as old.

        An alert is deleted whole, because one that lost only its last row would stand again.
        """
        old = "stored_at < :before AND number <= (SELECT max(confirmed) FROM delivery)"
        with self._database as database:
            database.execute(
                "DELETE FROM transitions "
                f"WHERE number <= (SELECT max(number) FROM transitions WHERE {old}) "
                f"AND ({_ALERT_ID} IN ({_CLEARED_IDS} AND {old}) OR {_ALERT_ID} IS NULL AND {old})",
                {"before": time.time() - keep_days * 86400},
            )

    def close(self) -> None:
        """Close the store, and let another monitor open the folder."""
        self._database.close()
        self._lock.close()

    def _integer(self, query: str) -> int:
        (value,) = self._database.execute(query).fetchone()
        return value if isinstance(value, int) else 0

    def _select(self, condition: str, *values: object) -> Iterator[Transition]:
        query = f"SELECT number, topic, payload FROM transitions WHERE {condition}"
        for number, topic, payload in self._database.execute(query, values):
            if message := parse_alert(topic, payload):
                yield Transition(number, message)
            elif number not in self.damaged:
                self.damaged.add(number)
                log.warning("%s: alert transition %d is damaged, and left out", self._path, number)


def parse_alert(topic: bytes, payload: bytes) -> Message | None:
    """The message in a row, or None if it is damaged. Damage can leave valid JSON behind."""
    try:
        alert = json.loads(payload.decode())
        message = Message(topic.decode(), alert)
        message.to_json()  # This refuses numbers that are not finite.
        numbers = alert["offset_s"], alert.get("value", 0), alert.get("duration_s", 0)
        dates = alert["time"], alert.get("onset", alert["time"])
        is_whole = (
            message.topic == f"{TOPIC_ROOT}/{alert['patient']}/alerts/{alert['kind']}"
            and all(isinstance(alert[key], str) for key in ("patient", "kind", "id", "message"))
            and all(isinstance(alert.get(key, ""), str) for key in ("source", "ended_by"))
            and all(isinstance(number, int | float) for number in numbers)
            and all(datetime.fromisoformat(date).tzinfo for date in dates)
            and alert["state"] in ("raised", "acknowledged", "cleared")
            and alert["priority"] in PRIORITIES
            and alert["category"] in get_args(Category)
        )
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        return None
    return message if is_whole else None


def lock_folder(folder: Path) -> sqlite3.Connection:
    """Lock a folder through SQLite, whose locks work on every system and end with the process.

    The lock has a file of its own, so that the store can be backed up while it is in use.
    """
    lock = sqlite3.connect(folder / "monitor.lock", timeout=0, check_same_thread=False)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise PrecordiaError(f"storage.dir: {folder} is in use by another monitor") from None
        raise
    return lock
