"""Cross-validation, in which everything that is learnt, even the threshold, stays in its fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from ..models.recipes.recipe import Recipe
from ..stream.errors import PrecordiaError
from ..stream.events import Samples
from .cache import FITTING_CODE, code_digest, digest, source_digest
from .cohort import UNLABELLED, Cohort
from .features import TrainingContext, extract_windows
from .fitting import fit_recipe
from .fitting.examples import Examples, Fitted, Flags, Indices, stratified_folds
from .metrics import choose_threshold
from .scoring import Predictions, by_subject


class Split(StrEnum):
    """What a fold leaves out."""

    SUBJECTS = "subjects"
    LEAVE_ONE_OUT = "leave-one-out"
    SITES = "sites"
    SEGMENTS = "segments"  # This leaks, because a subject's windows fall into several folds.

    def describe(self, folds: int) -> str:
        return {
            Split.SUBJECTS: f"{folds} folds of whole subjects",
            Split.LEAVE_ONE_OUT: "one subject left out at a time",
            Split.SITES: "one site left out at a time",
            Split.SEGMENTS: f"LEAKY: {folds} folds of windows, with each subject on both sides",
        }[self]


def subject_folds(cohort: Cohort, entries: Indices, folds: int, seed: int) -> Indices:
    """Return a fold for each of the cohort's entries, or -1 if its subject has none in `entries`.

    The folds depend only on the manifest and the seed, so every recipe gets the same ones.
    """
    labels = np.full(len(cohort.entries), UNLABELLED)
    labels[entries] = cohort.subject_labels[entries]
    return stratified_folds(cohort.subjects, labels, cohort.sites, folds, seed)


@dataclass(frozen=True, slots=True)
class TrainingPlan:
    """How a recipe is trained and scored. A model card records these fields."""

    split: Split = Split.SUBJECTS
    folds: int = 5
    # This many inner folds choose each fold's threshold. Below 2, its training scores are used.
    threshold_folds: int = 3
    specificity: float | None = None  # The threshold aims at this, or else at Youden's index.
    hold_out: str | None = None  # This site is used only for testing.
    windows_per_subject: int = 100
    seed: int = 0
    threshold_sites: tuple[str, ...] = ()  # If any are named, only their people set the threshold.

    def fitted_entries(self, cohort: Cohort) -> Indices:
        held_out = -1 if self.hold_out is None else cohort.site_index(self.hold_out)
        return np.flatnonzero(cohort.sites != held_out)

    def entry_folds(self, cohort: Cohort) -> Indices:
        if self.split is Split.SITES:
            return cohort.sites
        if self.split is Split.LEAVE_ONE_OUT:
            return cohort.subjects
        return subject_folds(cohort, self.fitted_entries(cohort), self.folds, self.seed)

    def check(self, cohort: Cohort, usable: Indices | None = None) -> None:
        """Refuse a plan that would fail half way. `usable` entries are those with windows."""
        entries, folds = self.fitted_entries(cohort), self.entry_folds(cohort)
        for site in map(cohort.site_index, self.threshold_sites):
            if site not in cohort.sites[entries]:
                raise PrecordiaError("--threshold-site: the held-out site cannot set the threshold")
        where = "" if self.hold_out is None else f" outside site {self.hold_out}"
        if usable is not None:
            entries, where = np.intersect1d(entries, usable), f" with clean signal{where}"
        cohort.require_classes(entries, 2, where)
        if self.split is Split.SITES and len(set(folds[entries])) < 2:
            raise PrecordiaError("--split sites needs at least two sites to train on")
        for fold in np.unique(folds[entries]):
            name = f"site {cohort.site_names[fold]}" if self.split is Split.SITES else "one fold"
            cohort.require_classes(entries[folds[entries] != fold], 1, f" once {name} is left out")


class _Fold(NamedTuple):
    """The windows that one fit is trained on, and those that it scores."""

    train: Flags
    test: Flags


class CrossValidation:
    """Extracts a cohort's windows, and fits a recipe to parts of them. Each fit is cached."""

    def __init__(
        self, recipe: Recipe, cohort: Cohort, plan: TrainingPlan, context: TrainingContext
    ) -> None:
        self.recipe, self.cohort, self.plan, self.context = recipe, cohort, plan, context
        plan.check(cohort)
        windows = extract_windows(recipe, cohort, context, plan.windows_per_subject, plan.seed)
        plan.check(cohort, windows.entries[~windows.augmented])
        self.windows = windows
        columns = (cohort.labels, cohort.subjects, cohort.sites)
        labels, subjects, sites = (column[windows.entries] for column in columns)
        self._examples = Examples(windows.features, labels, subjects, sites, len(cohort.classes))
        setup = code_digest(*FITTING_CODE), source_digest(recipe), repr(recipe), plan.seed
        self._key = digest(setup, windows.features, labels, subjects, sites)
        self.training_rows = np.isin(windows.entries, plan.fitted_entries(cohort))

    def out_of_fold(self) -> Predictions:
        """Score every window outside the held-out site with a model fitted without its fold."""
        plan, entries = self.plan, self.windows.entries
        folds = plan.entry_folds(self.cohort)[entries]
        if plan.split is Split.SEGMENTS:
            folds = np.random.default_rng(plan.seed).permutation(len(entries)) % plan.folds
        scored = self.training_rows & ~self.windows.augmented
        outer = _leave_each_out(folds, self.training_rows, scored)
        inner = [self._inner_folds(train) for train, _ in outer]
        fits = []
        for own, nested in zip(outer, inner, strict=True):
            # Without inner folds, a fit also scores its training subjects, for its threshold.
            fits += [own, *nested] if nested else [_Fold(own.train, scored)]
        results, parts = iter(self._run(fits)), []
        for (train, test), nested in zip(outer, inner, strict=True):
            probabilities = next(results)
            if nested:
                tested = [self._predictions(each.test, next(results)) for each in nested]
                calibration = Predictions.joined(tested)
            else:
                calibration = self._predictions(scored & train, probabilities[train[scored]])
                probabilities = probabilities[test[scored]]
            parts.append(self._predictions(test, probabilities, self.threshold(calibration)))
        return Predictions.joined(parts)

    def threshold(self, windows: Predictions) -> float:
        subjects = by_subject(windows, self.cohort, self.recipe)
        named = [self.cohort.site_index(name) for name in self.plan.threshold_sites]
        # A fold that leaves out all of those sites must make do with the others.
        if (chosen := np.isin(self.cohort.sites[subjects.entries], named)).any():
            subjects = subjects.take(chosen)
        return choose_threshold(subjects.truth, subjects.scores, self.plan.specificity)

    def fit(self, rows: Flags) -> Fitted:
        return _fit(self.recipe, self._examples, self.plan.seed, rows)

    def _inner_folds(self, train: Flags) -> list[_Fold]:
        """Split the training subjects into inner folds, unless a class has too few of them."""
        plan, entries = self.plan, self.windows.entries
        if plan.threshold_folds < 2:
            return []
        folds = subject_folds(self.cohort, entries[train], plan.threshold_folds, plan.seed)
        fits = _leave_each_out(folds[entries], train, train & ~self.windows.augmented)
        classes = set(range(len(self.cohort.classes)))
        enough = all(classes <= set(self._examples.labels[fold.train]) for fold in fits)
        return fits if enough else []

    def _run(self, fits: Sequence[_Fold]) -> list[Samples]:
        """Return each fit's probabilities. This process caches them, as nodes may share no disk."""
        context, keys = self.context, [digest(self._key, *fold) for fold in fits]
        done = {key: found for key in keys if (found := context.cache.find("folds", key))}
        jobs = [job for job in dict(zip(keys, fits, strict=True)).items() if job[0] not in done]
        work = partial(_score, self.recipe, self._examples, self.plan.seed)
        steps = context.progress(jobs, "Fitting folds")
        for _, (key, probabilities) in zip(steps, context.map_folds(work, jobs), strict=True):
            done[key] = {"probabilities": probabilities}
            context.cache.keep("folds", key, done[key])
        return [done[key]["probabilities"] for key in keys]

    def _predictions(self, rows: Flags, scored: Samples, threshold: float = 0.5) -> Predictions:
        return Predictions.of_windows(self.cohort, self.windows.entries[rows], scored, threshold)


def _leave_each_out(folds: Indices, fitted: Flags, scored: Flags) -> list[_Fold]:
    return [_Fold(fitted & (folds != f), scored & (folds == f)) for f in np.unique(folds[scored])]


def _fit(recipe: Recipe, examples: Examples, seed: int, rows: Flags) -> Fitted:
    return fit_recipe(recipe, examples.take(rows & (examples.labels != UNLABELLED)), seed)


def _score(
    recipe: Recipe, examples: Examples, seed: int, job: tuple[str, _Fold]
) -> tuple[str, Samples]:
    key, (train, test) = job
    probabilities = _fit(recipe, examples, seed, train).predict(examples.features[test])
    if not np.isfinite(probabilities).all():
        raise PrecordiaError("training diverged: try a lower learning_rate")
    return key, probabilities
