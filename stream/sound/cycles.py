"""The first and second heart sounds in a segmented phonocardiogram, and the rate that they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..events import Samples
from .quality import USABLE
from .spectrogram import HOP, RATE_HZ, frame_time_s

_SOUND_PROBABILITY = 0.5
_MIN_SOUNDS = 5
_MIN_CERTAINTY = 0.8
_MAX_CYCLE_RATIO = 1.6  # A missed beat doubles a cycle, and a spurious one splits it.
_MAX_SYSTOLE_SPREAD_S = 0.08
_EDGE_S = 0.1
# A "systole" this long that also fills half of the cycle is a whole beat of a very fast heart.
_LONG_SYSTOLE_S, _HALF_CYCLE = 0.31, 0.45


class Phase(IntEnum):
    """The parts of a cardiac cycle, in their order."""

    S1 = 0
    SYSTOLE = 1
    S2 = 2
    DIASTOLE = 3


class HeartSound(NamedTuple):
    time_s: float  # This is the sound's middle, from the start of the window.
    phase: Phase
    certainty: float


@dataclass(frozen=True, slots=True, eq=False)
class SoundAssessment:
    """What is known of a few seconds of sound."""

    start_s: float
    samples: Samples  # These are at `RATE_HZ`.
    quality: float  # From `USABLE` up, a heart is heard without a loud voice or music over it.
    probabilities: Samples  # These are of each `Phase`, shaped (phase, frame).

    @property
    def duration_s(self) -> float:
        return len(self.samples) / RATE_HZ

    @property
    def heart_sounds(self) -> list[HeartSound]:
        """Each S1 and S2, timed from `start_s`. There are none in sound that is not usable."""
        return find_heart_sounds(self.probabilities) if self.quality >= USABLE else []

    @property
    def rate_bpm(self) -> float | None:
        return heart_rate_bpm(self.heart_sounds, self.duration_s)

    def excerpt(self, start_s: float, end_s: float) -> Samples | None:
        """Return the samples between two stream times, or None if not all of them are here."""
        first, end = (round((time_s - self.start_s) * RATE_HZ) for time_s in (start_s, end_s))
        return self.samples[first:end] if first >= 0 and end <= len(self.samples) else None

    def phases_at(self, times_s: NDArray[np.float64]) -> NDArray[np.intp]:
        """Return the likeliest `Phase` at each stream time."""
        frames = np.rint((times_s - self.start_s - frame_time_s(0)) * RATE_HZ / HOP)
        return self.probabilities.argmax(axis=0).take(frames.astype(np.intp), mode="clip")


def find_heart_sounds(probabilities: Samples) -> list[HeartSound]:
    """Return each S1 and S2 in order, from the phases' probabilities shaped (phase, frame).

    A sound that the window's start or end cuts off is left out.
    """
    first, second = probabilities[Phase.S1], probabilities[Phase.S2]
    either = first + second
    edges = np.flatnonzero(np.diff(either > _SOUND_PROBABILITY)) + 1
    edges = edges[int(either[0] > _SOUND_PROBABILITY) :].tolist()
    sounds = []
    for start, end in zip(edges[::2], edges[1::2], strict=False):
        weights = either[start:end]
        s1, s2 = float(first[start:end].max()), float(second[start:end].max())
        middle = float(weights @ np.arange(start, end) / weights.sum())
        phase = Phase.S1 if s1 >= s2 else Phase.S2
        sounds.append(HeartSound(frame_time_s(middle), phase, max(s1, s2)))
    return sounds


def heart_rate_bpm(sounds: Sequence[HeartSound], duration_s: float) -> float | None:
    """Return the mean rate over a window, or None if a beat may be missed or spurious.

    S1 and S2 must be clear and alternate through the whole window, with a steady systole.
    """
    if len(sounds) < _MIN_SOUNDS or any(a.phase == b.phase for a, b in pairwise(sounds)):
        return None
    if fmean(sound.certainty for sound in sounds) < _MIN_CERTAINTY:
        return None
    cycles_s = [later.time_s - a.time_s for a, later in zip(sounds, sounds[2:], strict=False)]
    systoles_s = [b.time_s - a.time_s for a, b in pairwise(sounds) if a.phase == Phase.S1]
    cycle_s = fmean(cycles_s)
    is_regular = max(cycles_s) <= _MAX_CYCLE_RATIO * min(cycles_s)
    is_steady = max(systoles_s) - min(systoles_s) <= _MAX_SYSTOLE_SPREAD_S
    fills_window = max(sounds[0].time_s, duration_s - sounds[-1].time_s) <= cycle_s + _EDGE_S
    is_halved = fmean(systoles_s) > max(_LONG_SYSTOLE_S, _HALF_CYCLE * cycle_s)
    return 60 / cycle_s if is_regular and is_steady and fills_window and not is_halved else None
