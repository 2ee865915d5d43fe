"""Whether the beats found in an ECG can be believed."""

from collections import deque
from statistics import median

import numpy as np

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..kernels import kernel
from ..signals import Signals
from ..stage import Stage
from ..tick import Cycle

# An interval can be judged once the signal has run this far past its closing beat.
SETTLE_S = 0.35

_QRS_BAND = ZeroPhaseFilter(200, 10, 30, order=2)
_BEFORE, _AFTER = 25, 30  # samples of a QRS complex around its peak
_REMEMBERED_BEATS = 24
_FAST_RR_S = 0.45


class EcgQuality(Stage[Cycle, bool]):
    """Judges each RR interval by the QRS band at its two beats and between them.

    An interval is trusted if the stretch between its beats is clean, or if both beats have a shape
    seen lately and either stand out or came on time. The alternatives keep ectopic beats, atrial
    fibrillation and moderate noise from being taken for a bad signal.
    """

    def __init__(self, signals: Signals) -> None:
        self._signals = signals
        self._shapes = np.zeros((_REMEMBERED_BEATS, _BEFORE + _AFTER - 2), dtype=np.float32)
        self._judged = 0
        self._last_s, self._last_correlation = -1.0, 0.0
        self._recent_rr_s: deque[float] = deque(maxlen=8)

    def push(self, cycle: Cycle, /) -> bool:
        """Take the next interval, `SETTLE_S` or more after its end. Return whether to trust it."""
        start_s, end_s = cycle.start_s, cycle.end_s
        rate_hz, rr_s = _QRS_BAND.rate_hz, end_s - start_s
        span_s = start_s - _BEFORE / rate_hz, end_s + _AFTER / rate_hz
        if (block := self._signals.filtered(("ecg",), *span_s, _QRS_BAND)) is None:
            return False
        peak_between, mean_between = _contrast(block[0])
        correlation, better = sorted(self._correlations(block[0], start_s, end_s))
        lateness = abs(rr_s / median(self._recent_rr_s) - 1) if self._recent_rr_s else np.inf
        on_time = lateness < 0.12
        self._recent_rr_s.append(rr_s)
        is_clean = peak_between < 0.4 and mean_between < 0.07
        is_familiar = correlation > 0.9 and (peak_between < 0.55 or on_time)
        is_fairly_familiar = correlation > 0.8 and peak_between < 0.75 and on_time
        # A wide beat has little shape in this band, so in a tachycardia its neighbour will do.
        is_in_run = better > 0.95 and correlation > 0.4 and lateness < 0.25 and rr_s < _FAST_RR_S
        return is_clean or is_familiar or is_fairly_familiar or is_in_run

    def _correlations(self, interval: Samples, start_s: float, end_s: float) -> tuple[float, float]:
        """How well the opening and the closing beat each match the recent beats."""
        width = _BEFORE + _AFTER
        if abs(start_s - self._last_s) < 1e-6:
            opening = self._last_correlation
        else:
            opening = self._remember(interval[:width])
        self._last_s, self._last_correlation = end_s, self._remember(interval[-width:])
        return opening, self._last_correlation

    def _remember(self, qrs: Samples) -> float:
        self._judged += 1
        return _match_and_store(qrs, self._shapes, self._judged % _REMEMBERED_BEATS)


@kernel("UniTuple(f8, 2)(f4[::1])", reorder=True)
def _contrast(interval: Samples) -> tuple[float, float]:
    """The peak and the mean between the beats, as shares of the smaller beat's size."""
    width = _BEFORE + _AFTER
    opening = closing = peak = total = 0.0
    for index in range(min(width, len(interval))):
        opening = max(opening, abs(interval[index]))
        closing = max(closing, abs(interval[-1 - index]))
    for index in range(width, len(interval) - width):
        peak = max(peak, abs(interval[index]))
        total += abs(interval[index])
    size, count = min(opening, closing), len(interval) - 2 * width
    # With too little room between the beats to measure, only their shape can be judged.
    return peak / size, total / count / size if count >= 10 else np.inf


@kernel("f8(f4[::1], f4[:, ::1], i8)", reorder=True)
def _match_and_store(qrs: Samples, shapes: Samples, slot: int) -> float:
    """The third best correlation with earlier beats: noise matches one or two by chance."""
    width, energy = shapes.shape[1], 1e-30
    for index in range(width):
        energy += qrs[index + 1] ** 2
    first = second = third = 0.0
    for shape in shapes:
        early = centred = late = 0.0
        for index in range(width):
            early += shape[index] * qrs[index]
            centred += shape[index] * qrs[index + 1]
            late += shape[index] * qrs[index + 2]
        match = max(early, centred, late)
        third = max(third, min(second, match))
        second = max(second, min(first, match))
        first = max(first, match)
    for index in range(width):
        shapes[slot, index] = qrs[index + 1] / np.sqrt(energy)
    return third / np.sqrt(energy)
