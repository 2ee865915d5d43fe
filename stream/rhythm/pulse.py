"""Heartbeats found in the chest's motion, without ECG."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..events import MOTION
from ..filters import ZeroPhaseFilter
from ..signals import Signals
from .motion_quality import USABLE, motion_quality

_BAND = ZeroPhaseFilter(100, 5, 30, order=2)
_WINDOW_S = 10.0


@dataclass(frozen=True, slots=True)
class Pulse:
    heart_rate_bpm: float


class MechanicalPulse:
    """Finds the waveform that repeats in the motion, and counts its repeats."""

    def measure(self, signals: Signals) -> Pulse | None:
        """The mean rate of the last ten seconds; None when in doubt."""
        beats_s = _beats_s(signals, signals.now_s - _WINDOW_S)
        if len(beats_s) < 5:
            return None
        rr_s = np.diff(beats_s)
        return Pulse(60 / float(rr_s.mean())) if rr_s.max() < 1.7 * np.median(rr_s) else None

    def beating(self, signals: Signals, since_s: float) -> bool:
        """Whether heartbeats clearly go on between `since_s` and now."""
        beats_s = _beats_s(signals, since_s)
        return len(beats_s) >= 3 and signals.now_s - beats_s[-1] < 2.5


def _beats_s(signals: Signals, start_s: float) -> NDArray[np.float64]:
    from scipy.signal import find_peaks

    axes = [axis for axis in MOTION if signals.reaches(axis, signals.now_s - 1)]
    block = signals.filtered(axes, start_s, signals.now_s - 0.3, _BAND) if axes else None
    if block is None or block.shape[1] < 200 or (motion_quality(signals) or 0) < USABLE:
        return np.empty(0)
    block /= block.std(axis=1, keepdims=True) + 1e-9
    energy = np.convolve((block**2).sum(axis=0), np.ones(40), "valid")
    first = int(energy.argmax())
    match = sum(np.correlate(row, row[first : first + 40]) for row in block)
    match = match / np.sqrt(energy * energy[first] + 1e-9)
    peaks = find_peaks(match, height=0.55, distance=8)[0]
    if len(peaks) > 1 and np.diff(peaks).min() < 28:
        return np.empty(0)
    return start_s + peaks / _BAND.rate_hz
