"""Beat selection by DTW (Elnaggar 2021 and 2022), one beat at a time."""

from typing import NamedTuple

import numpy as np

from ..events import Samples
from ..kernels import kernel
from .dtw import dtw_to_many


class Verdict(NamedTuple):
    selected: bool  # by the papers' rule, which is relative and keeps some beats even of noise
    likeness: float  # correlation with the mean of the other beats: near 0 for noise


class BeatSelector:
    """Keeps the beats that resemble the medoid of the last `window` beats.

    A beat is kept when it is nearer the medoid than the window's beats are on average. A second
    stage applies that rule again among those that the first kept.

    Departures from the papers: exact DTW in a band replaces FastDTW, which is slower and
    approximate; and beats are cut or padded with zeros to `length` samples after the R-peak,
    because stretching them would move systole whenever diastole varies.
    """

    def __init__(self, length: int, band: int, window: int = 64, stages: int = 1) -> None:
        self._band = band
        self._stages = stages
        self._recent = np.zeros((length, window), dtype=np.float32)
        self._distances = np.zeros((window, window), dtype=np.float32)
        self._pushed = 0

    def push(self, samples: Samples) -> Verdict:
        """Judge one axis of a beat, among itself and the beats before it."""
        length, window = self._recent.shape
        beat = np.zeros(length, dtype=np.float32)
        beat[: len(samples)] = samples[:length]
        slot = self._pushed % window
        self._pushed += 1
        self._recent[:, slot] = beat
        distances = dtw_to_many(beat, self._recent, self._band)
        self._distances[slot] = self._distances[:, slot] = distances
        selected = _survives(self._distances, min(self._pushed, window), slot, self._stages)
        return Verdict(selected, _likeness(self._recent, slot))


@kernel("b1(f4[:, ::1], i8, i8, i8)", reorder=True)
def _survives(distances: Samples, count: int, beat: int, stages: int) -> bool:
    # Summing afresh takes a microsecond, and unlike running sums it cannot drift over days.
    kept = np.ones(count)
    for _ in range(stages):
        medoid, least_sum = 0, np.inf
        for row in range(count):
            total = 0.0
            for column in range(count):
                total += kept[column] * distances[row, column]
            if kept[row] and total < least_sum:
                medoid, least_sum = row, total
        mean_distance = least_sum / kept.sum()
        for column in range(count):
            if not distances[medoid, column] < mean_distance:
                kept[column] = 0
        if not kept[beat]:
            return False
    return True


@kernel("f8(f4[:, ::1], i8)", reorder=True)
def _likeness(recent: Samples, beat: int) -> float:
    """The beats are band-passed, so their means are taken to be zero."""
    product = own_energy = others_energy = 0.0
    for row in recent:
        own, total = row[beat], np.float32(0)
        for column in range(len(row)):
            total += row[column]
        others = total - own
        product += own * others
        own_energy += own * own
        others_energy += others * others
    energy = own_energy * others_energy
    return product / np.sqrt(energy) if energy > 0 else 0.0
