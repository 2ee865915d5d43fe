"""Training a bundle, cross-validating a recipe, and scoring a trained model."""

from dataclasses import asdict
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import __version__
from ..models.bundle import Card, checksum
from ..models.model import Model
from ..models.recipes import make_recipe
from ..models.recipes.recipe import Recipe
from ..models.runner import Runner
from ..stream.errors import PrecordiaError
from ..stream.events import Samples
from .cohort import Cohort, name_key
from .features import TrainingContext, Windows, extract_windows
from .fitting.examples import Fitted
from .formatting import headline
from .scoring import Predictions, summarise, validity_warnings
from .validation import CrossValidation, Split, TrainingPlan

# A model's evidence is `cross_site` if the lower 95% bound on the held-out site's AUC exceeds this.
_CROSS_SITE_AUC = 0.7
_EXPORT_TOLERANCE = 1e-3
_EXPORT_WINDOWS = 200

Parameters = dict[str, Any]


class Evaluation(NamedTuple):
    scores: dict[str, Any]  # The keys name the method, such as `cross_validation` or `held_out`.
    warnings: list[str]


def train_model(
    name: str, parameters: Parameters, cohort: Cohort, plan: TrainingPlan, context: TrainingContext
) -> tuple[Card, bytes]:
    """Cross-validate a recipe, fit it to all but the held-out site, and export it."""
    recipe = make_recipe(name, parameters)
    if plan.split is Split.SEGMENTS:
        raise PrecordiaError("--split segments leaks, so it is for `evaluate` and never for a card")
    validation = CrossValidation(recipe, cohort, plan, context)
    windows, predictions = validation.windows, validation.out_of_fold()
    scores, warnings = _evaluate(validation, predictions)
    threshold = validation.threshold(predictions)
    # The loop has one step, and is there to show the title while the model is fitted.
    steps = context.progress([validation.training_rows], "Fitting the model")
    (fitted,) = [validation.fit(rows) for rows in steps]
    network = fitted.export()
    runner = Runner(network)
    difference = export_difference(fitted, runner, windows.features)
    if (held_out := ~validation.training_rows & ~windows.augmented).any():
        entries, features = windows.entries[held_out], windows.features[held_out]
        predictions = Predictions.of_windows(cohort, entries, runner.predict(features), threshold)
        method = f"site {plan.hold_out}, left out of all training"
        scores["held_out"] = summary = summarise(predictions, cohort, recipe, method)
        warnings += [f"Site {plan.hold_out}: {line}" for line in validity_warnings(summary)]
    card = Card(
        recipe=name,
        parameters=recipe.model_dump(mode="json"),
        sha256=checksum(network),
        label=cohort.label,
        classes=cohort.classes,
        threshold=threshold,
        evidence=_evidence(scores.get("held_out", {})),
        warnings=warnings,
        training=asdict(plan) | {"precordia": __version__, "export_difference": difference},
        scores=scores,
    )
    return card, network


def cross_validate(
    recipe: Recipe, cohort: Cohort, plan: TrainingPlan, context: TrainingContext
) -> Evaluation:
    validation = CrossValidation(recipe, cohort, plan, context)
    return _evaluate(validation, validation.out_of_fold())


def score_model(
    model: Model, cohort: Cohort, per_subject: int, context: TrainingContext
) -> Evaluation:
    """Score a finished model, at its own threshold, on a cohort that has its classes."""
    windows = extract_windows(model.recipe, cohort, context, per_subject, seed=None)
    probabilities = model.predict(windows.features)
    if not np.isfinite(probabilities).all():
        raise PrecordiaError(f"model {model.name}: some of its scores are not numbers")
    predictions = Predictions.of_windows(cohort, windows.entries, probabilities, model.threshold)
    summary = summarise(predictions, cohort, model.recipe, f"the finished model {model.name}")
    warnings = validity_warnings(summary) + _unscored_warning(cohort, windows)
    if shared := training_sites(model.card, cohort):
        risk = "If these are the same people, the scores flatter it."
        warnings.insert(0, f"The model was trained on site {', '.join(shared)}. {risk}")
    return Evaluation({"evaluation": summary}, warnings)


def training_sites(card: Card, cohort: Cohort) -> list[str]:
    """Return the sites of a cohort that a model is known to have been trained on."""
    learnt_from = card.scores.get("cross_validation", {}).get("sites", {})
    keys = set(map(name_key, learnt_from))
    return [site for site in cohort.site_names if name_key(site) in keys]


def with_held_out(card: Card, evaluation: Evaluation, cohort: Cohort) -> Card:
    """Return a card whose evidence rests on an evaluation at sites that the model never saw."""
    sites = ", ".join(cohort.site_names)
    method = f"site {sites}, stated to be outside all training"
    summary = evaluation.scores["evaluation"] | {"method": method}
    # Keep an earlier result on the card, so that nobody can try sites until one succeeds.
    before = card.scores.get("held_out")
    earlier = [f"An earlier test: {' '.join(headline(before))}"] if before else []
    changes = {
        "scores": card.scores | {"held_out": summary},
        "evidence": _evidence(summary),
        "warnings": card.warnings + [f"Site {sites}: {line}" for line in evaluation.warnings],
        "notes": card.notes + earlier,
    }
    return card.model_copy(update=changes)


def _evidence(held_out: dict[str, Any]) -> Literal["cross_site", "exploratory"]:
    lower_bound = held_out.get("subjects", {}).get("auc_interval", [0])[0]
    return "cross_site" if lower_bound > _CROSS_SITE_AUC else "exploratory"


def export_difference(fitted: Fitted, runner: Runner, features: Samples) -> float:
    """Return the largest difference between a model and its ONNX export. Raise if they disagree."""
    sample = np.ascontiguousarray(features[:: max(1, len(features) // _EXPORT_WINDOWS)])
    differences = np.abs(fitted.predict(sample) - runner.predict(sample)).max(axis=1)
    # A rare window falls within rounding of a tree's split, and takes the other branch.
    if not np.quantile(differences, 0.98) <= _EXPORT_TOLERANCE:
        raise PrecordiaError(f"the ONNX export differs from the model by {differences.max():.3g}")
    return float(f"{differences.max():.2g}")


def _evaluate(validation: CrossValidation, predictions: Predictions) -> Evaluation:
    cohort, plan = validation.cohort, validation.plan
    summary = summarise(predictions, cohort, validation.recipe, plan.split.describe(plan.folds))
    warnings = validity_warnings(summary) + _unscored_warning(cohort, validation.windows)
    if plan.split is Split.SEGMENTS:
        warnings.insert(0, "LEAKY: the model was tested on people whom it had been trained on.")
    return Evaluation({"cross_validation": summary}, warnings)


def _unscored_warning(cohort: Cohort, windows: Windows) -> list[str]:
    everyone = len(set(cohort.subjects))
    missing = everyone - len(set(cohort.subjects[windows.entries[~windows.augmented]]))
    warning = f"{missing} of {everyone} subjects had no clean window and are not scored."
    return [warning] if missing else []
