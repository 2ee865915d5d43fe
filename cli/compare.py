"""`precordia compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import MapOption, RateOption, parse_map
from .common.printing import print_warnings

if TYPE_CHECKING:
    from ..recordings.recording import Recording
    from ..stream.intervals.comparison import RecordingIntervals

# Two stems of this length fit in a file name of 255 bytes, even at four bytes a character.
_LONGEST_STEM = 25


def compare(
    before: Annotated[Path, typer.Argument(metavar="A", help="The recording made before.")],
    after: Annotated[Path, typer.Argument(metavar="B", help="The recording made after.")],
    out: Annotated[
        Path, typer.Option(help="The plot: an .svg file, or a folder for A-vs-B.svg.")
    ] = Path(),
    rate: RateOption = None,
    mapping: MapOption = None,
) -> None:
    """Print and plot how the cardiac time intervals differ between two resting recordings."""
    from ..dashboards.report.comparison import Comparison
    from ..recordings import open_recording

    paths = before, after
    recordings = [open_recording(path, rate, parse_map(mapping)) for path in paths]
    plot = _plot_path(out, recordings)
    old = _measure(before, recordings[0], None)
    new = _measure(after, recordings[1], old)
    names = [path.name if before.name != after.name else str(path) for path in paths]
    comparison = Comparison((names[0], old), (names[1], new))
    print(comparison.text())
    plot.parent.mkdir(parents=True, exist_ok=True)
    plot.write_text(comparison.svg(), encoding="utf-8")
    print(f"Plot: {typer.format_filename(plot)}")


def _plot_path(out: Path, recordings: "list[Recording]") -> Path:
    if out.is_dir() or not (out.suffix or out.exists()):
        return out / ("-vs-".join(each.name[:_LONGEST_STEM] for each in recordings) + ".svg")
    if out.suffix.lower() != ".svg":
        raise typer.BadParameter(f"{out} should end in .svg, or be a folder.", param_hint="--out")
    return out


def _measure(
    path: Path, recording: "Recording", reference: "RecordingIntervals | None"
) -> "RecordingIntervals":
    from rich.console import Console
    from rich.text import Text

    from ..monitor.analysis.offline import measure_intervals

    if missing := [channel for channel in ("ecg", "acc_z") if channel not in recording.channels]:
        raise PrecordiaError(
            f"{path}: time intervals need ecg and acc_z, and it has no {' or '.join(missing)};"
            " --map CHANNEL=COLUMN names a column"
        )
    try:
        with Console(stderr=True).status(Text(f"Measuring {recording.name}")):
            return measure_intervals(recording.events(), reference)
    except PrecordiaError as error:
        cause = str(error)  # A reader's errors already name the file.
        raise PrecordiaError(cause if path.name in cause else f"{path}: {cause}") from None
    finally:
        print_warnings(recording.warnings)
