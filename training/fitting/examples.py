"""What every learner is given and returns: labelled windows, and a fitted model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ...stream.events import Samples

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, slots=True, eq=False)
class Examples:
    """Labelled windows, one per row of each array. Labels count from 0, the negative class."""

    features: Samples
    labels: Indices
    subjects: Indices
    sites: Indices
    class_count: int

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, rows: Indices | Flags) -> "Examples":
        features, labels = self.features[rows], self.labels[rows]
        return Examples(features, labels, self.subjects[rows], self.sites[rows], self.class_count)

    def weights(self) -> Samples:
        """Return weights of mean 1 that balance the classes, and the subjects within each class."""
        weights = np.empty(len(self), dtype=np.float32)
        for label in np.unique(self.labels):
            rows = self.labels == label
            _, owner, counts = np.unique_all(self.subjects[rows])[1:]
            weights[rows] = 1 / (counts[owner] * len(counts))
        return weights / weights.mean()

    def subject_folds(self, folds: int, seed: int) -> Indices:
        """Return each window's fold, such that all windows of a subject are in the same one."""
        return stratified_folds(self.subjects, self.labels, self.sites, folds, seed)


class Fitted(Protocol):
    """A trained network or estimator."""

    def predict(self, features: Samples) -> Samples:
        """Return probabilities, shaped (window, class)."""
        ...

    def export(self) -> bytes:
        """Return an ONNX model that does what `predict` does, with one input and one output."""
        ...


def stratified_folds(
    subjects: Indices, labels: Indices, sites: Indices, folds: int, seed: int
) -> Indices:
    """Return each row's fold. Subjects are kept whole, and stratified by class and site.

    The rows of a subject who has only negative label indices, which mean unlabelled, get -1.
    """
    label, site = np.full((2, subjects.max() + 1), -1)
    np.maximum.at(label, subjects, labels)
    site[subjects] = sites
    order = np.lexsort((np.random.default_rng(seed).permutation(len(label)), site, label))
    order = order[label[order] >= 0]
    fold = np.full(len(label), -1)
    fold[order] = np.arange(len(order)) % folds
    return fold[subjects]
