"""Trends of a patient's measurements, in fixed memory however long the recording is."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .wording import title

_BUCKETS = 400
_DROPPED_AT_ONCE = 40
# A bucket holds the count, the total, the lowest and the highest of its values.
_EMPTY = (0, 0, math.inf, -math.inf)


class Quantity(NamedTuple):
    """How a measurement is plotted.

    Its axis spans at least `min_span`, so that a steady value looks steady; 0 stands for a fixed
    axis from 0 to 1. Its line is broken where values are more than `max_gap_s` apart.
    """

    title: str
    unit: str
    min_span: float
    max_gap_s: float


_BY_SUBJECT = {
    "vitals": {
        "heart_rate_bpm": Quantity("Heart rate", "bpm", 30, 1),
        "rmssd_ms": Quantity("Variability (RMSSD)", "ms", 30, 1),
        "ecg_quality": Quantity("ECG quality", "", 0, 1),
        "motion_quality": Quantity("Motion quality", "", 0, 1),
        "sound_quality": Quantity("Sound quality", "", 0, 1),
    },
    "intervals": {
        "pep_ms": Quantity("Pre-ejection (PEP)", "ms", 40, 10),
        "lvet_ms": Quantity("Ejection time (LVET)", "ms", 60, 10),
    },
    "conduction": {
        "pr_ms": Quantity("PR interval", "ms", 60, 30),
        "qrs_ms": Quantity("QRS duration", "ms", 60, 30),
        "qtc_ms": Quantity("QTc", "ms", 80, 30),
    },
}
_QUANTITIES = _BY_SUBJECT["vitals"] | _BY_SUBJECT["conduction"] | _BY_SUBJECT["intervals"]
# The history counts these, so they are plotted as so many a minute.
COUNTED = {
    "ventricular_beats": Quantity("Ventricular beats", "/min", 10, 0),
    "supraventricular_beats": Quantity("Supraventricular beats", "/min", 10, 0),
}


def quantities(names: Collection[str]) -> dict[str, Quantity]:
    """Those of some measurements that are plotted: the rate first, and signal quality last."""
    scores = {
        name: Quantity(f"{title(name.partition(':')[2])} score", "", 0, 60)
        for name in sorted(names)
        if name.startswith("score:")
    }
    known = {"heart_rate_bpm": _QUANTITIES["heart_rate_bpm"]} | COUNTED | _QUANTITIES | scores
    in_order = sorted(known, key=lambda name: name.endswith("quality"))
    return {name: known[name] for name in in_order if name in names}


class Curve(NamedTuple):
    """One trend: the middle time and the values of each bucket. NaN values mark a gap."""

    name: str
    quantity: Quantity
    times_s: NDArray[np.float64]
    mean: NDArray[np.float64]
    lowest: NDArray[np.float64]
    highest: NDArray[np.float64]

    def axis(self) -> tuple[float, float]:
        """Round limits for the vertical axis, which hold every value."""
        if not self.quantity.min_span:
            return 0, 1
        low, high = float(np.nanmin(self.lowest)), float(np.nanmax(self.highest))
        spare = max(0, self.quantity.min_span - (high - low)) / 2
        bottom = max(0, 10 * math.floor((low - spare) / 10))
        top = high + spare if bottom else max(high, self.quantity.min_span)
        return bottom, 10 * math.ceil(top / 10)


class Trends:
    """Keeps the mean and the extremes of each measurement in 400 buckets of time.

    The buckets start `step_s` wide. Whenever they are all used, pairs are merged, until they are
    `coarsest_s` wide. From then on the oldest are dropped.
    """

    def __init__(self, step_s: float = 1, coarsest_s: float = math.inf) -> None:
        self.step_s = step_s
        self._coarsest_s = coarsest_s
        self._first = 0
        self._tables: dict[str, NDArray[np.float32]] = {}

    def add(self, subject: str, payload: Mapping[str, Any]) -> None:
        """Take the plotted measurements from a message's payload, if it has any."""
        if subject == "screening":
            self._add_value(f"score:{payload['model']}", payload["offset_s"], payload["score"])
        for name in _BY_SUBJECT.get(subject, ()):
            if name in payload:
                self._add_value(name, payload["offset_s"], payload[name])

    def _add_value(self, name: str, time_s: float, value: float) -> None:
        while (index := int(time_s // self.step_s) - self._first) >= _BUCKETS:
            self._make_room(index)
        if index >= 0:
            if name not in self._tables:
                self._tables[name] = _empty(_BUCKETS)
            table = self._tables[name]
            count, total, lowest, highest = table[index].tolist()
            table[index] = count + 1, total + value, min(lowest, value), max(highest, value)

    def curves(self) -> list[Curve]:
        """The trends that have values: measurements, then scores, then signal quality."""
        wanted = quantities(self._tables).items()
        return [self._curve(name, quantity) for name, quantity in wanted if self._times_s(name)]

    def _times_s(self, name: str) -> list[float]:
        """The start time of each bucket in which a series has a value."""
        filled = np.flatnonzero(self._tables.get(name, _empty(0))[:, 0])
        return ((self._first + filled) * self.step_s).tolist()

    def _curve(self, name: str, quantity: Quantity) -> Curve:
        table = self._tables[name]
        count, total, lowest, highest = table[table[:, 0] > 0].astype(np.float64).T
        times_s = np.array(self._times_s(name)) + self.step_s / 2
        breaks = np.flatnonzero(np.diff(times_s) > max(self.step_s, quantity.max_gap_s)) + 1
        values = (np.insert(row, breaks, np.nan) for row in (total / count, lowest, highest))
        times_s = np.insert(times_s, breaks, times_s[breaks] - self.step_s)
        return Curve(name, quantity, times_s, *values)

    def _make_room(self, index: int) -> None:
        if self.step_s < self._coarsest_s:
            self.step_s *= 2
            kept = {name: _merge_pairs(table) for name, table in self._tables.items()}
        else:
            dropped = index - _BUCKETS + _DROPPED_AT_ONCE
            self._first += dropped
            kept = {name: table[dropped:] for name, table in self._tables.items()}
        self._tables = {
            name: np.concatenate([table, _empty(_BUCKETS - len(table))])
            for name, table in kept.items()
        }


def _empty(buckets: int) -> NDArray[np.float32]:
    return np.tile(np.array(_EMPTY, dtype=np.float32), (buckets, 1))


def _merge_pairs(table: NDArray[np.float32]) -> NDArray[np.float32]:
    pairs = table.reshape(-1, 2, 4)
    return np.column_stack([pairs[..., :2].sum(1), pairs[..., 2].min(1), pairs[..., 3].max(1)])
