"""What a recipe is: the channels it needs, its features and its learner."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from ...stream.events import Samples
from ...stream.tick import Tick

Indices = NDArray[np.int64]


@dataclass(frozen=True, slots=True, eq=False)
class Window:
    """The features of one stretch of clean signal. Their shape is the same in every window.

    Costly features are best given as a function, which the monitor calls on the models' thread so
    that no beat waits for it. It must use nothing that changes later.
    """

    start_s: float
    end_s: float
    source: Samples | Callable[[], Samples]

    @property
    def features(self) -> Samples:
        return self.source if isinstance(self.source, np.ndarray) else self.source()


class Extractor(Protocol):
    """One patient's small, fixed state between ticks."""

    def step(self, tick: Tick) -> Sequence[Window]:
        """The clean windows completed since the last call, in order. Ticks may be skipped."""
        ...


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

    def take(self, rows: Indices | NDArray[np.bool_]) -> "Examples":
        columns = (self.features, self.labels, self.subjects, self.sites)
        return Examples(*(column[rows] for column in columns), self.class_count)  # pyright: ignore

    def weights(self) -> Samples:
        """Weights of mean 1 that make all classes, and the subjects within each, count alike."""
        weights = np.empty(len(self), dtype=np.float32)
        for label in np.unique(self.labels):
            rows = self.labels == label
            _, owner, counts = np.unique(
                self.subjects[rows], return_inverse=True, return_counts=True
            )
            weights[rows] = 1 / (counts[owner] * len(counts))
        return weights / weights.mean()

    def subject_folds(self, folds: int, seed: int) -> Indices:
        """Each window's fold, for a search or early stopping that keeps subjects whole."""
        return deal_subjects(self.subjects, self.labels, self.sites, folds, seed)[self.subjects]


class Fitted(Protocol):
    """A trained learner. `models.learners` makes one from a network or an estimator."""

    def predict(self, features: Samples) -> Samples:
        """Probabilities, shaped (window, class)."""
        ...

    def export(self) -> bytes:
        """An ONNX model that does what `predict` does, with one input and one output."""
        ...


class Recipe(BaseModel):
    """A way to screen. Its fields are its parameters: `train --set` changes them.

    A recipe's module is imported to serve it, so `fit` imports the training libraries itself.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Parameters that `extractor` never reads. Changing them keeps the cached features.
    fit_parameters: ClassVar[frozenset[str]] = frozenset()
    # How much clean signal the first live score waits for.
    least_signal_s: ClassVar[float] = 5.0

    @property
    @abstractmethod
    def channels(self) -> tuple[str, ...]:
        """All that a patient must have."""

    @abstractmethod
    def extractor(self) -> Extractor:
        """One patient's extractor. Design filters here: nothing may load once samples flow."""

    def training_extractors(self, seed: int) -> Sequence[Extractor]:
        """Extractors that alter one recording's signal. Their windows are fitted, never scored."""
        return ()

    @abstractmethod
    def fit(self, examples: Examples, seed: int) -> Fitted:
        """Learn from one fold's training windows: scaling, selection and search belong here."""

    def subject_score(self, recording_scores: Sequence[float]) -> float:
        """Combine one person's recordings. A recording's score is the mean over its windows."""
        return float(np.mean(recording_scores))


def deal_subjects(
    subjects: Indices, labels: Indices, sites: Indices, folds: int, seed: int
) -> Indices:
    """A fold for each subject's number, dealt by class and site; -1 if they have no label."""
    label, site = np.full((2, subjects.max() + 1), -1)
    np.maximum.at(label, subjects, labels)
    site[subjects] = sites
    order = np.lexsort((np.random.default_rng(seed).permutation(len(label)), site, label))
    order = order[label[order] >= 0]
    fold = np.full(len(label), -1)
    fold[order] = np.arange(len(order)) % folds
    return fold


def risk(probabilities: Samples) -> NDArray[np.float64]:
    """Each window's score: the probability of any class but the negative one."""
    return np.clip(1 - probabilities[..., 0].astype(np.float64), 0, 1)
