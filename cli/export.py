"""`precordia export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import MapOption, RateOption, parse_map


def export(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="A stored run, or any recording.")
    ],
    out: Annotated[Path, typer.Option(help="The EDF+ file to write, or a WFDB header (.hea).")],
    rate: RateOption = None,
    mapping: MapOption = None,
    together: Annotated[
        bool, typer.Option("--together", help="The files are one recording.")
    ] = False,
) -> None:
    """Write a recording as EDF+ or WFDB, with its beats and alerts as annotations."""
    from ..monitor.storage.annotations import annotations_for, wfdb_marks
    from ..recordings import open_recording
    from ..recordings.export.edf import write_edf
    from ..recordings.export.physionet import write_wfdb

    if len(recordings) > 1 and not together:
        raise PrecordiaError("export takes one recording; add --together if these files are one")
    if out.exists() and any(path.exists() and path.samefile(out) for path in recordings):
        raise PrecordiaError(f"{out}: --out must not be the recording itself")
    recording = open_recording(recordings, rate, parse_map(mapping))
    if out.suffix == ".hea":
        count = write_wfdb(recording, out, wfdb_marks)
    else:
        count = write_edf(recording, out, lambda events: annotations_for(recording, events))
    for warning in recording.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"{out}: {', '.join(recording.channels)}, {count} annotations")
