"""Whether the beats found in an ECG can be believed."""

from collections import deque
from statistics import median

import numpy as np

from ..filters import ZeroPhaseFilter
from ..signals import Signals

QRS_BAND = ZeroPhaseFilter(200, 8, 25, order=2)
# An interval can be judged once the signal has run this far past its closing beat.
SETTLE_S = 0.4
_QRS_HALF_S = 0.1


class EcgQuality:
    def __init__(self) -> None:
        self._sizes_mv: deque[float] = deque(maxlen=8)

    def trusts(self, signals: Signals, start_s: float, end_s: float) -> bool:
        block = signals.filtered(("ecg",), start_s - _QRS_HALF_S, end_s + _QRS_HALF_S, QRS_BAND)
        if block is None:
            return False
        size = np.abs(block[0])
        weaker = min(size[:40].max(), size[-40:].max())
        between = size[50:-44].max(initial=0)
        if between < 0.7 * weaker:
            self._sizes_mv.append(float(weaker))
            return True
        return False

    def is_quiet(self, signals: Signals, start_s: float, end_s: float) -> bool:
        block = signals.filtered(("ecg",), start_s, end_s, QRS_BAND)
        if block is None or len(self._sizes_mv) < 2:
            return False
        return bool(np.abs(block).max() < 0.4 * median(self._sizes_mv))
