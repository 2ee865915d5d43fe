"""`precordia evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ..stream.errors import PrecordiaError
from .common import training_options as shared
from .common.options import MapOption, RateOption, parse_map

_FOR_RECIPES = (
    "settings",
    "negative",
    "split",
    "folds",
    "threshold_folds",
    "specificity",
    "cluster",
)


def evaluate(
    context: typer.Context,
    target: Annotated[str, typer.Argument(metavar="MODEL_OR_RECIPE")],
    manifests: shared.Manifests,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="The label column, if not the one on the card."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write report.html and scores.json to this folder.")
    ] = None,
    subject_label: shared.SubjectLabel = None,
    negative: shared.Negative = None,
    settings: shared.Settings = None,
    split: shared.SplitName = "subjects",
    folds: shared.Folds = 5,
    threshold_folds: shared.ThresholdFolds = 3,
    specificity: shared.Specificity = None,
    windows_per_subject: shared.WindowsPerSubject = 100,
    shuffle_labels: Annotated[
        bool, typer.Option("--shuffle-labels", help="A control: AUC should fall to chance.")
    ] = False,
    seed: shared.Seed = 0,
    cache: shared.CacheFolder = shared.CACHE,
    cluster: shared.Cluster = None,
    rate: RateOption = None,
    mapping: MapOption = None,
) -> None:
    """Score a shipped model or a bundle on labelled recordings, or cross-validate a recipe."""
    from ..models import load_model
    from ..models.bundle import CARD, check_writable
    from ..models.recipes import RECIPES, make_recipe
    from ..training.cache import Cache
    from ..training.executor import spreading
    from ..training.features import Workshop
    from ..training.manifest import Columns, cohort_to_score, cohort_to_train, read_manifests
    from ..training.recordings import RecordingFiles
    from ..training.report import write_evaluation
    from ..training.runs import cross_validate, score_model
    from ..training.splits import Split
    from ..training.validation import Plan
    from .common.training_output import progress, require_training_libraries, show_scores

    model = None if target in RECIPES else load_model(target)
    if model:
        _refuse_training_options(context, target)
        label = label or [model.card.label]
    elif not label:
        raise PrecordiaError(f"--label is needed to cross-validate {target}")
    if out:
        check_writable(out)
        if (out / CARD).exists():
            raise PrecordiaError(f"{out}: a bundle, whose own report would be lost; choose another")
    tables = read_manifests(manifests, Columns(label, subject_label or ()))
    entries = [entry for table in tables for entry in table]
    if model:
        cohort = cohort_to_score(entries, label[0], model.card.classes)
    else:
        cohort = cohort_to_train(entries, label[0], negative)
    if shuffle_labels:
        cohort = cohort.shuffled(seed)
    workshop = Workshop(RecordingFiles(rate, parse_map(mapping)), Cache(cache), progress)
    if model:
        scores, warnings = score_model(model, cohort, windows_per_subject, workshop)
    else:
        recipe = make_recipe(target, shared.parse_settings(settings))
        plan = Plan(
            Split(split), folds, threshold_folds, specificity, None, windows_per_subject, seed
        )
        require_training_libraries()
        with spreading(cluster) as spread:
            workshop = replace(workshop, spread=spread)
            scores, warnings = cross_validate(recipe, cohort, plan, workshop)
    if shuffle_labels:
        warnings.insert(0, "The labels were shuffled between subjects.")
    show_scores(scores, warnings)
    if out:
        title = f"{model.name if model else target} on {cohort.label}"
        print(write_evaluation(out, title, cohort.classes, scores, warnings))


def _refuse_training_options(context: typer.Context, target: str) -> None:
    for option in context.command.params:
        if option.name in _FOR_RECIPES and context.params[option.name] not in (option.default, ()):
            raise PrecordiaError(
                f"{option.opts[0]} is for a recipe, but {target} is a trained model"
            )
