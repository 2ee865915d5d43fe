"""A cohort: the recordings to train on or score, with their subjects, sites and labels."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..stream.errors import PrecordiaError
from .fitting.examples import Indices

UNLABELLED = -1


@dataclass(frozen=True, slots=True)
class Entry:
    """A manifest's row. `label` is what its windows are fitted to, and may be unknown.

    `subject_label` is what the person is scored against. A person whose rows differ in it, as
    before and after an operation, is scored once for each.
    """

    path: Path
    subject: str
    site: str
    label: str | None
    subject_label: str
    age: float | None = None
    start_s: float | None = None
    end_s: float | None = None


class Cohort:
    """Entries, with their labels, subjects and sites as arrays that hold one index per entry."""

    def __init__(self, entries: Sequence[Entry], label: str, classes: Sequence[str]) -> None:
        """`label` is the name of the label column. The negative class is first in `classes`."""
        self.entries = list(entries)
        self.label = label
        self.classes = list(classes)
        self.site_names = sorted({entry.site for entry in entries})
        subject_names = sorted({entry.subject for entry in entries})
        self.labels = _indices((entry.label for entry in entries), classes)
        self.subject_labels = _indices((entry.subject_label for entry in entries), classes)
        self.subjects = _indices((entry.subject for entry in entries), subject_names)
        self.sites = _indices((entry.site for entry in entries), self.site_names)
        self.ages = np.array([np.nan if entry.age is None else entry.age for entry in entries])

    def site_index(self, name: str) -> int:
        keys = [*map(name_key, self.site_names)]
        if name_key(name) not in keys:
            raise PrecordiaError(
                f"no site is named {name!r}; there is {', '.join(self.site_names)}"
            )
        return keys.index(name_key(name))

    def require_classes(self, entries: Indices, min_subjects: int, where: str = "") -> None:
        """Raise if any class has too few subjects among these entries. `where` describes them."""
        for index, name in enumerate(self.classes):
            count = len(set(self.subjects[entries[self.labels[entries] == index]]))
            if count < min_subjects:
                raise PrecordiaError(
                    f"{self.label}: class {name!r} has {count} subject{'s' * (count != 1)}{where}; "
                    f"training needs at least {min_subjects} in every class"
                )

    def shuffled(self, seed: int) -> "Cohort":
        """Return the cohort with labels permuted between subjects, as a negative control."""
        labels = {entry.subject: entry.subject_label for entry in self.entries}
        order = np.random.default_rng(seed).permutation(list(labels.values()))
        permuted = dict(zip(labels, map(str, order), strict=True))
        entries = [
            replace(entry, label=permuted[entry.subject], subject_label=permuted[entry.subject])
            for entry in self.entries
        ]
        return Cohort(entries, self.label, self.classes)


def name_key(name: str) -> str:
    """Return a key that ignores a name's case, spacing and invisible characters."""
    visible = "".join(char for char in name if unicodedata.category(char) != "Cf")
    return " ".join(unicodedata.normalize("NFC", visible.casefold()).split())


def _indices(values: Iterable[str | None], names: Sequence[str]) -> Indices:
    index = {name: position for position, name in enumerate(names)}
    return np.array([UNLABELLED if v is None else index[v] for v in values], dtype=np.int64)
