"""Annotated ECG records, and how detected beats are scored against them."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray

from precordia.tests.support import harness

DATABASES = ("mitdb", "vhd", "tele", "118e06", "cinc2014")
TOLERANCE_S = 0.15
_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Counts:
    """Beats that were paired, invented and missed. Adding them pools records."""

    paired: int = 0
    false: int = 0
    missed: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.paired + other.paired, self.false + other.false, self.missed + other.missed
        )

    @property
    def f1_percent(self) -> float:
        return 200 * self.paired / max(2 * self.paired + self.false + self.missed, 1)


@dataclass(frozen=True)
class AnnotatedEcg:
    """A record's first lead, its reference beats, and the (first, end) spans left unscored."""

    name: str
    rate_hz: float
    ecg_mv: NDArray[np.float64]
    beats: Indices
    unscored: list[tuple[int, int]]

    def scored(self, peaks: Indices) -> Indices:
        """Those of `peaks` that lie outside the unscored spans."""
        for first, end in self.unscored:
            peaks = peaks[(peaks < first) | (peaks >= end)]
        return peaks

    def score(self, peaks: Indices) -> Counts:
        found = self.scored(peaks)
        paired = len(pair(self.beats, found, TOLERANCE_S * self.rate_hz)[0])
        return Counts(paired, len(found) - paired, len(self.beats) - paired)


def pair(reference: NDArray[Any], found: NDArray[Any], tolerance: float) -> tuple[Indices, Indices]:
    """Pair two ascending series one to one; return each pair's position in either."""
    left, right, pairs = 0, 0, []
    expected, seen = reference.tolist(), found.tolist()
    while left < len(expected) and right < len(seen):
        lead = seen[right] - expected[left]
        if abs(lead) <= tolerance:
            pairs.append((left, right))
        left += lead >= -tolerance
        right += lead <= tolerance
    positions = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    return positions[:, 0], positions[:, 1]


def records(database: str) -> Iterator[AnnotatedEcg]:
    """Every record of one of `DATABASES`, in the order of their names."""
    if database == "118e06":
        yield load("nstdb/118e06")
        return
    for header in sorted(harness.data(database).glob("*.hea")):
        yield load(f"{database}/{header.stem}")


def load(name: str) -> AnnotatedEcg:
    """A record such as `mitdb/100`."""
    stem = str(harness.data(f"{name}.hea").with_suffix(""))
    record: Any = wfdb.rdrecord(stem, channels=[0])
    marks: Any = wfdb.rdann(stem, "atr")
    symbols, length = np.array(marks.symbol), record.sig_len
    flutter_ends = [*marks.sample[symbols == "]"], length]
    unscored = list(zip(marks.sample[symbols == "["], flutter_ends, strict=False))
    unscored += _unannotated(name, record.fs, length)
    beats = marks.sample[np.isin(symbols, _BEAT_SYMBOLS)]
    return AnnotatedEcg(name, record.fs, record.p_signal[:, 0].copy(), beats, unscored)


def _unannotated(name: str, rate_hz: float, length: int) -> list[tuple[int, int]]:
    database, stem = name.split("/")
    if database == "tele":
        rows = _rows("tele/unscored.csv", "record", stem)
        return [(int(row["first_sample"]), int(row["end_sample"])) for row in rows]
    if database == "vhd":
        (row,) = _rows("vhd/manifest.csv", "subject", stem)
        first, end = (round(float(row[key]) * rate_hz) for key in ("start_s", "end_s"))
        return [(0, first), (end, length)]
    return []


def _rows(table: str, column: str, value: str) -> list[dict[str, str]]:
    with harness.data(table).open(newline="") as file:
        return [row for row in csv.DictReader(file) if row[column] == value]
