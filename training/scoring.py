"""Turning windows' probabilities into the scores on a model card, and warnings about them."""

from collections import defaultdict
from typing import Any, NamedTuple, Self

import numpy as np

from ..models.recipes.recipe import Recipe, positive_score
from ..stream.events import Samples
from .cohort import UNLABELLED, Cohort
from .fitting.examples import Flags, Indices
from .metrics import Scores, auc, binary_metrics, confusion, roc_curve

_AUC_MARGIN = 0.02  # A confounder whose AUC is this close to the model's does as well as the model.


class Predictions(NamedTuple):
    """Predictions for windows or for subjects, one per row."""

    entries: Indices  # For a subject, this is the first of their entries.
    labels: Indices
    probabilities: Samples
    scores: Scores
    thresholds: Scores  # Each row has the threshold of the fold that scored it.

    @classmethod
    def of_windows(
        cls, cohort: Cohort, entries: Indices, probabilities: Samples, threshold: float = 0.5
    ) -> Self:
        scores, thresholds = positive_score(probabilities), np.full(len(entries), threshold)
        return cls(entries, cohort.labels[entries], probabilities, scores, thresholds)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def truth(self) -> Flags:
        return self.labels > 0

    def take(self, rows: Flags) -> Self:
        return self._make(column[rows] for column in self)


def by_subject(windows: Predictions, cohort: Cohort, recipe: Recipe) -> Predictions:
    """Average each recording's windows, as the monitor does, and combine a person's recordings."""
    recordings: dict[tuple[int, int], list[Predictions]] = defaultdict(list)
    for entry in np.unique(windows.entries).tolist():
        person = (int(cohort.subjects[entry]), int(cohort.subject_labels[entry]))
        recordings[person].append(windows.take(windows.entries == entry))
    people = list(recordings.values())
    entries = np.array([own[0].entries[0] for own in people])
    return Predictions(
        entries,
        cohort.subject_labels[entries],
        np.array([np.mean([r.probabilities.mean(axis=0) for r in own], axis=0) for own in people]),
        np.array([recipe.subject_score([float(r.scores.mean()) for r in own]) for own in people]),
        np.array([own[0].thresholds.mean() for own in people]),
    )


def summarise(windows: Predictions, cohort: Cohort, recipe: Recipe, method: str) -> dict[str, Any]:
    """Score by subject, window and site, along with what site or age alone would score."""
    subjects = by_subject(windows, cohort, recipe)
    site_of = cohort.sites[subjects.entries]
    sites = {}
    for site in np.unique(site_of):
        local = subjects.take(site_of == site)
        sites[cohort.site_names[site]] = _figures(local, cohort) | _age_baseline(local, cohort)
    summary = {
        "method": method,
        "subjects": _figures(subjects, cohort) | _curve_and_classes(subjects, cohort),
        "sites": sites,
        "baselines": _site_baseline(subjects, cohort) | _age_baseline(subjects, cohort),
    }
    labelled = windows.take(windows.labels != UNLABELLED)
    if len(labelled.labels):
        summary["windows"] = _figures(labelled, cohort) | _curve_and_classes(labelled, cohort)
    if mixed := [site for site in sites.values() if "auc" in site]:
        pairs = [site["positives"] * (site["count"] - site["positives"]) for site in mixed]
        within = np.average([site["auc"] for site in mixed], weights=pairs)
        summary["within_site_auc"] = round(float(within), 3)
    return summary


def _figures(predictions: Predictions, cohort: Cohort) -> dict[str, Any]:
    predicted = predictions.scores >= predictions.thresholds
    return binary_metrics(
        predictions.truth, predictions.scores, predicted, cohort.subjects[predictions.entries]
    )


def _curve_and_classes(predictions: Predictions, cohort: Cohort) -> dict[str, Any]:
    details: dict[str, Any] = {}
    if 0 < predictions.truth.sum() < len(predictions.truth):
        details["roc"] = roc_curve(predictions.truth, predictions.scores)
    if len(cohort.classes) > 2:
        likeliest = predictions.probabilities.argmax(axis=1)
        areas = {
            name: auc(
                predictions.labels == index, predictions.probabilities[:, index].astype(np.float64)
            )
            for index, name in enumerate(cohort.classes)
        }
        details["classes"] = {
            "accuracy": round(float(np.mean(likeliest == predictions.labels)), 3),
            "auc": {name: round(area, 3) for name, area in areas.items() if area is not None},
            "confusion": confusion(predictions.labels, likeliest, len(cohort.classes)),
        }
    return details


# The baselines are fitted to the subjects that they score, so they are upper bounds on what a
# confounder can achieve.
def _site_baseline(subjects: Predictions, cohort: Cohort) -> dict[str, float]:
    _, site = np.unique(cohort.sites[subjects.entries], return_inverse=True)
    prevalence = np.bincount(site, subjects.truth) / np.bincount(site)
    area = auc(subjects.truth, prevalence[site])
    return {} if area is None or len(prevalence) < 2 else {"site_only_auc": round(area, 3)}


def _age_baseline(subjects: Predictions, cohort: Cohort) -> dict[str, float]:
    ages = cohort.ages[subjects.entries]
    known = np.isfinite(ages)
    area = auc(subjects.truth[known], ages[known]) if known.mean() >= 0.5 else None
    return {} if area is None else {"age_only_auc": round(max(area, 1 - area), 3)}


def validity_warnings(summary: dict[str, Any]) -> list[str]:
    """Return the reasons not to trust a summary's subject AUC."""
    subjects = summary["subjects"]
    if "auc" not in subjects:
        return ["The scored subjects are all of one class, so there is no AUC."]
    found = []
    if subjects["auc_interval"][0] <= 0.5:
        found.append(f"Subject AUC {subjects['auc']:.2f} is not shown to be better than chance.")
    for confounder in ("site", "age"):
        baseline = summary["baselines"].get(f"{confounder}_only_auc")
        if baseline is not None and baseline >= subjects["auc"] - _AUC_MARGIN:
            found.append(
                f"{confounder.capitalize()} alone does as well as the model (AUC {baseline:.2f} "
                f"against {subjects['auc']:.2f}): the model may have learnt {confounder}."
            )
    if len(summary["sites"]) > 1:
        lows = [site["auc_interval"][0] for site in summary["sites"].values() if "auc" in site]
        if max(lows, default=0) <= 0.5:
            found.append("Within no site is the model shown to be better than chance.")
    return found
