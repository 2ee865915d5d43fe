"""Analyses a whole recording into a folder of results, for the command line and for notebooks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from tempfile import TemporaryDirectory

from ..dashboards.report.content import ModelScore, Report
from ..dashboards.report.folder import result_folder
from ..models import Model
from ..recordings.recording import Recording
from ..recordings.stored.runs import RunFacts
from ..stream.errors import PrecordiaError
from ..stream.tick import Tick
from .alarms.rules import AlarmLimits
from .analysis.analyzer import Analyzer
from .analysis.screening import Screen
from .config import Config
from .history.collector import CollectorSettings
from .history.offline import analyse_into
from .history.reader import History
from .history.report import build_report
from .messages import UNKNOWN_START
from .names import checked_topic_level, topic_level


def write_results(
    recording: Recording,
    folder: Path,
    config: Config,
    models: Sequence[Model],
    on_progress: Callable[[float], object],
    facts: RunFacts | None = None,
) -> Report:
    """Analyse a recording into a folder, and return what its report shows.

    `facts` say whose it is, if it is a stored run.
    """
    patient, limits = _owner(facts, config) if facts and facts.patient else (None, config.alarms)
    id_, started_at = patient or topic_level(folder.name), recording.started_at or UNKNOWN_START
    # A stored run is shown on the ward's clock, and any other file on the clock that dated it.
    zone = config.zone if patient else _zone_of(recording, config)
    analyzer = Analyzer(
        id_, models=models, limits=limits, settings=config.analysis, started_at=started_at
    )
    with (
        result_folder(recording, folder) as results,
        TemporaryDirectory(dir=folder.parent, prefix=".history-") as scratch,
    ):

        def on_tick(tick: Tick) -> None:
            results.add_tick(tick, analyzer.chest.motion_usable + analyzer.chest.sound_usable)
            on_progress(tick.now_s)

        analyzer.add_observer(on_tick)
        collecting = CollectorSettings(keeps_ecg=False, zone=zone or UTC)
        events = recording.events()
        for message in analyse_into(Path(scratch), events, analyzer, id_, started_at, collecting):
            results.add_message(message, analyzer.intervals.ensemble)
        scores = [
            _overall_score(screen)
            for screen in analyzer.screenings.screens
            if set(screen.model.channels) <= set(recording.channels)
        ]
        span = started_at.timestamp(), started_at.timestamp() + analyzer.signals.now_s
        with History.open(Path(scratch)) as history:
            report = build_report(history, history.stay(id_), span, zone, scores)
        name = patient or recording.name
        return results.finish(replace(report, patient=name, name=name))


def _zone_of(recording: Recording, config: Config) -> tzinfo | None:
    """None for a recording with no date, whose report shows the time since its start instead."""
    if recording.started_at is None:
        return None
    return recording.started_at.tzinfo or config.zone


def _overall_score(screen: Screen) -> ModelScore:
    model, score = screen.model, screen.result.overall_score if screen.result else None
    return ModelScore(model.name, model.evidence, model.threshold, score)


def _owner(facts: RunFacts, config: Config) -> tuple[str | None, AlarmLimits]:
    """A stored run's patient and limits. The first release stored no limits with a run."""
    try:
        patient = checked_topic_level(facts.patient or "")
        if facts.limits is not None:
            return patient, AlarmLimits.model_validate(facts.limits)
    except ValueError:
        raise PrecordiaError(f"the run.json of {facts.patient!r} is damaged; delete it") from None
    configured = (each.alarms for each in config.patients if each.id == patient)
    return patient, next(configured, config.alarms)
