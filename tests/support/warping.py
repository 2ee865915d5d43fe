"""Time-warping real beats, to simulate the change in time intervals after valve replacement."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from precordia.stream.events import Frame
from precordia.stream.resample import Resampler

# Elnaggar 2022: LVET fell by 12.6% and PEP/LVET rose by 30.2%.
LVET_FACTOR = 0.874
PEP_FACTOR = 1.302 * LVET_FACTOR


def after_valve_replacement(
    frame: Frame, beats_s: NDArray[np.float64], pep_ms: float, lvet_ms: float
) -> Frame:
    """Time-warp each beat's motion. The ECG, which is the first channel, stays as it was."""
    old_s = np.cumsum([0, pep_ms, lvet_ms]) / 1000
    new_s = np.cumsum([0, pep_ms * PEP_FACTOR, lvet_ms * LVET_FACTOR]) / 1000
    starts_s = beats_s[:-1][np.diff(beats_s) > old_s[-1], np.newaxis]
    times_s = frame.start_s + np.arange(len(frame)) / frame.rate_hz
    lags_s = np.interp(times_s, (starts_s + new_s).ravel(), np.tile(old_s - new_s, len(starts_s)))
    positions = np.arange(len(frame)) + lags_s * frame.rate_hz
    motion = Resampler(frame.rate_hz, frame.rate_hz)(frame.samples[1:], positions)
    return replace(frame, samples=np.vstack([frame.samples[:1], motion]))
