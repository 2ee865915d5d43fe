"""Cross-validation, with everything that is learnt, the threshold too, learnt inside the fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..models.recipes.recipe import Examples, Fitted, Indices, Recipe
from ..stream.errors import PrecordiaError
from ..stream.events import Samples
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


class _Trial(NamedTuple):
    """One fit: the windows that it learns from, and those that it then scores."""

    train: Flags
    test: Flags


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
            code_digest("models", "training"),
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
        folds, scored = self._folds(), self.pool & ~self._windows.altered
        outer = _leaving_out(folds, self.pool, scored)
        inner = [self._inner_trials(train) for train, _ in outer]
        trials = []
        for own, nested in zip(outer, inner, strict=True):
            # Without inner folds, a fit also scores its training subjects, for its threshold.
            trials += [own, *nested] if nested else [_Trial(own.train, scored)]
        results, parts = iter(self._run(trials)), []
        for (train, test), nested in zip(outer, inner, strict=True):
            probabilities = next(results)
            if nested:
                known = Cases.joined([self._cases(each.test, next(results)) for each in nested])
            else:
                known = self._cases(scored & train, probabilities[train[scored]])
                probabilities = probabilities[test[scored]]
            parts.append(self._cases(test, probabilities, self.threshold(known)))
        return Cases.joined(parts)

    def threshold(self, windows: Cases) -> float:
        subjects = by_subject(windows, self._cohort, self._recipe)
        return choose_threshold(subjects.truth, subjects.scores, self._plan.specificity)

    def fit(self, rows: Flags) -> Fitted:
        return _fit(self._recipe, self._examples, self._plan.seed, rows)

    def _folds(self) -> Indices:
        plan, entries = self._plan, self._windows.entries
        if plan.split is Split.SEGMENTS:
            return np.random.default_rng(plan.seed).permutation(len(entries)) % plan.folds
        fitted = plan.fitted_entries(self._cohort)
        return entry_folds(self._cohort, fitted, plan.split, plan.folds, plan.seed)[entries]

    def _inner_trials(self, train: Flags) -> list[_Trial]:
        """The training subjects' own folds, if there are enough of them."""
        plan, entries = self._plan, self._windows.entries
        if plan.threshold_folds < 2:
            return []
        folds = subject_folds(self._cohort, entries[train], plan.threshold_folds, plan.seed)
        trials = _leaving_out(folds[entries], train, train & ~self._windows.altered)
        classes = set(range(len(self._cohort.classes)))
        enough = all(classes <= set(self._examples.labels[trial.train]) for trial in trials)
        return trials if enough else []

    def _run(self, trials: Sequence[_Trial]) -> list[Samples]:
        """Each trial's probabilities. The cache is kept here: other machines may not see it."""
        workshop, keys = self._workshop, [digest(self._key, *trial) for trial in trials]
        done = {key: found for key in keys if (found := workshop.cache.find("folds", key))}
        jobs = [job for job in dict(zip(keys, trials, strict=True)).items() if job[0] not in done]
        work = partial(_score, self._recipe, self._examples, self._plan.seed)
        steps = workshop.progress(jobs, "Fitting folds")
        for _, (key, probabilities) in zip(steps, workshop.spread(work, jobs), strict=True):
            done[key] = {"probabilities": probabilities}
            workshop.cache.keep("folds", key, done[key])
        return [done[key]["probabilities"] for key in keys]

    def _cases(self, rows: Flags, probabilities: Samples, threshold: float = 0.5) -> Cases:
        return Cases.of_windows(self._cohort, self._windows.entries[rows], probabilities, threshold)


def _leaving_out(folds: Indices, fitted: Flags, scored: Flags) -> list[_Trial]:
    return [_Trial(fitted & (folds != f), scored & (folds == f)) for f in np.unique(folds[scored])]


def _fit(recipe: Recipe, examples: Examples, seed: int, rows: Flags) -> Fitted:
    return recipe.fit(examples.take(rows & (examples.labels != UNLABELLED)), seed)


def _score(
    recipe: Recipe, examples: Examples, seed: int, job: tuple[str, _Trial]
) -> tuple[str, Samples]:
    key, (train, test) = job
    probabilities = _fit(recipe, examples, seed, train).predict(examples.features[test])
    if not np.isfinite(probabilities).all():
        raise PrecordiaError("training diverged: try a lower learning_rate")
    return key, probabilities
