"""Labelled ten-second windows of ECG, for the waveform network of atrial fibrillation."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...models.rhythm import atrial
from ...models.rhythm.atrial import WINDOW
from ...models.rhythm.ventricular import normalise
from ...stream.ecg.conditioning import RATE_HZ
from ...stream.events import Samples
from . import augmentation
from .atrial_labels import (
    INTERVALS_ONLY,
    NO_AF,
    UNREADABLE,
    labels_at,
    pool_counts,
    pool_of,
    running_copies,
)
from .datasets import HOLTER_DATABASES, Record
from .fitting import Allowed, allowed_classes

_GAP = np.zeros(WINDOW // 4, dtype=np.float32)  # This keeps a stretched window within its signal.


class WindowExamples:
    """Holds all training signals end to end, and draws stretched, noisy windows from them."""

    def __init__(self, records: Sequence[Record], noises: Sequence[Samples], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._noise = np.concatenate(noises)
        self._signals: list[Samples] = []
        self._length = 0
        self._windows: dict[str, list[tuple[int, int]]] = defaultdict(list)  # centres and labels
        for record in records:
            if record.database not in INTERVALS_ONLY:
                for lead in record.conditioned:
                    self._add_lead(record, lead)
            if record.database in HOLTER_DATABASES:
                for ecg in running_copies(record, noises[0], self._random):
                    self._add_whole("running", ecg, NO_AF | UNREADABLE, 30)
        self._add_whole("noise", self._noise, UNREADABLE, 5000)
        self._signal = np.concatenate(self._signals)
        self._signals.clear()
        self._pools = {name: np.array(rows) for name, rows in self._windows.items()}

    def batch(self, size: int) -> tuple[Samples, Allowed]:
        """Normalised windows, each with the classes that it may have."""
        random = self._random
        counts = pool_counts(self._pools, size, random)
        rows = [random.choice(self._pools[name], count) for name, count in counts.items()]
        centres, labels = np.concatenate(rows).T
        windows = augmentation.windows(
            self._signal, centres + random.uniform(-60, 60, size), WINDOW, 0.17, random
        )
        noisy = np.flatnonzero(random.random(size) < 0.4)
        sources = random.uniform(WINDOW, len(self._noise) - WINDOW, len(noisy))
        ratios = 10 ** random.uniform(-1.4, -0.2, (len(noisy), 1))
        windows[noisy] += ratios * augmentation.windows(self._noise, sources, WINDOW, 0.3, random)
        for window in windows:
            if random.random() < 0.08:  # the first verdict comes before the window is full
                window[: random.integers(WINDOW // 3)] = 0
            normalise(window)
        return windows, allowed_classes(labels, atrial.CLASSES)

    def _add_lead(self, record: Record, lead: Samples) -> None:
        """Add the windows that have one label throughout."""
        centres = _centres(lead, 30 if record.duration_s < 100 else 400)
        first, middle, last = (labels_at(record, centres / RATE_HZ + s) for s in (-4, 0, 4))
        is_steady = (first == middle) & (middle == last) & (middle > 0)
        offset = self._store(lead)
        for centre, label in zip(centres[is_steady], middle[is_steady], strict=True):
            self._windows[pool_of(record, label)].append((offset + centre, label))

    def _add_whole(self, pool: str, signal: Samples, label: int, count: int) -> None:
        offset = self._store(signal)
        self._windows[pool] += [(offset + centre, label) for centre in _centres(signal, count)]

    def _store(self, signal: Samples) -> int:
        """Append a signal to the others, and return the position at which it starts."""
        offset = self._length
        self._signals += [np.nan_to_num(signal), _GAP]
        self._length += len(signal) + len(_GAP)
        return offset


def _centres(signal: Samples, count: int) -> NDArray[np.int64]:
    margin = min(WINDOW, len(signal)) // 2
    return np.linspace(margin, len(signal) - margin, count).astype(np.int64)
