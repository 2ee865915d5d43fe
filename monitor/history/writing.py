"""The SQL statements that store the history."""

import sqlite3
from collections.abc import Callable, Iterable

from .records import PERIODS_S, Coverage, HistoryEvent, Minute, Record, SignalBlock, Totals

_TREND = (
    "INSERT INTO trends VALUES (?, ?, ?, ?) ON CONFLICT (admission, period_s, at)"
    " DO UPDATE SET totals = add_totals(totals, excluded.totals, period_s)"
)
# An alert that was not found again after a restart was last known to hold when the monitor stopped.
_EVENT = """
INSERT INTO events (admission, id, kind, category, priority, began_at, ended_at, message, value,
                    source, ended_by, rhythm)
VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (id, admission) DO UPDATE SET
    message = excluded.message,
    value = excluded.value,
    ended_by = excluded.ended_by,
    ended_at = CASE excluded.ended_by WHEN 'restart' THEN coalesce(
        (SELECT min(ended_at) FROM coverage WHERE admission = events.admission
         AND state = 'running' AND ended_at >= events.began_at AND ended_at < excluded.ended_at),
        began_at
    ) ELSE excluded.ended_at END
WHERE ended_at IS NULL OR category = 'episode'
"""
_END_EVENTS = (
    "UPDATE events SET ended_at = max(began_at, ?), ended_by = ?"
    " WHERE admission = ? AND ended_at IS NULL"
)
_ACKNOWLEDGE = (
    "UPDATE events SET acknowledged_by = ?, acknowledged_at = ?"
    " WHERE id = ? AND admission = ? AND acknowledged_by IS NULL"
)
REVIEW = (
    "UPDATE events SET verdict = ?, review_note = ?, reviewed_by = ?, reviewed_at = ?"
    " WHERE number = ?"
)


class HistoryWriter:
    """Stores one admission's records through `write(statement, *values)`."""

    def __init__(self, write: Callable[..., object], admission: int) -> None:
        self._write = write
        self.admission = admission

    def store(self, records: Iterable[Record]) -> None:
        write, admission = self._write, self.admission
        for record in records:
            match record:
                case SignalBlock():
                    statement = f"INSERT INTO {record.table} VALUES (?, ?, ?, ?, ?, ?)"
                    write(statement, admission, *record[1:])
                case Minute(at, totals):
                    for period_s in PERIODS_S:
                        write(_TREND, admission, period_s, at - at % period_s, totals)
                case Coverage():
                    write("INSERT OR REPLACE INTO coverage VALUES (?, ?, ?, ?)", admission, *record)
                case HistoryEvent():
                    write(_EVENT, admission, *record[: HistoryEvent._fields.index("number")])

    def acknowledge(self, alert_id: str, user: str, at: float) -> None:
        self._write(_ACKNOWLEDGE, user, at, alert_id, self.admission)

    def end_events(self, at: float, ended_by: str = "discharge") -> None:
        """End the events that still last."""
        self._write(_END_EVENTS, at, ended_by, self.admission)


def prepare(connection: sqlite3.Connection) -> None:
    """Give a connection the SQL function that `HistoryWriter` needs."""
    connection.create_function("add_totals", 3, _add_totals, deterministic=True)


def _add_totals(stored: bytes, new: bytes, period_s: int) -> bytes:
    """A long period keeps more digits, since each minute changes its means only a little."""
    return Totals.unpack(stored).add(Totals.unpack(new)).pack(4 if period_s == PERIODS_S[0] else 8)
