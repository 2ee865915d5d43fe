"""`precordia export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import (
    DEFAULT_CONFIG,
    ConfigOption,
    MapOption,
    RateOption,
    TogetherOption,
    parse_map,
)
from .common.printing import print_warnings
from .common.spans import AdmissionOption, DayOption, FromOption, ToOption, parse_span

if TYPE_CHECKING:
    from ..recordings import Recording


def export(
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[RECORDING]...", help="A stored run, or any recording."),
    ] = None,
    out: Annotated[
        Path, typer.Option(help="The EDF+ file to write, or a WFDB header (.hea).")
    ] = ...,  # pyright: ignore[reportArgumentType]  # Typer takes the dots to mean "required".
    rate: RateOption = None,
    mapping: MapOption = None,
    together: TogetherOption = False,
    patient: Annotated[
        str | None, typer.Option(metavar="ID", help="Export this patient's history instead.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    day: DayOption = None,
    start: FromOption = None,
    end: ToOption = None,
    admission: AdmissionOption = None,
) -> None:
    """Write a recording or a patient's history as EDF+ or WFDB, with its beats and alerts."""
    from ..recordings import open_recording

    if out.suffix.lower() == ".hea":
        out = out.with_suffix(".hea")  # WFDB's tools look for this suffix in lower case only.
    if (patient is None) == (not recordings):
        raise PrecordiaError("give a RECORDING or --patient, but not both")
    if patient is not None:
        from ..monitor.config.loading import read_config
        from ..monitor.history.export import stored_recording
        from ..monitor.history.reader import History

        if rate or mapping or together:
            raise PrecordiaError("--rate, --map and --together do not apply to --patient")
        settings = read_config(config)
        span = parse_span(start, end, day, settings.zone)
        with History.open(settings.storage.dir) as history:
            stay = history.stay_during(patient, span, admission)
            _write(stored_recording(history, stay, span), out)
        return
    assert recordings
    if any(option is not None for option in (day, start, end, admission)):
        raise PrecordiaError("--day, --from, --to and --admission apply only to --patient")
    if len(recordings) > 1 and not together:
        raise PrecordiaError("export takes one recording; add --together if these files are one")
    if out.exists() and any(path.exists() and path.samefile(out) for path in recordings):
        raise PrecordiaError(f"{out}: --out must not be the recording itself")
    _write(open_recording(recordings, rate, parse_map(mapping)), out)


def _write(recording: "Recording", out: Path) -> None:
    from ..monitor.storage.annotations import annotations_for, wfdb_marks
    from ..recordings.export.edf import write_edf
    from ..recordings.export.physionet import write_wfdb

    if out.suffix == ".hea":
        count = write_wfdb(recording, out, wfdb_marks)
    else:
        count = write_edf(recording, out, lambda events: annotations_for(recording, events))
        if out.suffix.lower() != ".edf":
            print_warnings([f"{out} is EDF+ despite its name; a name in .hea gives WFDB instead"])
    print_warnings(recording.warnings)
    print(f"{out}: {', '.join(recording.channels)}, {count} annotations")
