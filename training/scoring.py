"""From windows' probabilities to the scores on a card, and to what they should warn of."""

from collections import defaultdict
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..models.recipes.recipe import Indices, Recipe, risk
from ..stream.events import Samples
from .cohort import UNLABELLED, Cohort
from .metrics import Flags, Scores, auc, binary_metrics, confusion, roc_curve

_AS_GOOD_WITHIN = 0.02  # of AUC


@dataclass(frozen=True, slots=True, eq=False)
class Cases:
    """Windows, or subjects, as a model that never saw them scored them. One per row."""

    entries: Indices  # for a subject, the first of theirs
    labels: Indices
    probabilities: Samples
    scores: Scores
    thresholds: Scores  # that of the fold which scored it

    @classmethod
    def of_windows(
        cls, cohort: Cohort, entries: Indices, probabilities: Samples, threshold: float = 0.5
    ) -> Self:
        thresholds = np.full(len(entries), threshold)
        return cls(entries, cohort.labels[entries], probabilities, risk(probabilities), thresholds)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        names = [column.name for column in fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    @property
    def truth(self) -> Flags:
        return self.labels > 0

    def take(self, rows: Flags) -> Self:
        return type(self)(**{c.name: getattr(self, c.name)[rows] for c in fields(self)})


def by_subject(windows: Cases, cohort: Cohort, recipe: Recipe) -> Cases:
    """Average each recording's windows, as the monitor does, and combine a person's recordings."""
    recordings: dict[tuple[int, int], list[Cases]] = defaultdict(list)
    for entry in np.unique(windows.entries).tolist():
        person = (int(cohort.subjects[entry]), int(cohort.subject_labels[entry]))
        recordings[person].append(windows.take(windows.entries == entry))
    people = list(recordings.values())
    entries = np.array([own[0].entries[0] for own in people])
    return Cases(
        entries,
        cohort.subject_labels[entries],
        np.array([np.mean([r.probabilities.mean(axis=0) for r in own], axis=0) for own in people]),
        np.array([recipe.subject_score([float(r.scores.mean()) for r in own]) for own in people]),
        np.array([own[0].thresholds.mean() for own in people]),
    )


def summarise(windows: Cases, cohort: Cohort, recipe: Recipe, method: str) -> dict[str, Any]:
    """Figures per subject, per window and per site, beside what site or age alone would score."""
    subjects = by_subject(windows, cohort, recipe)
    site_of = cohort.sites[subjects.entries]
    sites = {}
    for site in np.unique(site_of):
        local = subjects.take(site_of == site)
        sites[cohort.site_names[site]] = _figures(local, cohort) | _age_baseline(local, cohort)
    summary = {
        "method": method,
        "subjects": _figures(subjects, cohort) | _details(subjects, cohort),
        "sites": sites,
        "baselines": _site_baseline(subjects, cohort) | _age_baseline(subjects, cohort),
    }
    labelled = windows.take(windows.labels != UNLABELLED)
    if len(labelled.labels):
        summary["windows"] = _figures(labelled, cohort) | _details(labelled, cohort)
    if mixed := [site for site in sites.values() if "auc" in site]:
        pairs = [site["positives"] * (site["count"] - site["positives"]) for site in mixed]
        within = np.average([site["auc"] for site in mixed], weights=pairs)
        summary["within_site_auc"] = round(float(within), 3)
    return summary


def _figures(cases: Cases, cohort: Cohort) -> dict[str, Any]:
    called = cases.scores >= cases.thresholds
    return binary_metrics(cases.truth, cases.scores, called, cohort.subjects[cases.entries])


def _details(cases: Cases, cohort: Cohort) -> dict[str, Any]:
    details: dict[str, Any] = {}
    if 0 < cases.truth.sum() < len(cases.truth):
        details["roc"] = roc_curve(cases.truth, cases.scores)
    if len(cohort.classes) > 2:
        likeliest = cases.probabilities.argmax(axis=1)
        areas = {
            name: auc(cases.labels == index, cases.probabilities[:, index].astype(np.float64))
            for index, name in enumerate(cohort.classes)
        }
        details["classes"] = {
            "accuracy": round(float(np.mean(likeliest == cases.labels)), 3),
            "auc": {name: round(area, 3) for name, area in areas.items() if area is not None},
            "confusion": confusion(cases.labels, likeliest, len(cohort.classes)),
        }
    return details


# The baselines see the very people they score, so they are the most that a confounder can give.
def _site_baseline(subjects: Cases, cohort: Cohort) -> dict[str, float]:
    _, site = np.unique(cohort.sites[subjects.entries], return_inverse=True)
    prevalence = np.bincount(site, subjects.truth) / np.bincount(site)
    area = auc(subjects.truth, prevalence[site])
    return {} if area is None or len(prevalence) < 2 else {"site_only_auc": round(area, 3)}


def _age_baseline(subjects: Cases, cohort: Cohort) -> dict[str, float]:
    ages = cohort.ages[subjects.entries]
    known = np.isfinite(ages)
    area = auc(subjects.truth[known], ages[known]) if known.mean() >= 0.5 else None
    return {} if area is None else {"age_only_auc": round(max(area, 1 - area), 3)}


def cautions(summary: dict[str, Any]) -> list[str]:
    """Reasons not to trust a summary's headline."""
    subjects = summary["subjects"]
    if "auc" not in subjects:
        return ["The scored subjects are all of one class, so there is no AUC."]
    found = []
    if subjects["auc_interval"][0] <= 0.5:
        found.append(f"Subject AUC {subjects['auc']:.2f} is not shown to be better than chance.")
    for confounder in ("site", "age"):
        baseline = summary["baselines"].get(f"{confounder}_only_auc")
        if baseline is not None and baseline >= subjects["auc"] - _AS_GOOD_WITHIN:
            found.append(
                f"{confounder.capitalize()} alone does as well as the model (AUC {baseline:.2f} "
                f"against {subjects['auc']:.2f}): the model may have learnt {confounder}."
            )
    if len(summary["sites"]) > 1:
        lows = [site["auc_interval"][0] for site in summary["sites"].values() if "auc" in site]
        if max(lows, default=0) <= 0.5:
            found.append("Within no site is the model shown to be better than chance.")
    return found
