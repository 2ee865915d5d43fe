"""Yang 2020: quiet ten-second segments, and the magnitude of their Morse wavelet transform."""

import math
from collections import deque
from collections.abc import Callable
from functools import cache

import numpy as np

from ....stream.events import Samples
from ....stream.filters import ZeroPhaseFilter
from ....stream.rhythm.pulse import pulse_rate_bpm
from ....stream.tick import Tick
from ....stream.transforms.cwt import FilterBank, morse_bank
from ..recipe import Window

OCTAVES = 5
_HIGHEST_HZ = 25.39
_BAND = ZeroPhaseFilter(80, 0.8, 25, order=4)
_LENGTH_S, _HOP_S = 10, 5
_LOUD = 1.5  # times the median RMS
_REMEMBERED_SEGMENTS = 24


@cache
def _bank(scales: int) -> FilterBank:
    return morse_bank(np.geomspace(_HIGHEST_HZ, _HIGHEST_HZ / 2**OCTAVES, scales), _BAND.rate_hz)


class QuietSegments:
    """Every five seconds, `describe` of the latest segment as (channel, scale, sample)."""

    def __init__(
        self, channels: tuple[str, ...], scales: int, describe: Callable[[Samples], Samples]
    ) -> None:
        self._channels = channels
        self._bank = _bank(scales)
        self._describe = describe
        self._margin_s = _BAND.margin_s
        self._recent_rms: deque[Samples] = deque(maxlen=_REMEMBERED_SEGMENTS)
        self._judged_s = self._selected_s = -math.inf

    def step(self, tick: Tick) -> list[Window]:
        for beat in tick.beats:
            if beat.selected:
                self._selected_s = beat.cycle.end_s
        end_s = math.floor(tick.now_s - (0.25 if tick.final else self._margin_s))
        if end_s < self._judged_s + _HOP_S:
            return []
        start_s = end_s - _LENGTH_S
        segment = tick.signals.filtered(self._channels, start_s, end_s, _BAND)
        if segment is None:
            return []
        self._judged_s = end_s
        if not (self._is_quiet(segment) and self._shows_a_heart(tick, end_s - _HOP_S)):
            return []
        return [Window(start_s, end_s, self._describe(np.abs(self._bank(segment))))]

    def _is_quiet(self, segment: Samples) -> bool:
        """The paper's gate, on whole segments: in its 500 ms steps, every systole is loud."""
        rms = np.sqrt(np.square(segment).mean(axis=1))
        self._recent_rms.append(rms)
        return bool((rms < _LOUD * np.median(self._recent_rms, axis=0)).all())

    def _shows_a_heart(self, tick: Tick, since_s: float) -> bool:
        """The gate is relative, and would pass a sensor on a table or a steady walk."""
        return self._selected_s > since_s or pulse_rate_bpm(tick.signals) is not None
