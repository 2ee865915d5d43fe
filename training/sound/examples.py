"""Training examples for the segmenter: real hearts, altered, and sounds that are no heart.

The transform is linear, so sounds are transformed once and then coloured and mixed as spectra.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

from ...models.recipes.sound import interference
from ...stream.events import Samples
from ...stream.sound.cycles import Phase
from ...stream.sound.spectrogram import (
    BINS,
    FRAME,
    HOP,
    RATE_HZ,
    Spectra,
    pre_emphasise,
    short_time_spectra,
    spectral_features,
)
from .recordings import UNMARKED, HeartRecording, heart_recordings, lung_recordings, read_sound

Phases = NDArray[np.int8]

_FRAMES = 220
_LEAST_SAMPLES = _FRAMES * HOP + FRAME
_HEART_SHARE = 0.62
_SOUND_COUNTS = {
    interference.voice: 500,
    interference.music: 500,
    interference.knocks: 900,
    interference.machinery: 300,
    interference.rubbing: 400,
    interference.breathing: 150,
    interference.noise: 150,
    interference.hum: 30,
}
# A voice or music counts as interference from the first level against the heart, and not below the
# second. The levels are of pre-emphasised sound.
_INTERFERING_DB, _HARMLESS_DB = -6, -18
_OCTAVES = np.log2(BINS / BINS[0])


class Batch(NamedTuple):
    """Examples, one per row. Any label may be `UNMARKED`."""

    features: Samples
    phases: Phases
    verdicts: Phases  # The columns say whether there is a heart, and whether there is interference.


class _Example(NamedTuple):
    """One row of a `Batch`, before its features are taken."""

    spectra: Spectra
    phases: Phases
    verdicts: tuple[int, int]


class ExampleSource:
    """Draws endless random examples from the training part of the data."""

    def __init__(self, data: Path, random: Generator) -> None:
        self._random = random
        self._hearts = [
            (_spectra(sound), phases[FRAME // 2 :: HOP])
            for recording in heart_recordings(data, "train")
            for sound, phases in _variants(recording, random)
            if len(sound) > _LEAST_SAMPLES
        ]
        self._sounds: dict[interference.Synthesiser, list[Spectra]] = {
            kind: [_spectra(interference.synthesise(kind, random)) for _ in range(count)]
            for kind, count in _SOUND_COUNTS.items()
        }
        lungs = [_spectra(read_sound(path)) for path in lung_recordings(data, "train")]
        self._sounds[interference.breathing] += 8 * lungs
        self._all_sounds = [sound for sounds in self._sounds.values() for sound in sounds]

    def batch(self, size: int) -> Batch:
        hearts = round(size * _HEART_SHARE)
        rows = [self._heart() if row < hearts else self._no_heart() for row in range(size)]
        spectra, phases, verdicts = (np.stack(column) for column in zip(*rows, strict=True))
        return Batch(spectral_features(spectra), phases, verdicts)

    def _heart(self) -> _Example:
        """A real heart, often with another sound over it."""
        random = self._random
        spectra, phases = self._hearts[random.integers(len(self._hearts))]
        first = random.integers(len(spectra) - _FRAMES + 1)
        sound = self._coloured(spectra[first : first + _FRAMES])
        has_heart, interferes, draw = 1, 0, random.random()
        if draw < 0.25:
            level_db = random.uniform(-22, 8)
            kind = interference.voice if draw < 0.12 else interference.music
            sound += self._of_kind(kind, level_db)
            if level_db > _HARMLESS_DB:
                interferes = 1 if level_db > _INTERFERING_DB else UNMARKED
            has_heart = 1 if level_db < 0 else UNMARKED
        elif draw < 0.45:
            kinds = (interference.breathing, interference.rubbing, interference.hum)
            sound += self._of_kind(kinds[random.integers(3)], random.uniform(-25, -3))
        if random.random() < 0.4:
            sound += self._of_kind(interference.noise, random.uniform(-30, -3))
        return _Example(sound, phases[first : first + _FRAMES], (has_heart, interferes))

    def _no_heart(self) -> _Example:
        """One or two sounds that are not a heart, over some noise."""
        random = self._random
        sound = self._excerpt(self._all_sounds, 0)
        if random.random() < 0.3:
            sound += self._excerpt(self._all_sounds, random.uniform(-25, 0))
        sound += self._of_kind(interference.noise, random.uniform(-45, -3))
        return _Example(sound, np.full(_FRAMES, UNMARKED, dtype=np.int8), (0, UNMARKED))

    def _of_kind(self, kind: interference.Synthesiser, level_db: float) -> Spectra:
        return self._excerpt(self._sounds[kind], level_db)

    def _excerpt(self, sounds: Sequence[Spectra], level_db: float) -> Spectra:
        spectra = sounds[int(self._random.integers(len(sounds)))]
        first = self._random.integers(len(spectra) - _FRAMES + 1)
        return self._coloured(spectra[first : first + _FRAMES], level_db)

    def _coloured(self, spectra: Spectra, level_db: float = 0) -> Spectra:
        """Apply a random frequency response, as of another stethoscope, and set the level."""
        response = np.exp(np.interp(_OCTAVES, range(5), self._random.normal(0, 0.55, 5).cumsum()))
        coloured = spectra * response.astype(np.float32)
        power = float(np.vdot(coloured, coloured).real) + 1e-20
        return coloured * (10 ** (level_db / 20) / power**0.5)


def _spectra(sound: Samples) -> Spectra:
    return short_time_spectra(pre_emphasise(sound))


def _variants(recording: HeartRecording, random: Generator) -> list[tuple[Samples, Phases]]:
    """Return a recording with altered copies, and more of them if it has a murmur."""
    sound = read_sound(recording.path)
    phases = recording.phases(len(sound))
    if not recording.marks:
        copies = 1 + recording.has_murmur
        altered = [_resampled(sound, phases, random.uniform(0.8, 1.3)) for _ in range(copies)]
        return [(sound, phases), *altered]
    marked = np.flatnonzero(phases != UNMARKED)
    if not len(marked):
        return []
    # Outside its marks, a recording often holds only handling noise.
    sound, phases = sound[marked[0] : marked[-1]], phases[marked[0] : marked[-1]]
    variants = [(sound, phases)]
    for _ in range(4 if recording.has_murmur else 1):
        gains = np.ones(len(Phase) + 1, dtype=np.float32)
        if recording.has_murmur and random.random() < 0.6:
            gains[Phase.SYSTOLE] = random.uniform(1, 4)  # The murmur buries the valve sounds.
            gains[Phase.S2] = random.uniform(0.3, 1)
        elif random.random() < 0.3:
            gains[[Phase.SYSTOLE, Phase.DIASTOLE]] = random.uniform(0.05, 0.7)
        rebalanced = (sound * ndimage.uniform_filter1d(gains[phases], 31)).astype(np.float32)
        retimed = _retimed(rebalanced, phases, random)
        variants.append(_resampled(*retimed, random.uniform(0.9, 1.35)))
    return variants


def _resampled(sound: Samples, phases: Phases, stretch: float) -> tuple[Samples, Phases]:
    stretched = soxr.resample(sound, RATE_HZ, round(RATE_HZ * stretch), "LQ")[: 12 * RATE_HZ]
    sources = np.arange(len(stretched)) * RATE_HZ // round(RATE_HZ * stretch)
    return stretched, phases[np.minimum(sources, len(phases) - 1)]


def _retimed(sound: Samples, phases: Phases, random: Generator) -> tuple[Samples, Phases]:
    """Give a child's heart an adult's timing, by playing each pause's end back and forth.

    Sometimes the diastoles are cut short instead, as they are after exercise.
    """
    shortening = random.uniform(0.1, 0.7) if random.random() < 0.25 else 0
    slowness = 0 if shortening else random.random() ** 1.5
    irregularity = random.choice([0.05, 0.05, 0.15, 0.5])
    systole_s = random.uniform(0.02, 0.07) + 0.06 * slowness
    edges = [0, *np.flatnonzero(np.diff(phases)) + 1, len(phases)]
    sources = []
    for start, end in pairwise(edges):
        margin = (end - start) // 6
        turn, span = end - margin, end - start - 2 * margin
        cut = round(shortening * span) if phases[start] == Phase.DIASTOLE else 0
        sources.append(np.arange(start, turn - cut))
        if not cut and phases[start] in (Phase.SYSTOLE, Phase.DIASTOLE):
            diastole_s = 0.9 * slowness * random.lognormal(0, irregularity)
            extra = RATE_HZ * (systole_s if phases[start] == Phase.SYSTOLE else diastole_s)
            trips = int(extra // (2 * span)) + 1
            reached = np.arange(turn - int(extra / (2 * trips)), turn)
            sources += trips * [reached[::-1], reached]
        sources.append(np.arange(turn, end))
    order = np.concatenate(sources)
    return sound[order], phases[order]
