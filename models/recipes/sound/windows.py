"""Cutting a stethoscope's stream into windows in which a heart is heard."""

import math
from collections import deque
from collections.abc import Callable
from statistics import fmean

import numpy as np

from ....stream.events import Samples
from ....stream.sound.cycles import SoundAssessment
from ....stream.sound.quality import USABLE
from ....stream.sound.spectrogram import RATE_HZ
from ....stream.tick import Tick
from ...sound import assess_sound, load_segmenter
from ..recipe import Extractor, Window

_HOP_S = 2.0
_LAST_HOP_S = 0.5  # The end of a recording gets one more window if that adds this much signal.
_DELAY_S = 0.05  # A window ends this long ago, because resampling needs samples on both sides.
_RECENT_QUALITIES, _MIN_MEAN_QUALITY = 4, 0.45


class SoundWindows(Extractor):
    """Gives a window every two seconds, from the latest `length` samples at `rate_hz`.

    A source that is too slow to carry `highest_hz` gives no windows.
    """

    def __init__(
        self,
        to_features: Callable[[Samples], Samples],
        length: int,
        rate_hz: int,
        highest_hz: float,
    ) -> None:
        self._to_features = to_features
        self._duration_s = length / rate_hz
        self._rate_hz = rate_hz
        self._highest_hz = highest_hz
        self._checked_s = -math.inf
        self._qualities: deque[float] = deque(maxlen=_RECENT_QUALITIES)
        load_segmenter()  # Load it now, so that no live tick waits for it.

    def push(self, tick: Tick) -> list[Window]:
        source = tick.signals.source("pcg")
        if source is None or source.rate_hz < 2 * self._highest_hz:
            return []
        # Falling in step with the analyzer's own assessments saves making a second one.
        hop_s = _LAST_HOP_S if tick.final or tick.sound else _HOP_S
        if tick.now_s < self._checked_s + hop_s:
            return []
        assessment = tick.sound or assess_sound(tick.signals)
        if assessment is None:
            self._qualities.clear()
            return []
        self._checked_s = tick.now_s
        self._qualities.append(assessment.quality)
        # The recent qualities count too, as another sound can pass one check by chance.
        if assessment.quality < USABLE or fmean(self._qualities) < _MIN_MEAN_QUALITY:
            return []
        end_s = round((tick.now_s - _DELAY_S) * self._rate_hz) / self._rate_hz
        start_s = end_s - self._duration_s
        if self._rate_hz == RATE_HZ:
            sound = assessment.excerpt(start_s, end_s)
        else:
            sound = tick.signals.read(("pcg",), start_s, end_s, self._rate_hz)[0]
        if sound is None or not np.isfinite(sound).all():
            return []
        sound = sound - sound.mean()
        features = self._to_features(sound / np.abs(sound).max())
        return [self._window(start_s, end_s, features, assessment)]

    def _window(
        self, start_s: float, end_s: float, features: Samples, assessment: SoundAssessment
    ) -> Window:
        """Make the window. An augmenting extractor overrides this to alter the features."""
        return Window(start_s, end_s, features)
