"""The three jobs: train a bundle, cross-validate a recipe, and score a finished model."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from ..models.bundle import Card, checksum
from ..models.model import Model
from ..models.recipes import make_recipe
from ..models.recipes.recipe import Fitted, Recipe
from ..models.runner import Runner
from ..stream.errors import PrecordiaError
from ..stream.events import Samples
from .cohort import Cohort
from .features import Windows, Workshop, extract_windows
from .scoring import Cases, cautions, summarise
from .splits import Split
from .validation import Plan, Validation

_CROSS_SITE_AUC = 0.7  # what the lower 95% bound must pass on the held-out site
_EXPORT_TOLERANCE = 1e-3
_EXPORT_TRIALS = 200


class Assessment(NamedTuple):
    scores: dict[str, Any]  # summaries, by how their subjects were kept from the model
    warnings: list[str]


def train_model(
    name: str, parameters: dict[str, Any], cohort: Cohort, plan: Plan, workshop: Workshop
) -> tuple[Card, bytes]:
    """Cross-validate a recipe, fit it to all but the held-out site, and export it."""
    recipe = make_recipe(name, parameters)
    if plan.split is Split.SEGMENTS:
        raise PrecordiaError("--split segments leaks, so it is for `evaluate` and never for a card")
    windows, validation = _prepare(recipe, cohort, plan, workshop)
    cases = validation.out_of_fold()
    scores, warnings = _assess(cases, recipe, cohort, windows, plan)
    threshold = validation.threshold(cases)
    (fitted,) = [
        validation.fit(r) for r in workshop.progress([validation.pool], "Fitting the model")
    ]
    network = fitted.export()
    runner = Runner(network)
    difference = export_difference(fitted, runner, windows.features)
    if (held_out := ~validation.pool & ~windows.altered).any():
        probabilities = runner.predict(windows.features[held_out])
        cases = Cases.of_windows(cohort, windows.entries[held_out], probabilities, threshold)
        method = f"site {plan.hold_out}, left out of all training"
        scores["held_out"] = summarise(cases, cohort, recipe, method)
        warnings += [f"Site {plan.hold_out}: {line}" for line in cautions(scores["held_out"])]
    lower_bound = scores.get("held_out", {}).get("subjects", {}).get("auc_interval", [0])[0]
    card = Card(
        recipe=name,
        parameters=recipe.model_dump(mode="json"),
        sha256=checksum(network),
        label=cohort.label,
        classes=cohort.classes,
        threshold=threshold,
        evidence="cross_site" if lower_bound > _CROSS_SITE_AUC else "exploratory",
        warnings=warnings,
        training=asdict(plan) | {"precordia": __version__, "export_difference": difference},
        scores=scores,
    )
    return card, network


def cross_validate(recipe: Recipe, cohort: Cohort, plan: Plan, workshop: Workshop) -> Assessment:
    windows, validation = _prepare(recipe, cohort, plan, workshop)
    return _assess(validation.out_of_fold(), recipe, cohort, windows, plan)


def score_model(model: Model, cohort: Cohort, per_subject: int, workshop: Workshop) -> Assessment:
    """Score a finished model, at its own threshold, on a cohort that has its classes."""
    windows = extract_windows(model.recipe, cohort, workshop, per_subject, seed=None)
    probabilities = model.predict(windows.features)
    cases = Cases.of_windows(cohort, windows.entries, probabilities, model.threshold)
    summary = summarise(cases, cohort, model.recipe, f"the finished model {model.name}")
    warnings = cautions(summary) + _unscored(cohort, windows)
    learnt_from = model.card.scores.get("cross_validation", {}).get("sites", {})
    if shared := [site for site in cohort.site_names if site in learnt_from]:
        warnings.insert(
            0,
            f"The model was trained on site {', '.join(shared)}. "
            "If these are the same people, the scores flatter it.",
        )
    return Assessment({"evaluation": summary}, warnings)


def export_difference(fitted: Fitted, runner: Runner, features: Samples) -> float:
    """The most that ONNX and the trained model differ by. Raises unless they agree."""
    trials = np.ascontiguousarray(features[:: max(1, len(features) // _EXPORT_TRIALS)])
    differences = np.abs(fitted.predict(trials) - runner.predict(trials)).max(axis=1)
    # A rare window falls within rounding of a tree's split, and takes the other branch.
    if not np.quantile(differences, 0.98) <= _EXPORT_TOLERANCE:
        raise PrecordiaError(f"the ONNX export differs from the model by {differences.max():.3g}")
    return float(f"{differences.max():.2g}")


def _prepare(
    recipe: Recipe, cohort: Cohort, plan: Plan, workshop: Workshop
) -> tuple[Windows, Validation]:
    plan.check(cohort)
    windows = extract_windows(recipe, cohort, workshop, plan.windows_per_subject, plan.seed)
    return windows, Validation(recipe, cohort, windows, plan, workshop)


def _assess(
    cases: Cases, recipe: Recipe, cohort: Cohort, windows: Windows, plan: Plan
) -> Assessment:
    summary = summarise(cases, cohort, recipe, plan.split.describe(plan.folds))
    warnings = cautions(summary) + _unscored(cohort, windows)
    if plan.split is Split.SEGMENTS:
        warnings.insert(0, "LEAKY: the model was tested on people whom it had been trained on.")
    return Assessment({"cross_validation": summary}, warnings)


def _unscored(cohort: Cohort, windows: Windows) -> list[str]:
    everyone = {entry.subject for entry in cohort.entries}
    scored = {cohort.entries[index].subject for index in set(windows.entries[~windows.altered])}
    if missing := len(everyone - scored):
        return [f"{missing} of {len(everyone)} subjects had no clean window and are not scored."]
    return []
