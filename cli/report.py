"""`precordia report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import DEFAULT_CONFIG, ConfigOption
from .common.spans import AdmissionOption, DayOption, FromOption, ToOption, parse_span

if TYPE_CHECKING:
    from ..dashboards.report.content import ModelScore
    from ..monitor.config import Config


def report(
    patient: Annotated[str, typer.Argument(metavar="PATIENT", help="The patient's id.")],
    out: Annotated[Path, typer.Option(help="The folder for report.html and summary.json.")],
    config: ConfigOption = DEFAULT_CONFIG,
    day: DayOption = None,
    start: FromOption = None,
    end: ToOption = None,
    admission: AdmissionOption = None,
) -> None:
    """Report on a patient's day, on a span of time, or on their whole admission."""
    from ..dashboards.report.findings import found
    from ..dashboards.report.page import write_report
    from ..monitor.config.loading import read_config
    from ..monitor.history.reader import History
    from ..monitor.history.report import patient_report

    settings = read_config(config)
    span = parse_span(start, end, day, settings.zone)
    with History.open(settings.storage.dir) as history:
        stay = history.stay_during(patient, span, admission)
        content = patient_report(history, stay, span, settings.zone, _models(settings))
    write_report(content, out)
    print(
        f"{out / 'report.html'}: {patient}, admission {stay.number}, {content.clock.whole_span()}"
    )
    for finding in found(content):
        print(finding.text)


def _models(config: "Config") -> "list[ModelScore]":
    """The configured models' cards. Their networks are not needed, and are slow to load."""
    from ..dashboards.report.content import ModelScore
    from ..models.bundle import find_bundle, read_card, shipped_models
    from ..models.model import model_name

    models = []
    for each in shipped_models() if config.analysis.models is None else config.analysis.models:
        try:
            card = read_card(folder := find_bundle(each))
            models.append(ModelScore(model_name(folder), card.evidence, card.threshold, None))
        except PrecordiaError as error:
            print(f"warning: a model's score is left out: {error}", file=sys.stderr)
    return models
