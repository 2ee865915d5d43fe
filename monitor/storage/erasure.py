"""Erasing everything that a storage folder holds of one person."""

import shutil
import sqlite3
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from ...recordings.stored.runs import runs_of
from ...stream.errors import PrecordiaError
from .baselines import BaselineStore
from .database import connect
from .events import lock_folder

_ROWS_AT_ONCE = 2000  # A running monitor can write between two such deletions.
_NO_LIMIT = 2**62


def files_of(folder: Path, patient: str) -> list[Path]:
    """The files and folders that are named after a patient's id."""
    baseline = BaselineStore(folder / "baselines").path(patient)  # This refuses a path as an id.
    paths = [baseline, folder / "checkpoints" / baseline.name]
    paths += [folder / kind / patient for kind in ("recordings", "examinations")] * bool(
        patient.strip(".")
    )
    return [path for path in paths if path.exists()]


def erase(folder: Path, patient: str, admissions: Sequence[int], user: str) -> None:
    """Erase some of the admissions under an id. A running monitor must have discharged them.

    The admission itself goes last, so an erasure that is interrupted can be run again.
    """
    try:
        with ExitStack() as stack:
            history = stack.enter_context(closing(connect(folder)))
            stays = history.execute(
                "SELECT number, discharged_at, after_transition,"
                " lead(after_transition, 1, ?) OVER (ORDER BY number)"
                " FROM admissions WHERE patient = ? ORDER BY number",
                (_NO_LIMIT, patient),
            ).fetchall()
            chosen = [stay for stay in stays if stay[0] in admissions]
            is_current = any(discharged_at is None for _, discharged_at, *_ in chosen)
            is_stopped = False
            with suppress(PrecordiaError):
                stack.enter_context(closing(lock_folder(folder)))
                is_stopped = True
            if is_current and not is_stopped:
                raise PrecordiaError(
                    f"{patient} is being monitored; discharge them first, or stop the monitor"
                )
            for number, _, after, until in chosen:
                _erase_transitions(folder, patient, after, until, is_stopped)
                runs = runs_of(folder / "recordings" / patient, number, number == stays[0][0])
                _remove([*runs, folder / "discharged" / str(number)])
            named = files_of(folder, patient)
            if chosen == stays:
                _remove(named)
            elif is_current:
                _remove([path for path in named if path.parent.name != "recordings"])
            for number, *_ in chosen:
                _erase_rows(history, number, user)
            history.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")
    except sqlite3.Error as error:
        raise PrecordiaError(f"{folder}: the erasure is not complete: {error}") from None


def _erase_transitions(folder: Path, patient: str, after: int, until: int, compact: bool) -> None:
    if (path := folder / "events.sqlite3").exists():
        with closing(sqlite3.connect(path, timeout=5, isolation_level=None)) as store:
            store.execute("PRAGMA secure_delete = ON")
            statement = "DELETE FROM transitions WHERE patient = ? AND number > ? AND number <= ?"
            store.execute(statement, (patient, after, until))
            if compact:  # This clears what earlier pruning left, but would hold up a live alarm.
                store.execute("VACUUM")


def _erase_rows(history: sqlite3.Connection, admission: int, user: str) -> None:
    tables = history.execute(
        "SELECT tables.name, sql LIKE '%WITHOUT ROWID%' FROM sqlite_schema AS tables"
        " JOIN pragma_table_info(tables.name) AS columns"
        " WHERE tables.type = 'table' AND columns.name = 'admission'"
    ).fetchall()
    for table, is_small in tables:
        some = f"rowid IN (SELECT rowid FROM {table} WHERE admission = ? LIMIT {_ROWS_AT_ONCE})"
        statement = f"DELETE FROM {table} WHERE {'admission = ?' if is_small else some}"
        while history.execute(statement, (admission,)).rowcount:
            history.commit()
            time.sleep(0.02)
    with history:
        history.execute("DELETE FROM admissions WHERE number = ?", (admission,))
        values = time.time(), user, f"admission {admission}"
        history.execute("INSERT INTO actions VALUES (?, ?, 'erase', NULL, ?)", values)


def _remove(paths: Sequence[Path]) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
