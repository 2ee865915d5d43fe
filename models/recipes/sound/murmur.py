"""A murmur screen for any stethoscope: a small CNN on the rolling wavelet transform."""

from collections.abc import Sequence
from functools import cache, partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from ....stream.events import Samples
from ....stream.sound.cycles import SoundAssessment
from ....stream.transforms.cwt import FilterBank
from ..recipe import Extractor, LearningRate, NetworkLearner, Recipe, Window
from .retiming import retime, shorten_diastoles
from .windows import SoundWindows

_RATE_HZ = 1000
_BANDS, _LOW_HZ, _HIGH_HZ = 16, 25, 350
_FRAMES, _FRAME = 224, 20  # A window is 4.48 s, at 50 frames a second.
# This is the standard deviation of a wavelet's envelope. It is short so that the first heart sound
# does not smear into systole.
_WIDTH_CYCLES = 0.75
_REACH = 110  # The wavelets extend this many samples to each side.
_LENGTH = _FRAMES * _FRAME + 2 * _REACH
_INTERFERENCE_ROUNDS = 100
# The network has heard few hearts slower than this, and underrates their murmurs.
_SLOWEST_BPM = 56


class Murmur(Recipe):
    """A scalogram of 4.5 s of heart sound, for a CNN that pools by attention."""

    channels: ClassVar = ("pcg",)

    epochs: PositiveInt = 12
    learning_rate: LearningRate = 6e-3

    def extractor(self) -> Extractor:
        return _Scalograms()

    def augmenting_extractors(self, seed: int) -> Sequence[Extractor]:
        return [_RetimedScalograms(seed)]

    def learner(self) -> NetworkLearner:
        from .networks import MurmurNetwork, augment_scalograms

        return NetworkLearner(
            lambda _, classes: MurmurNetwork(_BANDS, classes),
            self.epochs,
            self.learning_rate,
            batch_size=48,
            weight_decay=0.05,
            one_cycle=True,
            augment=partial(augment_scalograms, _interference_scalograms()),
        )

    def subject_score(self, recording_scores: Sequence[float]) -> float:
        """A murmur counts if it is heard at any one place on the chest."""
        return max(recording_scores)


class _Scalograms(SoundWindows):
    def __init__(self) -> None:
        super().__init__(partial(_scalogram, _morlet_bank()), _LENGTH, _RATE_HZ, _HIGH_HZ)

    def _window(
        self, start_s: float, end_s: float, features: Samples, assessment: SoundAssessment
    ) -> Window:
        if (rate_bpm := assessment.rate_bpm) and rate_bpm < _SLOWEST_BPM:
            cycle_frames = 60 / rate_bpm * _RATE_HZ / _FRAME
            features = shorten_diastoles(features, _phases(start_s, assessment), cycle_frames)
        return Window(start_s, end_s, features)


class _RetimedScalograms(_Scalograms):
    """Gives each window with longer diastoles, and sometimes with its murmur moved into them."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._random = np.random.default_rng(seed)

    def _window(
        self, start_s: float, end_s: float, features: Samples, assessment: SoundAssessment
    ) -> Window:
        return Window(start_s, end_s, retime(features, _phases(start_s, assessment), self._random))


def _phases(start_s: float, assessment: SoundAssessment) -> NDArray[np.intp]:
    """The cardiac phase of each frame of a window."""
    return assessment.phases_at(start_s + (_REACH + _FRAME * (np.arange(_FRAMES) + 0.5)) / _RATE_HZ)


@cache
def _interference_scalograms() -> Samples:
    from .interference import knocks, music, synthesise, voice

    random = np.random.default_rng(0)
    sounds = (
        synthesise(kind, random) for kind in _INTERFERENCE_ROUNDS * (voice, music, music, knocks)
    )
    return np.stack([_scalogram(_morlet_bank(), sound[:_LENGTH]) for sound in sounds])


@cache
def _morlet_bank() -> FilterBank:
    """Build complex Morlet wavelets of equal gain, a third as long as PyWavelets' own."""
    lags_s = np.arange(-_REACH, _REACH + 1) / _RATE_HZ
    cycles = np.outer(np.geomspace(_LOW_HZ, _HIGH_HZ, _BANDS), lags_s)
    gaussians = np.exp(-0.5 * (cycles / _WIDTH_CYCLES) ** 2)
    gaussians /= gaussians.sum(axis=1, keepdims=True)
    wavelets = gaussians * np.exp(2j * np.pi * cycles)
    return FilterBank(wavelets - gaussians * wavelets.sum(axis=1, keepdims=True))


def _scalogram(bank: FilterBank, sound: Samples) -> Samples:
    """Return the log power relative to its mean, shaped (band, frame)."""
    parts = bank.rolling(sound).view(np.float32).reshape(_BANDS, _FRAMES, -1)
    power = np.einsum("bfs,bfs->bf", parts, parts)
    return np.log(power / power.mean() + np.float32(1e-9))
