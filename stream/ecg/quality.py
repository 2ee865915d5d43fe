"""Whether the beats found in an ECG can be believed."""

from collections import deque
from statistics import median

import numpy as np

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..kernels import kernel
from ..signals import Signals

# An interval can be judged once the signal has run this far past its closing beat.
SETTLE_S = 0.35

_QRS_BAND = ZeroPhaseFilter(200, 10, 30, order=2)
_BEFORE, _AFTER = 25, 30  # samples of a QRS complex around its peak
_REMEMBERED_BEATS = 24
_QUIET_SHARE = 0.4  # of the usual QRS: above P waves and baseline noise, below any beat


class EcgQuality:
    """Judges each RR interval by the QRS band at its two beats and between them.

    Any one of three signs will do, so that neither ectopic beats, nor fibrillation, nor moderate
    noise is taken for a bad signal: the stretch between the beats is clean; both beats have a
    shape seen lately and stand out; or they have such a shape and came on time.
    """

    def __init__(self) -> None:
        self._shapes = np.zeros((_REMEMBERED_BEATS, _BEFORE + _AFTER - 2), dtype=np.float32)
        self._judged = 0
        self._last_s, self._last_likeness = -1.0, 0.0
        self._recent_rr_s: deque[float] = deque(maxlen=8)
        self._trusted_sizes_mv: deque[float] = deque(maxlen=8)

    def trusts(self, signals: Signals, start_s: float, end_s: float) -> bool:
        """Call it once for each interval, in order."""
        rate_hz, rr_s = _QRS_BAND.rate_hz, end_s - start_s
        span_s = start_s - _BEFORE / rate_hz, end_s + _AFTER / rate_hz
        if (block := signals.filtered(("ecg",), *span_s, _QRS_BAND)) is None:
            return False
        size_mv, peak_between, mean_between = _contrast(block[0])
        likeness = self._likeness_of_both(block[0], start_s, end_s)
        on_time = bool(self._recent_rr_s) and abs(rr_s / median(self._recent_rr_s) - 1) < 0.12
        self._recent_rr_s.append(rr_s)
        trusted = (
            (peak_between < 0.4 and mean_between < 0.07)
            or (likeness > 0.9 and (peak_between < 0.55 or on_time))
            or (likeness > 0.8 and peak_between < 0.75 and on_time)
        )
        if trusted:
            self._trusted_sizes_mv.append(size_mv)
        return trusted

    def is_quiet(self, signals: Signals, start_s: float, end_s: float) -> bool:
        """Whether a span is too calm to hide a beat like those trusted before it."""
        if len(self._trusted_sizes_mv) < 2:
            return False
        block = signals.filtered(("ecg",), start_s, end_s, _QRS_BAND)
        limit_mv = _QUIET_SHARE * median(self._trusted_sizes_mv)
        return block is not None and bool(np.abs(block).max() < limit_mv)

    def _likeness_of_both(self, interval: Samples, start_s: float, end_s: float) -> float:
        width = _BEFORE + _AFTER
        if abs(start_s - self._last_s) < 1e-6:
            opening = self._last_likeness
        else:
            opening = self._remember(interval[:width])
        self._last_s, self._last_likeness = end_s, self._remember(interval[-width:])
        return min(opening, self._last_likeness)

    def _remember(self, qrs: Samples) -> float:
        self._judged += 1
        return _match_and_store(qrs, self._shapes, self._judged % _REMEMBERED_BEATS)


@kernel("UniTuple(f8, 3)(f4[::1])", reorder=True)
def _contrast(interval: Samples) -> tuple[float, float, float]:
    """The smaller beat's size, and as shares of it the peak and the mean between the beats."""
    width = _BEFORE + _AFTER
    opening = closing = peak = total = 0.0
    for index in range(min(width, len(interval))):
        opening = max(opening, abs(interval[index]))
        closing = max(closing, abs(interval[-1 - index]))
    for index in range(width, len(interval) - width):
        peak = max(peak, abs(interval[index]))
        total += abs(interval[index])
    size, count = min(opening, closing), len(interval) - 2 * width
    # With too little room between the beats to see, only their shape can vouch for them.
    return size, peak / size, total / count / size if count >= 10 else np.inf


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
