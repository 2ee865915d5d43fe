"""Rapid oscillation of the whole ECG, in which separate beats cannot be told."""

import numpy as np

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..signals import Signals

_BAND = ZeroPhaseFilter(100, 1.5, 20, order=2)
_WINDOW_S = 3.0
_RATE_PER_MINUTE = (180, 500)
_LEAST_RMS_MV = 0.08
_MOST_LEAKAGE = 0.35  # This is the share of the wave that may be left after the cancellation.


def large_wave(signals: Signals) -> Samples | None:
    """The last seconds in the band of flutter, if they swing more than P waves or noise do."""
    end_s = signals.now_s - 0.2
    block = signals.filtered(("ecg",), end_s - _WINDOW_S, end_s, _BAND)
    return None if block is None or block.std() < _LEAST_RMS_MV else block[0]


def oscillation_per_minute(signals: Signals) -> float | None:
    """The rate of a large, fast and nearly sinusoidal wave over the last seconds, if there is one.

    A sine cancels when added to itself half a period later, and a train of QRS complexes does not.
    """
    if (wave := large_wave(signals)) is None:
        return None
    half_period = np.pi * np.abs(wave).sum() / np.abs(np.diff(wave)).sum()
    per_minute = float(30 * _BAND.rate_hz / half_period)
    if not _RATE_PER_MINUTE[0] <= per_minute <= _RATE_PER_MINUTE[1]:
        return None
    early, late = wave[: -round(half_period)], wave[round(half_period) :]
    leakage = np.abs(early + late).sum() / (np.abs(early) + np.abs(late)).sum()
    return per_minute if leakage < _MOST_LEAKAGE else None
