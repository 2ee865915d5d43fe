"""Erasing everything that a storage folder holds of one person."""

import shutil
import sqlite3
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from ...recordings.stored.runs import runs_of
from ...stream.errors import PrecordiaError
from .baselines import BaselineStore
from .database import connect
from .events import lock_folder

# Rows are deleted in batches with a pause between, in which a running monitor can write.
_ROWS_AT_ONCE, _PAUSE_S = 2000, 0.02
_NO_LIMIT = 2**62


class _Stay(NamedTuple):
    """An admission, and the numbers between which its alert transitions lie."""

    number: int
    discharged_at: float | None
    after_transition: int
    last_transition: int


def files_of(folder: Path, patient: str) -> list[Path]:
    """The files and folders that are named after a patient's id."""
    baseline = BaselineStore(folder / "baselines").path(patient)  # This refuses a path as an id.
    paths = [baseline, folder / "checkpoints" / baseline.name]
    if patient.strip("."):  # An id of only dots would name a folder that holds other people.
        paths += [folder / "recordings" / patient, folder / "examinations" / patient]
    return [path for path in paths if path.exists()]


def erase(folder: Path, patient: str, admissions: Sequence[int], user: str) -> None:
    """Erase some of the admissions under an id. A running monitor must have discharged them.

    The admission itself goes last, so an erasure that is interrupted can be run again.
    """
    try:
        with ExitStack() as stack:
            history = stack.enter_context(closing(connect(folder)))
            stays = _stays_of(history, patient)
            chosen = [stay for stay in stays if stay.number in admissions]
            is_current = any(stay.discharged_at is None for stay in chosen)
            try:
                stack.enter_context(closing(lock_folder(folder)))
                is_stopped = True
            except PrecordiaError:
                is_stopped = False
            if is_current and not is_stopped:
                raise PrecordiaError(
                    f"{patient} is being monitored; discharge them first, or stop the monitor"
                )
            for stay in chosen:
                _erase_transitions(folder, patient, stay, compact=is_stopped)
                runs = runs_of(folder / "recordings" / patient, stay.number, stay == stays[0])
                _remove([*runs, folder / "discharged" / str(stay.number)])
            named = files_of(folder, patient)
            if chosen == stays:
                _remove(named)
            elif is_current:
                _remove([path for path in named if path.parent.name != "recordings"])
            for stay in chosen:
                _erase_rows(history, stay.number, user)
            history.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")
    except sqlite3.Error as error:
        raise PrecordiaError(f"{folder}: the erasure is not complete: {error}") from None


def _stays_of(history: sqlite3.Connection, patient: str) -> list[_Stay]:
    rows = history.execute(
        "SELECT number, discharged_at, after_transition,"
        " lead(after_transition, 1, ?) OVER (ORDER BY number)"
        " FROM admissions WHERE patient = ? ORDER BY number",
        (_NO_LIMIT, patient),
    )
    return [_Stay(*row) for row in rows]


def _erase_transitions(folder: Path, patient: str, stay: _Stay, compact: bool) -> None:
    if (path := folder / "events.sqlite3").exists():
        with closing(sqlite3.connect(path, timeout=5, isolation_level=None)) as store:
            store.execute("PRAGMA secure_delete = ON")
            statement = "DELETE FROM transitions WHERE patient = ? AND number > ? AND number <= ?"
            store.execute(statement, (patient, stay.after_transition, stay.last_transition))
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
            time.sleep(_PAUSE_S)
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
