"""`precordia train`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..stream.errors import PrecordiaError
from .common import training as shared
from .common.options import MapOption, RateOption

if TYPE_CHECKING:
    from ..training.cohort import Entry

Texts = list[str] | None


def train(
    recipe: Annotated[str, typer.Argument(metavar="RECIPE")],
    manifests: shared.Manifests,
    label: shared.Label,
    out: Annotated[Path, typer.Option(metavar="BUNDLE", help="The folder, which names the model.")],
    subject_label: shared.SubjectLabel = None,
    negative: shared.Negative = None,
    settings: shared.Settings = None,
    split: shared.SplitName = "subjects",
    folds: shared.Folds = 5,
    hold_out: Annotated[
        str | None,
        typer.Option(metavar="SITE", help="Only test on this site: it decides evidence."),
    ] = None,
    threshold_folds: shared.ThresholdFolds = 3,
    specificity: shared.Specificity = None,
    threshold_site: Annotated[
        Texts, typer.Option(metavar="SITE", help="Set the threshold on these sites' people alone.")
    ] = None,
    windows_per_subject: shared.WindowsPerSubject = 100,
    seed: shared.Seed = 0,
    credit: Annotated[Texts, typer.Option(help="Whose data it is; once per manifest.")] = None,
    licence: Annotated[Texts, typer.Option(help="The data's licence; once per manifest.")] = None,
    variants_tried: Annotated[
        int, typer.Option(min=1, help="For the card: how many you compared to pick this one.")
    ] = 1,
    note: Annotated[Texts, typer.Option(help="A remark for the card.")] = None,
    cache: shared.CacheFolder = shared.CACHE,
    cluster: shared.Cluster = None,
    rate: RateOption = None,
    mapping: MapOption = None,
) -> None:
    """Train a recipe on labelled recordings, score it, and write a bundle with its report."""
    from ..models.bundle import check_writable, write_bundle
    from ..training.manifest import LabelColumns, cohort_to_train, read_manifests
    from ..training.report import write_card_report
    from ..training.runs import train_model
    from ..training.validation import Split, TrainingPlan

    tables = read_manifests(manifests, LabelColumns(label, subject_label or ()))
    cohort = cohort_to_train([entry for table in tables for entry in table], label[0], negative)
    data = _describe_data(manifests, tables, {"credit": credit, "licence": licence})
    plan = TrainingPlan(
        Split(split),
        folds,
        threshold_folds,
        specificity,
        hold_out,
        windows_per_subject,
        seed,
        tuple(threshold_site or ()),
    )
    parameters = shared.parse_settings(settings)
    check_writable(out)
    shared.require_training_libraries()
    with shared.training_context(cache, cluster, rate, mapping) as context:
        card, network = train_model(recipe, parameters, cohort, plan, context)
    training = card.training | {"variants_tried": variants_tried}
    card = card.model_copy(update={"data": data, "notes": note or [], "training": training})
    write_bundle(out, card, network)
    report = write_card_report(out, card)
    shared.show_scores(card.scores, card.warnings)
    print(f"{out}: {card.evidence}, threshold {card.threshold:.2f}; see {report}")


def _describe_data(
    manifests: Sequence[Path], tables: "Sequence[Sequence[Entry]]", texts: dict[str, Texts]
) -> list[dict[str, Any]]:
    """Describe each manifest for the card, without any subject's name or any absolute path."""
    data: list[dict[str, Any]] = [
        {
            "manifest": f"{path.resolve().parent.name}/{path.name}",
            "recordings": len(entries),
            "subjects": len({entry.subject for entry in entries}),
            "sites": sorted({entry.site for entry in entries}),
        }
        for path, entries in zip(manifests, tables, strict=True)
    ]
    for key, given in texts.items():
        if given and len(given) not in (1, len(data)):
            raise PrecordiaError(f"--{key}: give it once, or once for each of the manifests")
        for index, described in enumerate(data):
            described[key] = given[index % len(given)] if given else "not stated"
    return data
