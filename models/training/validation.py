"""Cross-validation, with everything that is learnt, the threshold too, learnt inside the fold."""

from dataclasses import dataclass

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import Samples
from ..recipes.recipe import Examples, Fitted, Indices, Recipe
from .cache import code_digest, digest
from .cohort import UNLABELLED, Cohort
from .features import Windows, Workshop
from .metrics import Flags, choose_threshold
from .scoring import Cases, by_subject
from .splits import Split, entry_folds, subject_folds


@dataclass(frozen=True, slots=True)
class Plan:
    """How a recipe is trained and scored."""

    split: Split = Split.SUBJECTS
    folds: int = 5
    # Inner folds that choose each fold's threshold. With fewer than 2, its training scores do.
    threshold_folds: int = 3
    specificity: float | None = None  # what the threshold aims at; else Youden's index
    hold_out: str | None = None  # a site that nothing is fitted to
    windows_per_subject: int = 100
    seed: int = 0

    def fitted_entries(self, cohort: Cohort) -> Indices:
        held_out = -1 if self.hold_out is None else cohort.site_index(self.hold_out)
        return np.flatnonzero(cohort.sites != held_out)

    def check(self, cohort: Cohort, usable: Indices | None = None) -> None:
        """Refuse a plan that would fail half way. `usable` entries are those with windows."""
        entries = self.fitted_entries(cohort)
        folds = entry_folds(cohort, entries, self.split, self.folds, self.seed)
        where = "" if self.hold_out is None else f" outside site {self.hold_out}"
        if usable is not None:
            entries, where = np.intersect1d(entries, usable), f" with clean signal{where}"
        cohort.require_classes(entries, 2, where)
        if self.split is Split.SITES and len(set(folds[entries])) < 2:
            raise PrecordiaError("--split sites needs at least two sites to train on")
        for fold in np.unique(folds[entries]):
            name = f"site {cohort.site_names[fold]}" if self.split is Split.SITES else "one fold"
            cohort.require_classes(entries[folds[entries] != fold], 1, f" once {name} is left out")


class Validation:
    """Fits a recipe to parts of a cohort's windows. Each finished fit's scores are cached."""

    def __init__(
        self, recipe: Recipe, cohort: Cohort, windows: Windows, plan: Plan, workshop: Workshop
    ) -> None:
        plan.check(cohort, windows.entries[~windows.altered])
        self._recipe, self._cohort, self._windows = recipe, cohort, windows
        self._plan, self._workshop = plan, workshop
        columns = (cohort.labels, cohort.subjects, cohort.sites)
        labels, subjects, sites = (column[windows.entries] for column in columns)
        self._examples = Examples(windows.features, labels, subjects, sites, len(cohort.classes))
        self._key = digest(
            code_digest("models"),
            repr(recipe),
            plan.seed,
            windows.features,
            labels,
            subjects,
            sites,
        )
        self.pool = np.isin(windows.entries, plan.fitted_entries(cohort))

    def out_of_fold(self) -> Cases:
        """Every window outside the held-out site, scored by a model fitted without its fold."""
        folds, parts = self._folds(), []
        scored = self.pool & ~self._windows.altered
        for fold in self._workshop.progress(np.unique(folds[scored]).tolist(), "Fitting folds"):
            train, test = self.pool & (folds != fold), scored & (folds == fold)
            inner = self._inner_cases(train)
            wanted = test if inner else scored
            probabilities = self._predict(train, wanted)
            known = inner or self._cases(scored & train, probabilities[train[wanted]])
            parts.append(self._cases(test, probabilities[test[wanted]], self.threshold(known)))
        return Cases.joined(parts)

    def threshold(self, windows: Cases) -> float:
        subjects = by_subject(windows, self._cohort, self._recipe)
        return choose_threshold(subjects.truth, subjects.scores, self._plan.specificity)

    def fit(self, rows: Flags) -> Fitted:
        labelled = rows & (self._examples.labels != UNLABELLED)
        return self._recipe.fit(self._examples.take(labelled), self._plan.seed)

    def _folds(self) -> Indices:
        plan, entries = self._plan, self._windows.entries
        if plan.split is Split.SEGMENTS:
            return np.random.default_rng(plan.seed).permutation(len(entries)) % plan.folds
        fitted = plan.fitted_entries(self._cohort)
        return entry_folds(self._cohort, fitted, plan.split, plan.folds, plan.seed)[entries]

    def _inner_cases(self, train: Flags) -> Cases | None:
        """The training subjects, cross-validated among themselves, if there are enough of them."""
        plan, entries = self._plan, self._windows.entries
        if plan.threshold_folds < 2:
            return None
        folds = subject_folds(self._cohort, entries[train], plan.threshold_folds, plan.seed)[
            entries
        ]
        scored = train & ~self._windows.altered
        splits = [(train & (folds != f), scored & (folds == f)) for f in np.unique(folds[scored])]
        classes = set(range(len(self._cohort.classes)))
        if not all(classes <= set(self._examples.labels[fitted]) for fitted, _ in splits):
            return None
        return Cases.joined([self._cases(b, self._predict(a, b)) for a, b in splits])

    def _predict(self, train: Flags, test: Flags) -> Samples:
        def compute() -> dict[str, Samples]:
            probabilities = self.fit(train).predict(self._windows.features[test])
            if not np.isfinite(probabilities).all():
                raise PrecordiaError("training diverged: try a lower learning_rate")
            return {"probabilities": probabilities}

        key = digest(self._key, train, test)
        return self._workshop.cache.get("folds", key, compute)["probabilities"]

    def _cases(self, rows: Flags, probabilities: Samples, threshold: float = 0.5) -> Cases:
        return Cases.of_windows(self._cohort, self._windows.entries[rows], probabilities, threshold)
