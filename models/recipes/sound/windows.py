"""Cutting a stethoscope's stream into windows in which a heart is heard."""

import math
from collections import deque
from collections.abc import Callable
from statistics import fmean

import numpy as np

from ....stream.events import Samples
from ....stream.signals import Signals
from ....stream.sound.quality import USABLE, sound_quality
from ....stream.tick import Tick
from ..recipe import Extractor, Window

_HOP_S = 2.0
_LAST_HOP_S = 0.5  # The end of a recording gets one more window if that adds this much signal.
_DELAY_S = 0.05  # A window ends this long ago, because resampling needs samples on both sides.
_RECENT_QUALITIES, _MIN_MEAN_QUALITY = 3, 0.35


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

    def push(self, tick: Tick) -> list[Window]:
        source = tick.signals.source("pcg")
        if source is None or source.rate_hz < 2 * self._highest_hz:
            return []
        if tick.now_s < self._checked_s + (_LAST_HOP_S if tick.final else _HOP_S):
            return []
        if not self._has_heartbeat(tick.signals):
            return []
        end_s = round((tick.now_s - _DELAY_S) * self._rate_hz) / self._rate_hz
        start_s = end_s - self._duration_s
        sound = tick.signals.read(("pcg",), start_s, end_s, self._rate_hz)[0]
        if not np.isfinite(sound).all():
            return []
        sound -= sound.mean()
        return [Window(start_s, end_s, self._to_features(sound / np.abs(sound).max()))]

    def _has_heartbeat(self, signals: Signals) -> bool:
        """Check the recent qualities too, as speech or rubbing can pass one check by chance."""
        quality = sound_quality(signals)
        if quality is None:
            self._qualities.clear()
            return False
        self._checked_s = signals.now_s
        self._qualities.append(quality)
        return quality >= USABLE and fmean(self._qualities) >= _MIN_MEAN_QUALITY
