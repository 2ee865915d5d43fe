"""history.sqlite3, which holds everything that happened apart from alert transitions.

Those have a database of their own, so that nothing done here can delay an alarm's write.
"""

import asyncio
import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from ...stream.errors import PrecordiaError
from ..tasks import Result, SerialExecutor

log = logging.getLogger(__name__)

FILE_NAME = "history.sqlite3"
# The file 001_….sql takes a database from version 0 to 1, and so on. A released one never changes.
_MIGRATIONS = sorted(Path(__file__).with_name("migrations").glob("*.sql"))
_MOST_WAITING = 100_000
_COMMIT_EVERY_S = 0.25  # Fewer, larger commits spare the CPU and the disk.
_RETRY_S = 2.0
_CLOSE_S = 3.0


def connect(folder: Path) -> sqlite3.Connection:
    """Open a storage folder's database, and create it or bring it up to date if need be."""
    path = folder / FILE_NAME
    try:
        connection = sqlite3.connect(path, timeout=5, check_same_thread=False)
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > len(_MIGRATIONS):
            connection.close()
            raise PrecordiaError(f"{path}: has format {version}; upgrade Precordia to use it")
        # Freed pages go back to the disk, and readers never block the writer.
        if version == 0:
            connection.executescript("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL")
        # A commit outlives a crash of the process without waiting for the disk, which alarms need.
        connection.execute("PRAGMA synchronous = NORMAL")
        # What is deleted is overwritten, so that nothing remains of a person who is erased.
        connection.execute("PRAGMA secure_delete = ON")
        for number, migration in enumerate(_MIGRATIONS[version:], version + 1):
            script = migration.read_text(encoding="utf-8")
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")
    except sqlite3.Error as error:
        raise PrecordiaError(f"{path}: cannot be used: {error}") from None
    return connection


class Database:
    """The running monitor's access to the database. No caller ever waits for a write.

    Attributes:
        failure: Why writes fail at present, as a sentence, or None. They are tried again.
    """

    def __init__(self, folder: Path) -> None:
        self.failure: str | None = None
        self._folder = folder
        self._connection = connect(folder)
        self._waiting: deque[tuple[str, Sequence[object]]] = deque()
        self._has_work = asyncio.Event()
        self._writer = SerialExecutor("history-writer")
        self._reader = SerialExecutor("history-reader")

    def write(self, statement: str, *values: object) -> None:
        """Queue a statement. Statements are committed in order, within moments."""
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append((statement, values))
            self._has_work.set()
        else:
            self.failure = "The history cannot be stored: the disk is too slow"

    def prepare(self, setup: Callable[[sqlite3.Connection], object]) -> None:
        """Run `setup` on the writing connection. This is for start-up, before any other use."""
        try:
            setup(self._connection)
        except sqlite3.Error as error:
            raise PrecordiaError(f"{self._folder / FILE_NAME}: cannot be used: {error}") from None

    async def change(self, job: Callable[[sqlite3.Connection], Result]) -> Result:
        """Run `job` on the writing thread, between two commits. It must be brief."""
        return await self._writer.call(job, self._connection)

    async def read(self, query: Callable[[sqlite3.Connection], Result]) -> Result:
        """Run `query` on a thread and a connection of its own."""

        def run() -> Result:
            with closing(sqlite3.connect(self._folder / FILE_NAME, timeout=5)) as connection:
                connection.execute("BEGIN")  # All its statements then see the same moment.
                return query(connection)

        return await self._reader.call(run)

    async def keep_writing(self) -> None:
        while True:
            await self._has_work.wait()
            self._has_work.clear()
            await self.flush()
            if self.failure:
                await asyncio.sleep(_RETRY_S)
                self._has_work.set()
            await asyncio.sleep(_COMMIT_EVERY_S)

    async def close(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_S):
                await self.flush()
                await self._writer.call(self._connection.close)
        self._writer.close()
        self._reader.close()

    async def flush(self) -> None:
        """Commit what is queued now. If that fails, `failure` says why."""
        try:
            await self._writer.call(self._commit)
            self.failure = None
        except sqlite3.Error as error:
            self.failure = f"The history cannot be stored: {error}"

    def _commit(self) -> None:
        batch = self._waiting.copy()
        with self._connection as connection:
            for statement, values in batch:
                try:
                    connection.execute(statement, values)
                except (sqlite3.IntegrityError, sqlite3.ProgrammingError, ValueError) as error:
                    log.error("A row of the history was refused, and is left out: %s", error)
        for _ in batch:
            self._waiting.popleft()
