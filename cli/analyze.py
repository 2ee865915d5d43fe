"""`precordia analyze`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..stream.errors import PrecordiaError
from .common.options import MapOption, RateOption, parse_map

if TYPE_CHECKING:
    from ..models import Model
    from ..monitor.alarms.rules import AlarmLimits
    from ..monitor.config import Config
    from ..recordings.recording import Recording
    from ..recordings.stored.runs import RunFacts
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
            summary = write_results(
                recording,
                folder,
                settings,
                models,
                lambda done_s, bar=bar, progress=progress: progress.update(bar, completed=done_s),
                run_facts(paths[0]),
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
    facts: "RunFacts | None" = None,
) -> dict[str, Any]:
    """Analyse a recording into a folder, and return the contents of its summary.json.

    `facts` say whose it is, if it is a stored run.
    """
    from ..dashboards.report.content import ModelScore
    from ..dashboards.report.folder import result_folder
    from ..monitor.analysis.analyzer import Analyzer
    from ..monitor.history.collector import CollectorSettings
    from ..monitor.history.offline import analyse_into
    from ..monitor.history.reader import History
    from ..monitor.history.report import build_report
    from ..monitor.messages import UNKNOWN_START
    from ..monitor.names import topic_level

    patient, limits = _owner(facts, config) if facts and facts.patient else (None, config.alarms)
    id_, started_at = patient or topic_level(folder.name), recording.started_at or UNKNOWN_START
    # A stored run is shown on the ward's clock, and any other file on the clock that dated it.
    zone = config.zone if patient else recording.started_at and (started_at.tzinfo or config.zone)
    analyzer = Analyzer(
        id_, models=models, limits=limits, settings=config.analysis, started_at=started_at
    )
    with (
        result_folder(recording, folder) as results,
        TemporaryDirectory(dir=folder.parent, prefix=".history-") as scratch,
    ):

        def on_tick(tick: "Tick") -> None:
            results.add_tick(tick, analyzer.chest.motion_usable + analyzer.chest.sound_usable)
            on_progress(tick.now_s)

        analyzer.add_observer(on_tick)
        collecting = CollectorSettings(keeps_ecg=False, zone=zone or UTC)
        events = recording.events()
        for message in analyse_into(Path(scratch), events, analyzer, id_, started_at, collecting):
            results.add_message(message, analyzer.intervals.ensemble)
        scores = [
            ModelScore(model.name, model.evidence, model.threshold, result and result.overall_score)
            for model, result in ((s.model, s.result) for s in analyzer.screenings.screens)
            if set(model.channels) <= set(recording.channels)
        ]
        span = started_at.timestamp(), started_at.timestamp() + analyzer.signals.now_s
        with History.open(Path(scratch)) as history:
            report = build_report(history, history.stay(id_), span, zone, scores)
        name = patient or recording.name
        return results.finish(replace(report, patient=name, name=name))


def _owner(facts: "RunFacts", config: "Config") -> "tuple[str | None, AlarmLimits]":
    """A stored run's patient and limits. The first release stored no limits with a run."""
    from ..monitor.alarms.rules import AlarmLimits
    from ..monitor.names import checked_topic_level

    try:
        patient = checked_topic_level(facts.patient or "")
        if facts.limits is not None:
            return patient, AlarmLimits.model_validate(facts.limits)
    except ValueError:
        raise PrecordiaError(f"the run.json of {facts.patient!r} is damaged; delete it") from None
    configured = (each.alarms for each in config.patients if each.id == patient)
    return patient, next(configured, config.alarms)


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
