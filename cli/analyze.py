"""`precordia analyze`."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common.options import MapOption, RateOption, parse_map

if TYPE_CHECKING:
    from ..models import Model
    from ..monitor.config import Config
    from ..recordings.recording import Recording
    from ..stream.tick import Tick


def analyze(
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...")],
    out: Annotated[Path, typer.Option(help="Results go to OUT/<file stem>/.")],
    rate: RateOption = None,
    mapping: MapOption = None,
    together: Annotated[
        bool, typer.Option("--together", help="The files are one recording.")
    ] = False,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="Take [analysis] and [alarms] from here.")
    ] = None,
) -> None:
    """Analyse recordings at full speed, exactly as the monitor would live."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    from ..monitor.config import Config, load_config
    from ..monitor.names import distinct
    from ..recordings import open_recording

    settings = load_config(config) if config else Config()
    groups = [recordings] if together else [[path] for path in recordings]
    opened = [open_recording(paths, rate, parse_map(mapping)) for paths in groups]
    models = settings.analysis.load_models()
    console = Console(stderr=True)
    names = distinct(recording.name.strip(". ") or "recording" for recording in opened)
    for recording, name in zip(opened, names, strict=True):
        folder = out / name
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            bar = progress.add_task(escape(recording.name), total=recording.duration_s)
            summary = write_results(
                recording,
                folder,
                settings,
                models,
                lambda done_s, bar=bar, progress=progress: progress.update(bar, completed=done_s),
            )
        for warning in recording.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        print(f"{folder}: {_summary_line(summary)}")


def write_results(
    recording: "Recording",
    folder: Path,
    config: "Config",
    models: "Sequence[Model]",
    on_progress: Callable[[float], object],
) -> dict[str, Any]:
    """Analyse a recording into a folder, and return the contents of its summary.json."""
    from ..dashboards.report.folder import result_folder
    from ..dashboards.report.summary import ModelScore
    from ..monitor.analysis.analyzer import Analyzer
    from ..monitor.analysis.offline import analyse
    from ..monitor.names import topic_level

    analyzer = Analyzer(
        topic_level(folder.name),
        models=models,
        limits=config.alarms,
        settings=config.analysis,
        started_at=recording.started_at,
    )
    with result_folder(recording, folder) as results:

        def on_tick(tick: "Tick") -> None:
            usable_sensors = analyzer.chest.motion_usable + analyzer.chest.sound_usable
            results.add_tick(tick, analyzer.alarms.snapshot(), usable_sensors)
            on_progress(tick.now_s)

        analyzer.add_observer(on_tick)
        for message in analyse(recording.events(), analyzer):
            results.add_message(message, analyzer.intervals.ensemble)
        scores = [
            ModelScore(model.name, model.evidence, model.threshold, result and result.overall_score)
            for model, result in ((s.model, s.result) for s in analyzer.screenings.screens)
            if set(model.channels) <= set(recording.channels)
        ]
        return results.finish(analyzer.inputs.latest_s, analyzer.heart.rhythm.af_burden, scores)


def _summary_line(summary: dict[str, Any]) -> str:
    from ..dashboards.wording import EVIDENCE

    parts = [f"{summary['duration_s']:.0f} s", f"{summary['beats']} beats"]
    if summary["mean_heart_rate_bpm"] is not None:
        parts.append(f"{summary['mean_heart_rate_bpm']:.0f} bpm")
    for name, result in summary["screening"].items():
        evidence, _ = EVIDENCE[result["evidence"]]
        parts.append(f"{name} score {result['score']:.2f} ({evidence.lower()})")
    parts += [f"{count} × {kind}" for kind, count in summary["alerts"].items()]
    return ", ".join(parts) + (f". {summary['note']}" if "note" in summary else "")
