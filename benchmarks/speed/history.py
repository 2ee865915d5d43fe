"""The history's size on disk, its cost to the live path, and the speed of reading it.

`python benchmarks/speed/history.py [size] [cost] [queries]` runs some parts, or all. The queries
need about 10 GB in the temporary folder. The benchmark exits non-zero if a target is missed.
"""

from precordia.tests.support import harness  # isort: skip

import asyncio
import gc
import shutil
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import AsyncExitStack, closing
from datetime import UTC, datetime
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from precordia.devices.simulator import Simulator
from precordia.models import load_model, shipped_models
from precordia.monitor.alarms.rules import AlarmLimits
from precordia.monitor.analysis.analyzer import Analyzer
from precordia.monitor.history.collector import CollectorSettings, HistoryCollector
from precordia.monitor.history.offline import add_admission, analyse_into, collect
from precordia.monitor.history.records import (
    Coverage,
    Extreme,
    HistoryEvent,
    Minute,
    Record,
    SignalBlock,
    Totals,
)
from precordia.monitor.history.writing import HistoryWriter
from precordia.monitor.storage.database import Database, connect
from precordia.recordings import open_recording
from precordia.recordings.source import shifted
from precordia.tests.support.web import as_toml, episode, served_from_file, until

HOUR_S, DAY_S = 3600, 86400
PATIENTS = 20
LIVE_PATIENTS, LIVE_S = 40, 40
ROLLING_DAYS = 2
# Each query's route, its span in seconds before the newest data, and its limit in milliseconds.
QUERIES = {
    "A minute of seven channels": ("patients/bed-7/signals", (HOUR_S - 70, HOUR_S - 130), 200),
    "A strip from 29 days ago": (
        "patients/bed-7/signals",
        (29 * DAY_S - 70, 29 * DAY_S - 130),
        200,
    ),
    "Trends of a day": ("patients/bed-7/trends", (DAY_S, 0), 300),
    "Trends of 15 days": ("patients/bed-7/trends", (15 * DAY_S, 0), 300),
    "Trends of 30 days": ("patients/bed-7/trends", (30 * DAY_S, 0), 300),
    "Trends of a year": ("patients/bed-7/trends", (365 * DAY_S, 0), 300),
    "Figures of 30 days": ("patients/bed-7/summary", (30 * DAY_S, 0), 300),
    "A page of the ward's events": ("events", (400 * DAY_S, 0), 300),
    "A day's report": ("patients/bed-7/report", (DAY_S, 0), 5000),
}


def size(folder: Path) -> dict[str, bool]:
    """Megabytes a day on disk, with indexes, for a real Polar H10 recording that is repeated."""
    recording = open_recording(harness.data("polar/ectopy.hea"))
    frames, loops = list(recording.events()), 18
    events = (shifted(frame, n * recording.duration_s) for n in range(loops) for frame in frames)
    started_at = datetime(2026, 1, 1, tzinfo=UTC)
    analyzer = Analyzer("bed", started_at=started_at)
    for _ in analyse_into(folder, events, analyzer, "bed", started_at):
        pass
    with closing(connect(folder)) as connection:
        query = (
            "SELECT tbl_name, sum(pgsize) FROM dbstat JOIN sqlite_schema USING (name) GROUP BY 1"
        )
        days = loops * recording.duration_s / DAY_S
        megabytes = {table: size / 1e6 / days for table, size in connection.execute(query)}
    rows = [(name, f"{megabytes[name]:.2f}") for name in ("rolling_ecg", "trends")]
    harness.print_table(("Table", "MB a day"), rows)
    return {
        "under 15 MB a day of rolling ECG": megabytes["rolling_ecg"] < 15,
        "under 0.5 MB a day of trends": megabytes["trends"] < 0.5,
    }


async def live_share(folder: Path, record: str) -> float:
    """The CPU time that a running monitor spends on the history, over all the rest of its time."""
    spent_s = Counter[str]()

    def timed(owner: type, name: str) -> Any:
        method = getattr(owner, name)

        def run(*arguments: object) -> object:
            began = time.thread_time()
            try:
                return method(*arguments)
            finally:
                spent_s[name] += time.thread_time() - began

        return patch.object(owner, name, run)

    device = {"driver": "replay", "path": harness.data(record), "loop": True}
    patients = as_toml([{"id": f"bed-{n}", "devices": [device]} for n in range(LIVE_PATIENTS)])
    models = [load_model(name) for name in shipped_models()]
    with timed(HistoryCollector, "push"), timed(HistoryWriter, "store"), timed(Database, "_commit"):
        async with served_from_file(folder, patients, models=models) as (monitor, _):
            await until(lambda: all(p.state.beats > 20 for p in monitor.ward.patients.values()))
            spent_s.clear()
            began = time.process_time()
            await asyncio.sleep(LIVE_S)
            return spent_s.total() / (time.process_time() - began - spent_s.total())


def cost(folder: Path) -> dict[str, bool]:
    shares = {}
    for name, record in ("Seven channels", "vhd/up03.hea"), ("A Polar H10", "polar/ectopy.hea"):
        (own := folder / name).mkdir()
        shares[name] = asyncio.run(live_share(own, record))
    rows = [(name, f"{share:.1%}") for name, share in shares.items()]
    harness.print_table(("Patients", "History / rest of the monitor"), rows)
    return {f"{name}: the history costs under 10%": share < 0.1 for name, share in shares.items()}


def one_hour(started_at: datetime) -> list[Record]:
    """The history of an hour of seven channels, in which a lead comes off once."""
    events = [episode("lead_off", 100, 10)]
    simulator = Simulator(channels=("ecg", "acc", "gyro"), speed=1000, events=events)
    collector = HistoryCollector("bed", started_at, CollectorSettings())
    steps = collect(simulator.frames(HOUR_S), Analyzer("bed", started_at=started_at), collector)
    return [record for _, records in steps for record in records]


def later(records: Iterable[Record], by_s: int) -> Iterator[Record]:
    for record in records:
        match record:
            case Minute(at, packed):
                totals = Totals.unpack(packed)
                totals.lowest, totals.highest = (
                    each and Extreme(each.value, each.at + by_s)
                    for each in (totals.lowest, totals.highest)
                )
                yield Minute(at + by_s, totals.pack())
            case SignalBlock():
                yield record._replace(at=record.at + by_s)
            case Coverage(state, began_at, ended_at) if state != "running":
                yield Coverage(state, began_at + by_s, ended_at + by_s)
            case HistoryEvent(began_at=began_at, ended_at=ended_at):
                span = {"began_at": began_at + by_s, "ended_at": ended_at and ended_at + by_s}
                yield record._replace(id=f"{record.id}-{by_s}", **span)


def store_last_days(connection: sqlite3.Connection, end: int) -> None:
    """Give every patient the same last two days, in which the rolling ECG is still kept."""
    start = end - ROLLING_DAYS * DAY_S
    hour = one_hour(datetime.fromtimestamp(start, UTC))
    first, *_ = (
        add_admission(connection, f"bed-{n}", None, AlarmLimits(), start) for n in range(PATIENTS)
    )
    for by_s in range(0, end - start, HOUR_S):
        first.store(later(hour, by_s))
    others = "SELECT number FROM admissions WHERE number > 1"
    for table in "trends", "coverage", "rolling_ecg", "strips", "events":
        copy_rows(connection, table, {"admission": "other.number"}, others, "admission = 1")


def store_earlier_days(connection: sqlite3.Connection, end: int, days_ago: range) -> None:
    """Repeat the last day further back. Its strips are repeated with the ECG alone."""
    days = f"SELECT value AS number FROM json_each('{list(days_ago)}')"
    for table, times, condition in (
        ("trends", ["at"], "true"),
        ("coverage", ["began_at", "ended_at"], "true"),
        ("strips", ["at"], "channels = 'ecg'"),
        ("events", ["began_at", "ended_at"], "true"),
    ):
        changes = {name: f"{name} - other.number * {DAY_S}" for name in times}
        changes["id"] = "id || '-' || other.number"
        condition += f" AND {times[0]} >= {end - DAY_S}"
        copy_rows(connection, table, changes, days, condition)


def copy_rows(
    connection: sqlite3.Connection,
    table: str,
    changes: dict[str, str],
    others: str,
    condition: str,
) -> None:
    """Copy some rows once for each `number` that `others` selects, with some columns changed."""
    names = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
    names = [name for name in names if name != "number"]
    values = ", ".join(changes.get(name, f"own.{name}") for name in names)
    connection.execute(f"CREATE TEMP TABLE own AS SELECT * FROM {table} WHERE {condition}")
    connection.execute(
        f"INSERT INTO {table} ({', '.join(names)}) SELECT {values}"
        f" FROM ({others}) AS other CROSS JOIN own"
    )
    connection.execute("DROP TABLE own")


def store_days(folder: Path, end: int, stored_days: int, days: int) -> None:
    with closing(connect(folder)) as connection:
        connection.executescript("PRAGMA journal_mode = OFF; PRAGMA cache_size = -500000")
        if not stored_days:
            store_last_days(connection, end)
        store_earlier_days(connection, end, range(stored_days or ROLLING_DAYS, days))
        connection.execute("DELETE FROM coverage WHERE state = 'running'")
        running = "INSERT INTO coverage SELECT number, 'running', ?, ? FROM admissions"
        connection.execute(running, (end - days * DAY_S, end))
        connection.executescript("PRAGMA journal_mode = WAL")


async def answer_times_ms(folders: list[Path], end: int) -> list[dict[str, float]]:
    """Each query's best CPU time through each folder's monitor, with its files in the cache."""
    storage = "quota_gb = 100\nkeep_ecg_hours = 96\n"
    best_ms = [dict.fromkeys(QUERIES, float("inf")) for _ in folders]
    async with AsyncExitStack() as stack:
        served = [await stack.enter_async_context(served_from_file(f, storage)) for f in folders]
        gc.freeze()  # `precordia run` does this too.
        for _, name, index in product(range(9), QUERIES, range(len(folders))):
            route, (first_s, last_s), _ = QUERIES[name]
            query = {"from": end - first_s, "to": end - last_s}
            query |= {"filtered": "true"} if route.endswith("signals") else {}
            began = time.process_time()
            async with served[index][1].get(f"/api/v1/{route}", params=query) as response:
                body = await response.read()
            best_ms[index][name] = min(best_ms[index][name], 1000 * (time.process_time() - began))
            assert response.status == 200 and len(body) > 1000, (name, body)
    return best_ms


def queries(folder: Path) -> dict[str, bool]:
    end, month, ten_months = int(time.time()) // DAY_S * DAY_S, folder / "30", folder / "300"
    month.mkdir()
    store_days(month, end, 0, 30)
    store_days(shutil.copytree(month, ten_months), end, 30, 300)
    small, large = asyncio.run(answer_times_ms([month, ten_months], end))
    harness.print_table(
        (f"Query, with {PATIENTS} patients", "30 days, ms", "300 days, ms", "Ratio"),
        [(n, f"{small[n]:.0f}", f"{large[n]:.0f}", f"{large[n] / small[n]:.1f}") for n in QUERIES],
    )
    return {
        **{f"{name} in {ms} ms": small[name] < ms for name, (*_, ms) in QUERIES.items()},
        **{f"{name} at most doubles": large[name] <= 2 * small[name] for name in QUERIES},
    }


PARTS: dict[str, Callable[[Path], dict[str, bool]]] = {
    "size": size,
    "cost": cost,
    "queries": queries,
}

if __name__ == "__main__":
    targets = {}
    for part in sys.argv[1:] or PARTS:
        with TemporaryDirectory() as scratch:
            targets |= PARTS[part](Path(scratch))
    harness.require(targets)
