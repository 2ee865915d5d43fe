"""`precordia erase`."""

import sys
from datetime import datetime
from typing import Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import DEFAULT_CONFIG, ConfigOption
from .common.spans import AdmissionOption


def erase(
    patient: Annotated[str, typer.Argument(metavar="PATIENT", help="The patient's id.")],
    config: ConfigOption = DEFAULT_CONFIG,
    admission: AdmissionOption = None,
    every: Annotated[bool, typer.Option("--all", help="Every admission of the id.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Erase a person's history, alerts, recordings, examinations and baseline, for good."""
    from ..monitor.config import load_config
    from ..monitor.history.reader import History
    from ..monitor.storage import erasure

    if every and admission is not None:
        raise PrecordiaError("give --admission or --all, but not both")
    settings = load_config(config)
    folder = settings.storage.dir
    with History.open(folder) as history:
        stays = history.stays(patient)
        if admission is not None or not (stays or erasure.files_of(folder, patient)):
            stays = [history.stay(patient, admission)]
    for stay in stays:
        span = (datetime.fromtimestamp(at, settings.zone) for at in (stay.began_at, stay.ended_at))
        dates = " to ".join(f"{moment:%Y-%m-%d %H:%M}" for moment in span)
        print(f"Admission {stay.number}: {stay.name or patient}, {dates}")
    if len(stays) > 1 and not every:
        raise PrecordiaError(f"{patient} may have been several people; add --admission or --all")
    if not yes and not (sys.stdin.isatty() and typer.confirm(f"Erase {patient} for good?")):
        raise PrecordiaError("nothing was erased; confirm it, or add --yes")
    erasure.erase(folder, patient, [stay.number for stay in stays], user="command line")
    print(f"{patient}: erased from {folder}. Backups, exports and other systems are not touched.")
