"""A storage folder with the history of a discharged patient, made by the real analysis."""

from contextlib import closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from precordia.devices.simulator import Simulator
from precordia.monitor.alarms.rules import AlarmLimits
from precordia.monitor.analysis.analyzer import Analyzer
from precordia.monitor.history.collector import CollectorSettings, HistoryCollector
from precordia.monitor.history.offline import add_admission, collect
from precordia.monitor.history.records import HistoryEvent, event_id
from precordia.monitor.storage.database import connect

from .web import episode

NAME = 'Zoë "O\'Neil" </style>'
ZONE = "Europe/Paris"
# The monitor runs twice in the night in which Paris leaves daylight saving: across midnight, and
# across the moment at which 03:00 becomes 02:00.
RUNS = {
    datetime(2025, 10, 25, 21, 58, tzinfo=UTC): [episode("asystole", 150, 7)],
    datetime(2025, 10, 26, 0, 58, tzinfo=UTC): [
        episode("ventricular_tachycardia", 150, 8),
        episode("lead_off", 60, 20),
    ],
}
RUN_S = 240
MARKED_AT = min(RUNS) + timedelta(seconds=60)


def store_night(folder, patient="bed", channels=("ecg",)):
    with closing(connect(folder)) as connection, connection:
        writer = add_admission(connection, patient, NAME, AlarmLimits(), min(RUNS).timestamp())
        for started_at, events in RUNS.items():
            frames = Simulator(channels=channels, speed=100, events=events).frames(RUN_S)
            analyzer = Analyzer(patient, started_at=started_at)
            collector = HistoryCollector(
                patient, started_at, CollectorSettings(zone=ZoneInfo(ZONE))
            )
            for _, records in collect(frames, analyzer, collector):
                writer.store(records)
        at = MARKED_AT.timestamp()
        mark = event_id(patient, "mark", at), "mark", "mark", "medium", at, at, "=Dizzy <i>", 71
        writer.store([HistoryEvent(*mark, source="anna", rhythm="regular")])
        ended_at = max(RUNS).timestamp() + RUN_S
        connection.execute(
            "UPDATE admissions SET discharged_at = ? WHERE number = ?", (ended_at, writer.admission)
        )
