"""The runs in a patient's folder, and the file in each that says whose it is."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..files import atomic_write
from .segments import runs_in, segments_in

_FACTS_NAME = "run.json"


class RunFacts(NamedTuple):
    """Whose run it is. What was not stored is None."""

    patient: str | None = None
    limits: dict[str, Any] | None = None  # the latest alarm limits
    admission: int | None = None


def write_facts(run: Path, facts: RunFacts) -> None:
    with atomic_write(run / _FACTS_NAME) as file:
        file.write(json.dumps(facts._asdict()).encode())


def run_facts(path: Path) -> RunFacts:
    """The facts of a segment, a run, or a patient's folder that holds one run.

    Any other recording has none.
    """
    run = path.resolve()
    with suppress(OSError):
        run = run.parent if run.is_file() else next(iter(runs_in(run)), run)
        if not segments_in(run) or (path.is_file() and path.resolve() not in segments_in(run)):
            return RunFacts()
    with suppress(OSError, ValueError, RecursionError):
        match json.loads((run / _FACTS_NAME).read_bytes()):
            case {"patient": str(patient), "limits": dict(limits), "admission": int(admission)}:
                return RunFacts(patient, limits, admission)
    return RunFacts(run.parent.name if run.parent.parent.name == "recordings" else None)


def runs_of(folder: Path, admission: int, is_first: bool) -> list[Path]:
    """An admission's runs in a patient's folder. Those that name none are the first admission's."""
    owners = (admission, None) if is_first else (admission,)
    runs = runs_in(folder) if folder.is_dir() else []
    return [run for run in runs if run_facts(run).admission in owners]


def delete_segment(path: Path) -> None:
    """Delete a segment, and its run if nothing else is left of that."""
    path.unlink(missing_ok=True)
    with suppress(OSError):  # The folder stays if a user has put something in it.
        if not segments_in(path.parent):
            (path.parent / _FACTS_NAME).unlink(missing_ok=True)
            path.parent.rmdir()
