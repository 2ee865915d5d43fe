"""`precordia evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from ..stream.errors import PrecordiaError
from .common import training as shared
from .common.options import MapOption, RateOption

# These options are refused with a trained model, which would ignore them.
_FOR_RECIPES = "settings", "negative", "split", "folds", "threshold_folds", "specificity", "cluster"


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
    new_site: Annotated[
        bool,
        typer.Option(
            "--new-site", help="The bundle never saw these sites: let the scores set its evidence."
        ),
    ] = False,
    seed: shared.Seed = 0,
    cache: shared.CacheFolder = shared.CACHE,
    cluster: shared.Cluster = None,
    rate: RateOption = None,
    mapping: MapOption = None,
) -> None:
    """Score a shipped model or a bundle on labelled recordings, or cross-validate a recipe."""
    from ..models import load_model, shipped_models
    from ..models.bundle import CARD, SHIPPED, check_writable, find_bundle, write_card
    from ..models.recipes import RECIPES, make_recipe
    from ..training.manifest import LabelColumns, cohort_to_score, cohort_to_train, read_manifests
    from ..training.report import write_card_report, write_evaluation
    from ..training.runs import (
        Evaluation,
        cross_validate,
        score_model,
        training_sites,
        with_held_out,
    )
    from ..training.validation import Split, TrainingPlan

    # `murmur` names both a recipe and a shipped model. Only the recipe needs a label.
    is_recipe = target in RECIPES and (label or target not in shipped_models())
    model = None if is_recipe else load_model(target)
    if model:
        _refuse_training_options(context, target)
        label = label or [model.card.label]
    elif not label:
        raise PrecordiaError(f"--label is needed to cross-validate {target}")
    if out:
        check_writable(out)
        if (out / CARD).exists():
            raise PrecordiaError(f"{out}: a bundle, whose own report would be lost; choose another")
    tables = read_manifests(manifests, LabelColumns(label, subject_label or ()))
    entries = [entry for table in tables for entry in table]
    if model:
        cohort = cohort_to_score(entries, label[0], model.card.classes)
    else:
        cohort = cohort_to_train(entries, label[0], negative)
    if new_site:
        if not model or shuffle_labels or find_bundle(target).resolve().parent == SHIPPED.resolve():
            raise PrecordiaError("--new-site is for a bundle of your own, with its true labels")
        if sites := training_sites(model.card, cohort):
            raise PrecordiaError(f"--new-site: {target} was trained on site {', '.join(sites)}")
        check_writable(find_bundle(target))
    if shuffle_labels:
        cohort = cohort.shuffled(seed)
    recipe = model.recipe if model else make_recipe(target, shared.parse_settings(settings))
    plan = TrainingPlan(
        Split(split), folds, threshold_folds, specificity, None, windows_per_subject, seed
    )
    with shared.training_context(cache, cluster, rate, mapping) as training:
        if model:
            scores, warnings = score_model(model, cohort, windows_per_subject, training)
        else:
            shared.require_training_libraries()
            scores, warnings = cross_validate(recipe, cohort, plan, training)
    if shuffle_labels:
        warnings.insert(0, "The labels were shuffled between subjects.")
    shared.show_scores(scores, warnings)
    if new_site and model:
        card = with_held_out(model.card, Evaluation(scores, warnings), cohort)
        write_card(find_bundle(target), card)
        print(f"{target}: {card.evidence}; see {write_card_report(find_bundle(target), card)}")
    if out:
        title = f"{model.name if model else target} on {cohort.label}"
        print(write_evaluation(out, title, cohort.classes, scores, warnings))


def _refuse_training_options(context: typer.Context, target: str) -> None:
    for option in context.command.params:
        if option.name in _FOR_RECIPES and context.params[option.name] not in (option.default, ()):
            raise PrecordiaError(
                f"{option.opts[0]} is for a recipe, but {target} is a trained model"
            )
