"""Which fold tests each window."""

from enum import StrEnum

import numpy as np

from ..recipes.recipe import Indices
from .cohort import Cohort


class Split(StrEnum):
    SUBJECTS = "subjects"
    LEAVE_ONE_OUT = "leave-one-out"
    SITES = "sites"
    SEGMENTS = "segments"  # leaks: the same people are on both sides

    def describe(self, folds: int) -> str:
        return {
            Split.SUBJECTS: f"{folds} folds of whole subjects",
            Split.LEAVE_ONE_OUT: "one subject left out at a time",
            Split.SITES: "one site left out at a time",
            Split.SEGMENTS: f"LEAKY: {folds} folds of windows, with each subject on both sides",
        }[self]


def subject_folds(cohort: Cohort, entries: Indices, folds: int, seed: int) -> Indices:
    """A fold for each of the cohort's entries, or -1 for a subject who has none in `entries`.

    Subjects are dealt out class by class and site by site. Nothing but the manifest and the seed
    decides it, so every recipe meets the same folds.
    """
    label, site = np.full((2, cohort.subjects.max() + 1), -1)
    np.maximum.at(label, cohort.subjects[entries], cohort.subject_labels[entries])
    site[cohort.subjects] = cohort.sites
    order = np.lexsort((np.random.default_rng(seed).permutation(len(label)), site, label))
    order = order[label[order] >= 0]
    fold = np.full(len(label), -1)
    fold[order] = np.arange(len(order)) % folds
    return fold[cohort.subjects]


def entry_folds(cohort: Cohort, entries: Indices, split: Split, folds: int, seed: int) -> Indices:
    if split is Split.SITES:
        return cohort.sites
    if split is Split.LEAVE_ONE_OUT:
        return cohort.subjects
    return subject_folds(cohort, entries, folds, seed)
