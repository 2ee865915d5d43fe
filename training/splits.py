"""Which fold tests each window."""

from enum import StrEnum

import numpy as np

from ..models.recipes.recipe import Indices, deal_subjects
from .cohort import UNLABELLED, Cohort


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

    Nothing but the manifest and the seed decides it, so every recipe meets the same folds.
    """
    labels = np.full(len(cohort.entries), UNLABELLED)
    labels[entries] = cohort.subject_labels[entries]
    return deal_subjects(cohort.subjects, labels, cohort.sites, folds, seed)[cohort.subjects]


def entry_folds(cohort: Cohort, entries: Indices, split: Split, folds: int, seed: int) -> Indices:
    if split is Split.SITES:
        return cohort.sites
    if split is Split.LEAVE_ONE_OUT:
        return cohort.subjects
    return subject_folds(cohort, entries, folds, seed)
