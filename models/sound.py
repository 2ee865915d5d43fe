"""Judging a stethoscope's last five seconds with the segmenter network.

The network learnt from real hearts and mostly synthetic other sounds, so it is not trusted alone:
the lower the signal quality index, the surer the network must be.
"""

from pathlib import Path

import numpy as np
from scipy.special import expit, logit

from ..stream.signals import Signals
from ..stream.sound.cycles import SoundAssessment
from ..stream.sound.quality import USABLE, RecentSound, quality_index, recent_sound
from ..stream.sound.spectrogram import spectral_features
from .bundle import SHIPPED
from .rhythm.networks import Network, load_network

WEIGHTS = SHIPPED / "sound"
SEGMENTER = "segmenter"

# For usable quality, the network's logit for a heart must exceed the first of these, and its logit
# for interference must stay below the second.
_HEART_LOGIT = 1.5
_INTERFERENCE_LOGIT = 1.5


def load_segmenter(folder: Path = WEIGHTS) -> Network:
    return load_network(SEGMENTER, folder)


def assess_sound(signals: Signals) -> SoundAssessment | None:
    """Judge the last five seconds of `pcg`, if they end with four seconds that have no gap."""
    sound = recent_sound(signals)
    return None if sound is None else assess(sound, load_segmenter())


def assess(sound: RecentSound, segmenter: Network) -> SoundAssessment:
    """Judge and segment some sound."""
    # The network takes an even number of frames.
    features = spectral_features(sound.spectra[: len(sound.spectra) // 2 * 2])
    probabilities, verdicts = segmenter.run(features[np.newaxis])
    heart, interference = verdicts[0].tolist()
    # This is 0 for a usable index, and ever more negative below that.
    doubt = logit(min(quality_index(sound), USABLE))
    margin = min(heart + doubt - _HEART_LOGIT, _INTERFERENCE_LOGIT - interference)
    quality = min(float(expit(margin)), sound.max_quality)
    return SoundAssessment(sound.start_s, sound.samples, quality, probabilities[0])
