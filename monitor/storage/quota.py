"""Keeping a storage folder within its quota, and the rolling ECG within its hours."""

import asyncio
import logging
import math
import sqlite3
import time
from collections import Counter, deque
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...recordings.stored.runs import delete_segment
from ...recordings.stored.segments import runs_in, segments_in
from ..config.tables import StorageSettings
from .database import FILE_NAME, Database

log = logging.getLogger(__name__)

# Deletion starts at the first share of the quota, which leaves room for what is written before the
# next check, and goes on down to the second.
_FULL, _ENOUGH_ROOM = 0.9, 0.85
_CHECK_EVERY_S = 1.0
_MOST_CHECKING_SHARE = 0.005  # A folder with many files is checked less often.
_EXPIRE_EVERY_S = 60
_LOG_EXPIRY_EVERY_S = 3600
_MOST_ROWS = 2000  # A deletion of this many holds up the history's writes for some milliseconds.
_FEWEST_ROWS = 8
_LARGEST_ROW_BYTES = 10_000
_LOG_PAGE_BYTES = 4200  # a page of the write-ahead log with its header, rounded up
_LARGEST_LOG_BYTES = 4 << 20
# These count against the quota, but are never deleted for it.
_KEPT_FILES = (
    "events.sqlite3*",
    f"{FILE_NAME}-shm",
    "baselines/*",
    "checkpoints/*",
    "examinations/*/*/*",
    "discharged/*/*",
    "discharged/*/examinations/*/*",
)

# These are for a Polar H10. The rolling ECG and the trends are as benchmarks/speed/history.py
# measures them, and the strips are for 20 events a day.
_ROLLING_MB_A_DAY, _LASTING_MB_A_DAY, _RECORDED_MB_A_DAY = 10.0, 1.6, 260.0


class _Table(NamedTuple):
    description: str
    name: str
    condition: str = "true"


_ROLLING = _Table("blocks of rolling ECG", "rolling_ecg")
_STRIPS = _Table("blocks of strips", "strips")
_MINUTES = _Table("minutes of trends, whose quarter hours remain", "trends", "period_s = 60")


class _Segment(NamedTuple):
    written_at: float
    path: Path
    size: int


class QuotaKeeper:
    """Deletes the oldest data of any patient, monitored or not, and logs what it deletes.

    Recordings and rolling ECG go first, then strips, then minutes. Events are never deleted.

    Attributes:
        used_bytes: What the folder held when it was last measured.
    """

    def __init__(self, settings: StorageSettings, database: Database) -> None:
        self.used_bytes = 0
        self._folder = settings.dir
        self._quota_bytes = settings.quota_gb * 1e9
        self._keep_ecg_s = settings.keep_ecg_hours * 3600
        self._database = database
        self._log_bytes = int(min(_LARGEST_LOG_BYTES, self._quota_bytes / 20))
        self._expired_at = self._expiry_logged_at = -math.inf
        self._expired = 0
        self._is_stuck = False
        database.prepare(self._limit_log)

    async def keep_pruning(self) -> None:
        has_failed = False
        while True:
            try:
                if time.monotonic() - self._expired_at > _EXPIRE_EVERY_S:
                    await self.expire()
                checking_s, has_failed = await self.make_room(), False
            except (OSError, sqlite3.Error) as error:
                if not has_failed:
                    log.error("Old data cannot be deleted from %s: %s", self._folder, error)
                checking_s, has_failed = 0, True
            await asyncio.sleep(max(_CHECK_EVERY_S, checking_s / _MOST_CHECKING_SHARE))

    async def expire(self) -> None:
        """Delete the rolling ECG that is older than `keep_ecg_hours`."""
        self._expired_at = now = time.monotonic()
        # Naming the admissions lets SQLite use the index, which begins with that column.
        condition = "admission IN (SELECT number FROM admissions)"
        if self._keep_ecg_s:
            condition += f" AND at < {time.time() - self._keep_ecg_s}"
        while count := await self._database.change(partial(_delete, "rolling_ecg", condition)):
            self._expired += count
        if self._expired and now - self._expiry_logged_at > _LOG_EXPIRY_EVERY_S:
            message = "Deleted %d blocks of rolling ECG that were older than %g h"
            log.info(message, self._expired, self._keep_ecg_s / 3600)
            self._expired, self._expiry_logged_at = 0, now

    async def make_room(self) -> float:
        """Delete what exceeds the quota, and return the CPU seconds that measuring it took."""
        file_bytes, segments, checking_s = await asyncio.to_thread(_scan, self._folder)
        file_bytes += self._log_bytes
        self.used_bytes = file_bytes + await self._database.change(_database_bytes)
        is_stuck = False
        if self.used_bytes > _FULL * self._quota_bytes:
            is_stuck = not await self._delete_oldest(file_bytes, segments)
        if is_stuck and not self._is_stuck:
            log.warning("storage.quota_gb is too small: nothing is left that may be deleted")
        self._is_stuck = is_stuck
        return checking_s

    async def _delete_oldest(self, file_bytes: int, segments: deque[_Segment]) -> bool:
        """Delete until there is enough room, and return whether that could be reached."""
        change, deleted = self._database.change, Counter[str]()
        wanted_bytes = _ENOUGH_ROOM * self._quota_bytes
        while (excess_bytes := file_bytes + await change(_database_bytes) - wanted_bytes) > 0:
            if await change(_release_free_pages):
                continue
            if segments and segments[0].written_at < await change(_oldest_rolling_ecg):
                _, path, size = segments.popleft()
                await asyncio.to_thread(delete_segment, path)
                file_bytes -= size
                deleted[f"segments of the recordings of {path.parent.parent.name}"] += 1
            elif rows := await self._delete_oldest_rows(excess_bytes):
                deleted += rows
            else:
                break
        if deleted:
            await change(lambda database: database.executescript("PRAGMA wal_checkpoint"))
            listed = ", ".join(f"{count} {what}" for what, count in deleted.items())
            log.info("To stay within storage.quota_gb, deleted the oldest %s", listed)
        return excess_bytes <= 0

    async def _delete_oldest_rows(self, excess_bytes: float) -> Counter[str]:
        """Delete one batch from the first table that has rows, and count them by description."""
        rows = min(_MOST_ROWS, math.ceil(excess_bytes / _LARGEST_ROW_BYTES) + _FEWEST_ROWS)
        for description, table, condition in _ROLLING, _STRIPS, _MINUTES:
            oldest = partial(_delete, table, f"{condition} ORDER BY rowid", rows=rows)
            if count := await self._database.change(oldest):
                return Counter({description: count})
        return Counter()

    def _limit_log(self, connection: sqlite3.Connection) -> None:
        """SQLite's write-ahead log counts against the quota too."""
        connection.executescript(
            f"PRAGMA journal_size_limit = {self._log_bytes};"
            f"PRAGMA wal_autocheckpoint = {max(1, self._log_bytes // _LOG_PAGE_BYTES)}"
        )


def estimate(settings: StorageSettings, patients: int) -> str:
    """Say how long the quota lasts."""
    room_mb, patients = _ENOUGH_ROOM * settings.quota_gb * 1000, max(1, patients)
    hours = min(settings.keep_ecg_hours, 24 * room_mb / patients / _ROLLING_MB_A_DAY)
    lasting_days, passing = room_mb / patients / _LASTING_MB_A_DAY, []
    if settings.record:
        days = room_mb / patients / (_RECORDED_MB_A_DAY + _ROLLING_MB_A_DAY + _LASTING_MB_A_DAY)
        hours = min(hours, 24 * days)
        passing.append(f"{days:,.1f} days of recordings")
    if settings.keep_ecg_hours:
        part = f"only {hours:,.0f} of " if hours < settings.keep_ecg_hours else ""
        passing.append(f"{part}the last {settings.keep_ecg_hours:g} h of ECG")
    text = f"{settings.quota_gb:g} GB holds about {lasting_days:,.0f} days of trends and strips"
    if passing:
        text += f"; until those fill it, also {' and '.join(passing)}"
    return f"{text} (if each patient wears a Polar H10 and has 20 events a day)"


def _scan(folder: Path) -> tuple[int, deque[_Segment], float]:
    """The size of the monitor's files beside the database, and the segments that may be deleted."""
    began_s, size, segments = time.thread_time(), 0, list[_Segment]()
    for path in (path for pattern in _KEPT_FILES for path in folder.glob(pattern)):
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    for patient in folder.glob("recordings/*"):
        with suppress(FileNotFoundError, NotADirectoryError):
            own = [
                _Segment((facts := path.lstat()).st_mtime, path, facts.st_size)
                for run in runs_in(patient)
                if not run.is_symlink()
                for path in segments_in(run)
            ]
            size += sum(segment.size for segment in own)
            own.sort()
            # The newest segment may be open.
            is_recent = bool(own) and abs(time.time() - own[-1].written_at) < _EXPIRE_EVERY_S
            segments += own[:-1] if is_recent else own
    return size, deque(sorted(segments)), time.thread_time() - began_s


def _database_bytes(connection: sqlite3.Connection) -> int:
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return connection.execute(query).fetchone()[0]


def _release_free_pages(connection: sqlite3.Connection) -> bool:
    """Give some unused pages back to the disk, and return whether there were any."""
    before = _database_bytes(connection)
    connection.executescript("PRAGMA incremental_vacuum(500)")
    return _database_bytes(connection) < before


def _oldest_rolling_ecg(connection: sqlite3.Connection) -> float:
    row = connection.execute("SELECT at FROM rolling_ecg ORDER BY rowid LIMIT 1").fetchone()
    return min(row[0], time.time()) if row else math.inf


def _delete(
    table: str, condition: str, connection: sqlite3.Connection, rows: int = _MOST_ROWS
) -> int:
    chosen = f"SELECT rowid FROM {table} WHERE {condition} LIMIT {rows}"
    with connection:
        return connection.execute(f"DELETE FROM {table} WHERE rowid IN ({chosen})").rowcount
