"""Reading the history, from the monitor or from a command that runs beside it."""

import json
import math
import sqlite3
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ...dashboards.lanes import FILTER_MARGIN_S, without_drift
from ...recordings.stored.blocks import Beat, decompress, unpack_beats
from ...recordings.stored.reader import read_span
from ...recordings.stored.runs import runs_of
from ...recordings.stored.segments import Annotation
from ...stream.errors import PrecordiaError
from ...stream.events import Frame, Samples
from ...stream.messages import Payload
from ..alarms.rules import PRIORITIES
from ..storage.database import FILE_NAME, connect
from .records import PERIODS_S, Coverage, HistoryEvent, Reason, Totals
from .upgrade import import_alerts

_LONGEST_BLOCK_S = 5
_LATEST_BEAT_S = 10  # A beat is stored in a block that starts at most this long after it.
_LONG_EVENT_S = 600  # as in the index `events_long`
_SHORTEST_STOP_S = 2
# The record of a running analysis is renewed each minute, so it may be this far behind.
_RUNNING_LAG_S = 65
_ALWAYS = (-1e12, 1e12)

_EVENTS = (
    "SELECT id, kind, category, priority, began_at, ended_at, message, value, source, ended_by,"
    " rhythm, events.number, admission, patient, name, verdict, review_note, reviewed_by,"
    " reviewed_at, acknowledged_by, acknowledged_at"
    " FROM events CROSS JOIN admissions ON admissions.number = admission"
)


class Stay(NamedTuple):
    """One admission. `began_at` and `ended_at` span everything that is stored of it."""

    number: int
    patient: str
    name: str | None
    limits: Payload  # as `AlarmLimits`
    admitted_at: float
    discharged_at: float | None
    began_at: float
    ended_at: float

    def overlap(self, span: tuple[float, float]) -> tuple[float, float] | None:
        """The part of a span in which the patient was admitted. An open end is that of the data."""
        is_open = self.discharged_at is None and span[1] < math.inf
        last = max(self.ended_at, time.time()) if is_open else self.ended_at
        start, end = max(span[0], self.began_at), min(span[1], max(last, self.began_at + 1))
        return (start, end) if start < end else None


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


class Trace(NamedTuple):
    """One channel from the start of a `StoredStrip`, with NaN where nothing is stored."""

    rate_hz: float
    samples: Samples


class StoredStrip(NamedTuple):
    began_at: float
    ended_at: float
    channels: dict[str, Trace]
    beats: list[Beat]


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
    span: tuple[float, float] = _ALWAYS
    after_number: int = 0
    oldest_first: bool = False
    cursor: tuple[float, int] | None = None  # `began_at` and `number` of the last page's last event


class History:
    """Queries on a storage folder's history. Times are seconds since 1970."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._rows = connection.execute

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
        rows = self._rows(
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

    def events(self, wanted: EventFilter, limit: int = -1) -> list[HistoryEvent]:
        """Events, newest first unless the filter says otherwise. A negative `limit` means all."""
        where, values = self._condition(wanted)
        order = "ASC" if wanted.oldest_first else "DESC"
        query = f"{_EVENTS} WHERE {where} ORDER BY began_at {order}, events.number {order} LIMIT ?"
        return [HistoryEvent(*row) for row in self._rows(query, (*values, limit))]

    def most_severe(self, stay: Stay, start: float, end: float, limit: int) -> list[HistoryEvent]:
        """The events in a span from high priority down, and within a priority newest first."""
        events: list[HistoryEvent] = []
        for priority in PRIORITIES:
            wanted = EventFilter(admission=stay.number, span=(start, end), priorities=[priority])
            events += self.events(wanted, limit - len(events))
        return events

    def event(self, patient: str, event_id: str) -> HistoryEvent | None:
        row = self._rows(f"{_EVENTS} WHERE id = ? AND patient = ?", (event_id, patient)).fetchone()
        return row and HistoryEvent(*row)

    def last_event_number(self) -> int:
        return self._rows("SELECT coalesce(max(number), 0) FROM events").fetchone()[0]

    def actions(
        self, admissions: Collection[int] | None, sign_ins: bool, before: int, limit: int
    ) -> list[Action]:
        """What users did to some admissions, or to anything, newest first from a number down."""
        chosen = "actions.admission IN (SELECT value FROM json_each(?4))"
        rows = self._rows(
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

    def periods(self, stay: Stay, start: float, end: float, period_s: int) -> dict[int, Totals]:
        """The totals of the periods that begin in a span, for one of `PERIODS_S`."""
        rows = self._rows(
            "SELECT at, totals FROM trends WHERE admission = ? AND period_s = ?"
            " AND at >= ? AND at < ? ORDER BY at",
            (stay.number, period_s, start, end),
        )
        return {at: Totals.unpack(totals) for at, totals in rows}

    def totals(self, stay: Stay, start: float, end: float) -> Totals:
        """The sum of the minutes that a span touches, read from the longest periods that fit."""
        totals, spans = Totals(), [(start // 60 * 60, math.ceil(end / 60) * 60)]
        for period_s in reversed(PERIODS_S):
            wanted, spans = spans, []
            for low, high in wanted:
                first, last = math.ceil(low / period_s) * period_s, high // period_s * period_s
                if first >= last:
                    spans += [(low, high)] * (low < high)
                    continue
                for period in self.periods(stay, first, last, period_s).values():
                    totals.add(period)
                spans += [(low, first), (last, high)]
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
        if is_running and gaps and gaps[-1].ended_at == end and now - gaps[-1][1] < _RUNNING_LAG_S:
            gaps.pop()
        for reason in ("standby", "lead_off", "link_down"):
            gaps += self._coverage(stay, reason, start, end, shortest_s)
        return sorted(gaps, key=lambda gap: gap.began_at)

    def frames(self, stay: Stay, start: float, end: float) -> Iterator[Frame]:
        """The stored signal of a span in order, as frames whose time 0 is `start`.

        Where the history has no signal, as before an upgrade, a recording may have it.
        """
        if self._has_blocks(stay, start, end):
            return self.kept_frames(stay, start, end)
        return self.recorded_frames(stay, start, end)

    def kept_frames(self, stay: Stay, start: float, end: float) -> Iterator[Frame]:
        """Like `frames`, but only of the rolling ECG and the strips."""
        return _within(self._decoded(stay, start, end), end - start)

    def recorded_frames(self, stay: Stay, start: float, end: float) -> Iterator[Frame]:
        """Like `frames`, but only of what `record = true` has kept."""
        items = self._recorded(stay, start, end)
        return _within((item for item in items if isinstance(item, Frame)), end - start)

    def beats(self, stay: Stay, start: float, end: float) -> list[Beat]:
        """The beats of a span, as far as its ECG is stored."""
        blocks = self._blocks(stay, start, end + _LATEST_BEAT_S)
        beats = [beat for at, *_, data in blocks for beat in unpack_beats(data, at)]
        recorded = () if self._has_blocks(stay, start, end) else self._recorded(stay, start, end)
        for item in recorded:
            if isinstance(item, Annotation) and item.text == "beat":
                beats.append(Beat(start + item.time_s, None))
        return sorted((beat for beat in beats if start <= beat.at < end), key=lambda beat: beat.at)

    def strip(self, stay: Stay, start: float, end: float, filtered: bool = False) -> StoredStrip:
        """Every stored channel of a short span, each on an even grid that starts at `start`.

        If it is `filtered`, drift, gravity and breathing are removed, as for a display.
        """
        if not filtered:
            return StoredStrip(
                start, end, self._traces(stay, start, end), self.beats(stay, start, end)
            )
        wider = self._traces(stay, start - FILTER_MARGIN_S, end + FILTER_MARGIN_S)
        traces = {
            channel: Trace(rate_hz, samples)
            for channel, (rate_hz, raw) in wider.items()
            if np.isfinite(samples := without_drift(channel, raw, rate_hz)).any()
        }
        return StoredStrip(start, end, traces, self.beats(stay, start, end))

    def has_signal(self, stay: Stay, at: float) -> bool:
        """Whether any signal is stored for a moment."""
        is_stored = any(row[0] + row[2] >= at for row in self._blocks(stay, at, at + 1e-3))
        return is_stored or any(True for _ in self._recorded(stay, at, at + 1e-3))

    def _traces(self, stay: Stay, start: float, end: float) -> dict[str, Trace]:
        traces: dict[str, Trace] = {}
        for frame in self.frames(stay, start, end):
            for channel, samples in zip(frame.channels, frame.samples, strict=True):
                if channel not in traces:
                    rate_hz = max(1, round(frame.rate_hz))
                    empty = np.full(round((end - start) * rate_hz), np.nan, np.float32)
                    traces[channel] = Trace(rate_hz, empty)
                rate_hz, grid = traces[channel]
                first, last = (int(t * rate_hz + 1e-3) for t in (frame.start_s, frame.end_s))
                # Taking a stored sample, and not a blend of two, keeps the height of a QRS.
                count = min(last, len(grid)) - first
                grid[first:last] = samples[np.arange(count) * len(samples) // max(1, last - first)]
        return traces

    def nearest_signal(self, stay: Stay, start: float, end: float) -> tuple[float | None, ...]:
        """The last stored block's time before a span, and the first one's after it."""
        nearest = "SELECT {0}(at) AS at FROM {2} WHERE admission = ?1 AND at {1} ?2"
        found = []
        for pick, side, at in ("max", "<", start), ("min", ">=", end):
            both = " UNION ALL ".join(
                nearest.format(pick, side, t) for t in ("rolling_ecg", "strips")
            )
            found += self._rows(f"SELECT {pick}(at) FROM ({both})", (stay.number, at)).fetchone()
        return tuple(found)

    def _decoded(self, stay: Stay, start: float, end: float) -> Iterator[Frame]:
        for at, names, duration_s, data, _ in self._blocks(stay, start, end):
            if data:
                channels = tuple(names.split(","))
                samples = decompress(data, len(channels))
                yield Frame(channels, round(samples.shape[1] / duration_s, 6), at - start, samples)

    def _has_blocks(self, stay: Stay, start: float, end: float) -> bool:
        stored = "SELECT 1 FROM {} WHERE admission = ?1 AND at > ?2 AND at < ?3"
        query = f"{stored.format('rolling_ecg')} UNION ALL {stored.format('strips')} LIMIT 1"
        return bool(self._rows(query, (stay.number, start - _LONGEST_BLOCK_S, end)).fetchone())

    def _recorded(self, stay: Stay, start: float, end: float) -> Iterator[Frame | Annotation]:
        path, first = self._rows(
            "SELECT file, (SELECT min(number) FROM admissions WHERE patient = ?)"
            " FROM pragma_database_list",
            (stay.patient,),
        ).fetchone()
        folder = Path(path).parent / "recordings" / stay.patient
        with suppress(OSError, PrecordiaError):  # The quota may delete a run at any moment.
            yield from read_span(runs_of(folder, stay.number, stay.number == first), start, end)

    def _why_stopped(self, stay: Stay, at: float) -> Reason:
        """The analysis also stands still while a gateway is cut off."""
        row = self._rows(
            "SELECT 1 FROM events WHERE admission = ? AND began_at BETWEEN ? AND ?"
            " AND source = 'gateway'",
            (stay.number, at - _RUNNING_LAG_S, at + _RUNNING_LAG_S),
        ).fetchone()
        return "link_down" if row else "monitor_stopped"

    def _blocks(
        self, stay: Stay, start: float, end: float
    ) -> Iterator[tuple[float, str, float, bytes, bytes]]:
        select = (
            "SELECT at, channels, duration_s, samples, beats FROM {}"
            " WHERE admission = ?1 AND at > ?2 AND at < ?3"
        )
        query = f"{select.format('rolling_ecg')} UNION {select.format('strips')} ORDER BY at"
        return self._rows(query, (stay.number, start - _LONGEST_BLOCK_S, end))

    def _coverage(
        self, stay: Stay, state: str, start: float, end: float, shortest_s: float = 0
    ) -> list[Coverage]:
        own = "FROM coverage WHERE admission = ?1 AND state = ?2"
        rows = self._rows(
            f"SELECT state, max(began_at, ?3), min(ended_at, ?4) {own}"
            f" AND began_at >= coalesce((SELECT max(began_at) {own} AND began_at <= ?3), ?3)"
            " AND began_at < ?4 AND ended_at > ?3 AND ended_at - began_at >= ?5 AND ?3 < ?4",
            (stay.number, state, start, end, shortest_s),
        )
        return [Coverage(*row) for row in rows]

    def _condition(self, wanted: EventFilter) -> tuple[str, list[object]]:
        start, end = wanted.span
        # The plus keeps SQLite on an index that has the order of the result.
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
            (first,) = self._rows(query, (wanted.after_number,)).fetchone()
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
        (earliest,) = self._rows(
            "SELECT min(began_at) FROM events INDEXED BY events_long WHERE admission = ?1"
            f" AND (ended_at IS NULL OR ended_at - began_at > {_LONG_EVENT_S})"
            " AND coalesce(ended_at, ?2) >= ?2",
            (admission, at),
        ).fetchone()
        return min(at - _LONG_EVENT_S, at if earliest is None else earliest)


def _within(frames: Iterable[Frame], length_s: float) -> Iterator[Frame]:
    """The samples from time 0 up to `length_s`."""
    for frame in frames:
        first = max(0, math.ceil(-frame.start_s * frame.rate_hz - 1e-3))
        last = min(len(frame), math.ceil((length_s - frame.start_s) * frame.rate_hz - 1e-3))
        if first < last:
            yield frame.part(first, last)
