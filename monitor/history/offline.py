"""Making a history from a finished stream, at full speed."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path

from ...stream.events import Event
from ...stream.messages import Message
from ..alarms.rules import AlarmLimits
from ..analysis.analyzer import Analyzer
from ..storage.database import connect
from .collector import Analysed, CollectorSettings, HistoryCollector
from .records import Record
from .writing import HistoryWriter, prepare


def collect(
    events: Iterable[Event], analyzer: Analyzer, collector: HistoryCollector
) -> Iterator[tuple[list[Message], list[Record]]]:
    """Analyse a stream to its end, and yield the messages and the records of each step."""
    collector.configure(analyzer.limits)
    for event in events:
        messages = analyzer.push(event)
        yield messages, collector.push(Analysed([event], messages))
    messages = analyzer.flush()
    yield messages, collector.push(Analysed([], messages)) + collector.flush()


def add_admission(
    connection: sqlite3.Connection, patient: str, name: str | None, limits: AlarmLimits, at: float
) -> HistoryWriter:
    """Admit a patient in a database that no monitor is using, and return their writer."""
    prepare(connection)
    (number,) = connection.execute(
        "INSERT INTO admissions VALUES (NULL, ?, ?, NULL, ?, ?, NULL, 0) RETURNING number",
        (patient, name, limits.model_dump_json(), at),
    ).fetchone()
    return HistoryWriter(lambda statement, *values: connection.execute(statement, values), number)


def analyse_into(
    folder: Path,
    events: Iterable[Event],
    analyzer: Analyzer,
    patient: str,
    started_at: datetime,
    settings: CollectorSettings | None = None,
) -> Iterator[Message]:
    """Yield every message of a stream, and store its history in `folder` as one finished stay.

    `patient` and `started_at` must be those that the analyzer was given.
    """
    collector = HistoryCollector(patient, started_at, settings or CollectorSettings())
    with closing(connect(folder)) as connection, connection:
        writer = add_admission(connection, patient, None, analyzer.limits, started_at.timestamp())
        for messages, records in collect(events, analyzer, collector):
            writer.store(records)
            yield from messages
        ended_at = started_at.timestamp() + analyzer.signals.now_s
        writer.end_events(ended_at, "end_of_recording")
        connection.execute(
            "UPDATE admissions SET discharged_at = ? WHERE number = ?", (ended_at, writer.admission)
        )
