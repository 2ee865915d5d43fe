"""Reading the history, from the monitor or from a command that runs beside it."""

import json
import math
import sqlite3
import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from ...stream.errors import PrecordiaError
from ..alarms.rules import PRIORITIES
from ..storage.database import FILE_NAME, connect
from .records import PERIODS_S, Coverage, HistoryEvent, Reason, Stay, Totals
from .signal_reader import SignalReader
from .upgrade import import_alerts

_LONG_EVENT_S = 600  # The index `events_long` holds the events that last longer than this.
_SHORTEST_STOP_S = 2
# The record of a running analysis is renewed each minute, so it may be this far behind.
_RUNNING_LAG_S = 65
_ALL_TIME = (-1e12, 1e12)

_EVENTS = (
    "SELECT id, kind, category, priority, began_at, ended_at, message, value, source, ended_by,"
    " rhythm, events.number, admission, patient, name, verdict, review_note, reviewed_by,"
    " reviewed_at, acknowledged_by, acknowledged_at"
    " FROM events CROSS JOIN admissions ON admissions.number = admission"
)


class Action(NamedTuple):
    """Something that a user did to a patient or, if `admission` is None, to the whole ward."""

    number: int
    at: float
    user: str
    action: str
    detail: str
    admission: int | None
    patient: str | None
    name: str | None
    event_kind: str | None  # of the event whose id is in `detail`


@dataclass(frozen=True, kw_only=True)
class EventFilter:
    """Which events to read. None, or an empty collection of values, lets all through.

    An event is in a span if it begins there. With `admission`, it may also reach into the span.
    """

    admission: int | None = None
    patients: Collection[str] | None = None  # An empty collection lets none through.
    admissions: Collection[int] | None = None  # likewise
    kinds: Collection[str] = ()
    categories: Collection[str] = ()
    priorities: Collection[str] = ()
    verdicts: Collection[str] = ()  # "confirmed", "artefact" or "unreviewed"
    span: tuple[float, float] = _ALL_TIME
    after_number: int = 0
    oldest_first: bool = False
    cursor: tuple[float, int] | None = None  # `began_at` and `number` of the last page's last event


class History:
    """Queries on a storage folder's history. Times are seconds since 1970."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._execute = connection.execute

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Self]:
        """Open a storage folder, whether or not a monitor is using it."""
        if not any((folder / name).exists() for name in (FILE_NAME, "events.sqlite3")):
            raise PrecordiaError(f"storage.dir: {folder} holds no history")
        with closing(connect(folder)) as connection:
            try:
                if not connection.execute("SELECT * FROM imported").fetchone():
                    import_alerts(folder, connection)
                yield cls(connection)
            except sqlite3.Error as error:
                raise PrecordiaError(f"{folder / FILE_NAME}: cannot be read: {error}") from None

    def stays(self, patient: str | None = None) -> list[Stay]:
        """Every admission, or those of one patient id, oldest first."""
        running = "FROM coverage WHERE admission = admissions.number AND state = 'running'"
        events = "FROM events WHERE admission = admissions.number"
        rows = self._execute(
            "SELECT number, patient, name, limits, admitted_at, discharged_at,"
            f" (SELECT min(began_at) {running}), (SELECT max(ended_at) {running}),"
            f" (SELECT min(began_at) {events}), (SELECT max(began_at) + 1 {events})"
            f" FROM admissions {'' if patient is None else 'WHERE patient = ?'} ORDER BY number",
            () if patient is None else (patient,),
        )
        stays = []
        for number, id_, name, limits, admitted_at, discharged_at, *stored in rows:
            times = [at for at in (admitted_at, discharged_at, *stored) if at is not None]
            facts = number, id_, name, json.loads(limits), admitted_at, discharged_at
            stays.append(Stay(*facts, min(times), max(times)))
        return stays

    def stay(self, patient: str, number: int | None = None) -> Stay:
        """A patient's admission with this number, or else their latest."""
        stays = [stay for stay in self.stays(patient) if number in (None, stay.number)]
        if not stays:
            which = "" if number is None else f" under admission {number}"
            raise PrecordiaError(f"no history of a patient {patient!r} is stored{which}")
        return stays[-1]

    def stay_during(self, patient: str, span: tuple[float, float], number: int | None) -> Stay:
        """The one admission that a span touches. Without a span or a number it is the latest."""
        latest = self.stay(patient, number)
        if span == (-math.inf, math.inf):
            return latest
        stays = [s for s in self.stays(patient) if s.overlap(span) and number in (None, s.number)]
        if not stays:
            raise PrecordiaError(f"{patient} was not admitted at that time")
        if len(stays) > 1:
            numbers = ", ".join(str(stay.number) for stay in stays)
            raise PrecordiaError(
                f"{patient} may have been several people at that time;"
                f" add --admission with one of {numbers}"
            )
        return stays[0]

    def signals(self, stay: Stay) -> SignalReader:
        """An admission's waveforms and beats."""
        return SignalReader(self._connection, stay)

    def events(self, wanted: EventFilter, limit: int = -1) -> list[HistoryEvent]:
        """Events, newest first unless the filter says otherwise. A negative `limit` means all."""
        where, values = self._where_clause(wanted)
        order = "ASC" if wanted.oldest_first else "DESC"
        query = f"{_EVENTS} WHERE {where} ORDER BY began_at {order}, events.number {order} LIMIT ?"
        return [HistoryEvent(*row) for row in self._execute(query, (*values, limit))]

    def most_severe(self, stay: Stay, start: float, end: float, limit: int) -> list[HistoryEvent]:
        """The events in a span from high priority down, and within a priority newest first."""
        events: list[HistoryEvent] = []
        for priority in PRIORITIES:
            wanted = EventFilter(admission=stay.number, span=(start, end), priorities=[priority])
            events += self.events(wanted, limit - len(events))
        return events

    def event(self, patient: str, event_id: str) -> HistoryEvent | None:
        row = self._execute(
            f"{_EVENTS} WHERE id = ? AND patient = ?", (event_id, patient)
        ).fetchone()
        return row and HistoryEvent(*row)

    def last_event_number(self) -> int:
        return self._execute("SELECT coalesce(max(number), 0) FROM events").fetchone()[0]

    def actions(
        self, admissions: Collection[int] | None, sign_ins: bool, before: int, limit: int
    ) -> list[Action]:
        """What users did to some admissions, or to anything if that is None, newest first.

        Only actions with a number below `before` are read, and sign-ins only if `sign_ins`.
        """
        chosen = "actions.admission IN (SELECT value FROM json_each(?4))"
        rows = self._execute(
            "SELECT actions.rowid, at, user, action, detail, actions.admission, patient, name,"
            " (SELECT kind FROM events WHERE admission = actions.admission"
            "  AND id = substr(detail, 1, instr(detail || ':', ':') - 1))"
            " FROM actions LEFT JOIN admissions ON number = actions.admission"
            " WHERE actions.rowid < ?1 AND (?2 OR action NOT IN ('sign_in', 'sign_out'))"
            f" AND {'?4 IS NOT NULL' if admissions is None else chosen}"
            " ORDER BY actions.rowid DESC LIMIT ?3",
            (before, sign_ins, limit, json.dumps(list(admissions or ()))),
        )
        return [Action(*row) for row in rows]

    def setting_changes(self, stay: Stay, since: float) -> list[str]:
        """Each change of a stay's settings from a moment on, in words, oldest first."""
        rows = self._execute(
            "SELECT detail FROM actions WHERE admission = ? AND at >= ? AND action = 'change'"
            " ORDER BY rowid",
            (stay.number, since),
        )
        return [detail for (detail,) in rows]

    def periods(self, stay: Stay, start: float, end: float, period_s: int) -> dict[int, Totals]:
        """The totals of the periods that begin in a span, for one of `PERIODS_S`."""
        rows = self._execute(
            "SELECT at, totals FROM trends WHERE admission = ? AND period_s = ?"
            " AND at >= ? AND at < ? ORDER BY at",
            (stay.number, period_s, start, end),
        )
        return {at: Totals.unpack(totals) for at, totals in rows}

    def totals(self, stay: Stay, start: float, end: float) -> Totals:
        """The sum of the minutes that a span touches, read from the longest periods that fit."""
        totals, unread = Totals(), [(start // 60 * 60, math.ceil(end / 60) * 60)]
        for period_s in reversed(PERIODS_S):
            spans, unread = unread, []
            for low, high in spans:
                first, last = math.ceil(low / period_s) * period_s, high // period_s * period_s
                if first < last:
                    for period in self.periods(stay, first, last, period_s).values():
                        totals.add(period)
                    unread += [(low, first), (last, high)]
                elif low < high:
                    unread.append((low, high))
        return totals

    def gaps(self, stay: Stay, start: float, end: float, shortest_s: float = 0) -> list[Coverage]:
        """When the patient was admitted but not monitored within a span, in order and with why."""
        now = time.time()
        is_running = stay.discharged_at is None and now - stay.ended_at < _RUNNING_LAG_S
        known_until = stay.ended_at if is_running or stay.discharged_at else now
        start, end = max(start, stay.began_at), min(end, known_until)
        gaps, reached = [], start
        for span in [*self._coverage(stay, "running", start, end), Coverage("running", end, end)]:
            if span.began_at - reached >= max(shortest_s, _SHORTEST_STOP_S):
                gaps.append(Coverage(self._why_stopped(stay, reached), reached, span.began_at))
            reached = max(reached, span.ended_at)
        is_last_recent = gaps and now - gaps[-1].began_at < _RUNNING_LAG_S
        if is_running and is_last_recent and gaps[-1].ended_at == end:
            gaps.pop()  # The analysis is running, and has only not recorded that yet.
        for reason in ("standby", "lead_off", "link_down"):
            gaps += self._coverage(stay, reason, start, end, shortest_s)
        return sorted(gaps, key=lambda gap: gap.began_at)

    def _why_stopped(self, stay: Stay, at: float) -> Reason:
        """Why the analysis stopped at a time: with the monitor, or as a gateway was cut off."""
        row = self._execute(
            "SELECT 1 FROM events WHERE admission = ? AND began_at BETWEEN ? AND ?"
            " AND source = 'gateway'",
            (stay.number, at - _RUNNING_LAG_S, at + _RUNNING_LAG_S),
        ).fetchone()
        return "link_down" if row else "monitor_stopped"

    def _coverage(
        self, stay: Stay, state: str, start: float, end: float, shortest_s: float = 0
    ) -> list[Coverage]:
        """The stored spans of one state that reach into a span, cut to it."""
        own = "FROM coverage WHERE admission = ?1 AND state = ?2"
        rows = self._execute(
            f"SELECT state, max(began_at, ?3), min(ended_at, ?4) {own}"
            f" AND began_at >= coalesce((SELECT max(began_at) {own} AND began_at <= ?3), ?3)"
            " AND began_at < ?4 AND ended_at > ?3 AND ended_at - began_at >= ?5 AND ?3 < ?4",
            (stay.number, state, start, end, shortest_s),
        )
        return [Coverage(*row) for row in rows]

    def _where_clause(self, wanted: EventFilter) -> tuple[str, list[object]]:
        """The SQL condition of a filter, and its values.

        Each term also narrows the range of `began_at` if it can, so that few rows are scanned.
        """
        start, end = wanted.span
        # A plus before a column stops SQLite from using its index, so that it uses one that has
        # the order of the result.
        terms, values = ["+events.number > ?"], list[object]([wanted.after_number])
        if wanted.admission is not None:
            terms.append("admission = ? AND coalesce(ended_at, ?) >= ?")
            values += [wanted.admission, start, start]
            start = self._earliest_reaching(wanted.admission, start)
        if wanted.cursor is not None:
            terms.append(f"(began_at, events.number) {'>' if wanted.oldest_first else '<'} (?, ?)")
            values += wanted.cursor
            at = wanted.cursor[0]
            start, end = (max(start, at), end) if wanted.oldest_first else (start, min(end, at + 1))
        if wanted.after_number:
            query = "SELECT min(+began_at) FROM events WHERE number > ?"
            (first,) = self._execute(query, (wanted.after_number,)).fetchone()
            start = end if first is None else max(start, first)
        terms.append("began_at >= ? AND began_at < ?")
        values += [start, end]
        if wanted.patients is not None:
            terms.append("patient IN (SELECT value FROM json_each(?))")
            values.append(json.dumps(list(wanted.patients)))
        if wanted.admissions is not None:
            terms.append("+admission IN (SELECT value FROM json_each(?))")
            values.append(json.dumps(list(wanted.admissions)))
        may_be_null = "unreviewed" in wanted.verdicts
        choices = {
            "kind" if wanted.admission is None else "+kind": wanted.kinds,
            "category": wanted.categories,
            "priority": wanted.priorities,
            "coalesce(verdict, 'unreviewed')" if may_be_null else "verdict": wanted.verdicts,
        }
        for column, allowed in choices.items():
            if allowed:
                terms.append(f"{column} IN ({', '.join('?' * len(allowed))})")
                values += allowed
        return " AND ".join(terms), values

    def _earliest_reaching(self, admission: int, at: float) -> float:
        """A time before which no event began that lasts until `at`."""
        (earliest,) = self._execute(
            "SELECT min(began_at) FROM events INDEXED BY events_long WHERE admission = ?1"
            f" AND (ended_at IS NULL OR ended_at - began_at > {_LONG_EVENT_S})"
            " AND coalesce(ended_at, ?2) >= ?2",
            (admission, at),
        ).fetchone()
        return min(at - _LONG_EVENT_S, at if earliest is None else earliest)
