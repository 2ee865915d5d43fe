"""Analysing one recording into one folder."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...models import Model
from ...monitor.analysis.analyzer import Analyzer
from ...monitor.analysis.offline import analyse
from ...monitor.config import Config
from ...monitor.names import topic_level
from ...recordings.recording import Recording
from .beats import BeatsCsv
from .collector import ReportNotes
from .summary import Summary


def write_results(
    recording: Recording,
    folder: Path,
    config: Config,
    models: Sequence[Model],
    on_progress: Callable[[float], object],
) -> dict[str, Any]:
    """Write a recording's files, and return its summary. A failure leaves older results whole."""
    analyzer = Analyzer(
        topic_level(folder.name),
        models=models,
        limits=config.alarms,
        settings=config.analysis,
        started_at=recording.started_at,
    )
    analyzer.add_observer(lambda tick: on_progress(tick.now_s))
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder.parent, prefix=".unfinished-") as scratch:
        summary = _write_files(recording, analyzer, Path(scratch))
        folder.mkdir(exist_ok=True)
        for path in Path(scratch).iterdir():
            path.replace(folder / path.name)
    return summary


def _write_files(recording: Recording, analyzer: Analyzer, folder: Path) -> dict[str, Any]:
    summary, report = Summary(), ReportNotes(analyzer)
    with (
        (folder / "beats.csv").open("w", encoding="utf-8") as beats_file,
        (folder / "messages.jsonl").open("w", encoding="utf-8") as messages_file,
    ):
        beats = BeatsCsv(beats_file)
        analyzer.add_observer(beats.note_verdicts)
        for message in analyse(recording.events(), analyzer):
            line = f'{{"topic":{json.dumps(message.topic)},"payload":{message.to_json()}}}\n'
            messages_file.write(line)
            summary.add(message)
            report.add(message)
            if message.subject == "beats":
                beats.add(message.payload["offset_s"], message.payload.get("rr_s"))
        beats.finish()
    figures = summary.figures(analyzer)
    (folder / "summary.json").write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")
    page = report.html(recording, figures)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return figures
