"""`precordia analyze`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .common.options import MapOption, RateOption, TogetherOption, parse_map
from .common.printing import print_warnings


def analyze(
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...")],
    out: Annotated[Path, typer.Option(help="Results go to OUT/<file stem>/.")],
    rate: RateOption = None,
    mapping: MapOption = None,
    together: TogetherOption = False,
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
    from ..monitor.results import write_results
    from ..recordings import open_recording
    from ..recordings.stored.runs import run_facts

    settings = load_config(config) if config else Config()
    groups = [recordings] if together else [[path] for path in recordings]
    opened = [open_recording(paths, rate, parse_map(mapping)) for paths in groups]
    models = settings.analysis.load_models()
    console = Console(stderr=True)
    names = distinct(recording.name.strip(". ") or "recording" for recording in opened)
    for paths, recording, name in zip(groups, opened, names, strict=True):
        folder = out / name
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            bar = progress.add_task(escape(recording.name), total=recording.duration_s)
            report = write_results(
                recording,
                folder,
                settings,
                models,
                lambda done_s, bar=bar, progress=progress: progress.update(bar, completed=done_s),
                run_facts(paths[0]),
            )
        print_warnings(recording.warnings)
        print(f"{folder}: {_summary_line(report.summary)}")


def _summary_line(summary: dict[str, Any]) -> str:
    from ..dashboards.wording import EVIDENCE, RESEARCH_HEADING, finding

    parts = [f"{summary['duration_s']:.0f} s"]
    # Heart sound gives a rate without counting beats, and 0 would read as a standstill.
    if summary["beats"] or summary["mean_heart_rate_bpm"] is None:
        parts.append(f"{summary['beats']} beats")
    if summary["mean_heart_rate_bpm"] is not None:
        parts.append(f"{summary['mean_heart_rate_bpm']:.0f} bpm")
    for name, result in summary["screening"].items():
        evidence, _ = EVIDENCE[result["evidence"]]
        if result["evidence"] == "exploratory":
            evidence += f", {RESEARCH_HEADING}"
        parts.append(f"{name} score {result['score']:.2f} ({evidence.lower()})")
    parts += [f"{count} × {kind}" for kind, count in summary["alerts"].items()]
    findings = (finding(name, each["positive"]) for name, each in summary["screening"].items())
    sentences = [f"{words}." for words in findings if words] + [summary.get("note")]
    return ". ".join(filter(None, [", ".join(parts), " ".join(filter(None, sentences))]))
