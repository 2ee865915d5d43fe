"""Altering a scalogram by its cardiac phases.

Nearly all the recorded murmurs are systolic, and few of the hearts are slow. `retime` gives
training what they lack. It alters windows with and without a murmur alike, so its traces tell the
network nothing. `shorten_diastoles` makes a very slow heart look like those that it knows.
"""

from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....stream.events import Samples
from ....stream.sound.cycles import Phase

_MOVED_SHARE = 0.5
_MAX_LOWERING_BANDS = 5  # This lowers a murmur by 1.3 octaves, to the pitch of a mitral rumble.
_MAX_DIASTOLE_FRAMES = 45
_MIN_FRAMES = 3
_USUAL_DIASTOLE_FRAMES = 18


def shorten_diastoles(levels: Samples, phases: NDArray[np.intp], cycle_frames: float) -> Samples:
    """Play each diastole of a steady heart faster, and repeat whole cycles to fill the window."""
    count = levels.shape[1]
    is_diastole = phases[: round(count // cycle_frames * cycle_frames)] == Phase.DIASTOLE
    diastole_frames = max(cycle_frames * float(is_diastole.mean()), _USUAL_DIASTOLE_FRAMES)
    ends = np.cumsum(np.where(is_diastole, _USUAL_DIASTOLE_FRAMES / diastole_frames, 1))
    return levels[:, np.searchsorted(ends, (np.arange(count) + 0.5) % ends[-1])]


def retime(levels: Samples, phases: NDArray[np.intp], random: Generator) -> Samples:
    """Lengthen each diastole, and in some windows move the sound of each systole into it.

    `levels` is shaped (band, frame), and so is the result. `phases` has each frame's `Phase`.
    """
    edges = [0, *np.flatnonzero(np.diff(phases)) + 1, len(phases)]
    spans = [(phases[start], levels[:, start:end]) for start, end in pairwise(edges)]
    systoles, diastoles = (
        [span for phase, span in spans if phase == wanted and span.shape[1] >= _MIN_FRAMES]
        for wanted in (Phase.SYSTOLE, Phase.DIASTOLE)
    )
    if len(systoles) < 2 or len(diastoles) < 2:
        return levels
    # The frames at each end of a diastole hold some of the neighbouring valve sound.
    quiet = np.hstack([span[:, 1:-1] for span in diastoles])
    floor = np.median(quiet, axis=1, keepdims=True)
    moves, lowering = random.random() < _MOVED_SHARE, random.integers(_MAX_LOWERING_BANDS + 1)
    lowered_bands = np.minimum(np.arange(len(levels)) + lowering, len(levels) - 1)
    onset, extent = random.choice([0, 0.3, 1]), random.uniform(1, 2.2)
    diastole_frames, irregularity = random.uniform(10, _MAX_DIASTOLE_FRAMES), random.random() ** 3

    def silence(frames: int) -> Samples:
        return quiet.take(random.integers(quiet.shape[1]) + np.arange(frames), axis=1, mode="wrap")

    parts, systole = [], systoles[0]
    for phase, span in spans:
        frames = span.shape[1]
        if phase == Phase.SYSTOLE and moves and frames >= _MIN_FRAMES:
            systole, span = span, silence(frames)
        elif phase == Phase.DIASTOLE and frames >= _MIN_FRAMES:
            extra = max(0, round(diastole_frames * random.lognormal(0, irregularity / 3)) - frames)
            span = np.hstack([span[:, : frames // 2], silence(extra), span[:, frames // 2 :]])
            if moves:
                length = min(round(extent * systole.shape[1]), span.shape[1])
                columns = np.linspace(0.6, systole.shape[1] - 1.6, length).round().astype(int)
                murmur = (systole - floor)[lowered_bands][:, columns] + floor
                first = round(onset * (span.shape[1] - length))
                place = span[:, first : first + length]
                np.maximum(place, murmur, out=place)
        parts.append(span)
    return np.hstack(parts)[:, : levels.shape[1]]
