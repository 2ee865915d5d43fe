"""When the simulated heart beats, and when its valves move."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .script import Script

BREATH_HZ = 0.23
_BRADYCARDIA_BPM, _TACHYCARDIA_BPM, _FIBRILLATION_BPM = 34.0, 165.0, 90.0
_Q_TO_R_S = 0.035
_BAROREFLEX_HZ = 0.1


class Beat(NamedTuple):
    """One heartbeat. The aortic valve's times count from the R-peak at `time_s`."""

    time_s: float
    opening_s: float
    closing_s: float
    breath: float  # from -1 to 1
    ejects: bool  # false for a beat that asystole leaves out
    sinus: bool
    murmur: bool


def beats(resting_bpm: float, script: Script, random: np.random.Generator) -> Iterator[Beat]:
    time_s = 0.5
    while True:
        kinds = script.kinds_at(time_s)
        sinus = "irregular_rhythm" not in kinds
        rate_bpm = resting_bpm if sinus else _FIBRILLATION_BPM
        if "bradycardia" in kinds:
            rate_bpm = _BRADYCARDIA_BPM
        elif "tachycardia" in kinds:
            rate_bpm = _TACHYCARDIA_BPM
        breath = math.sin(math.tau * BREATH_HZ * time_s)
        ejects = "asystole" not in kinds
        yield Beat(time_s, *valve_times_s(rate_bpm), breath, ejects, sinus, "murmur" in kinds)
        if sinus:
            slow_wave = math.sin(math.tau * _BAROREFLEX_HZ * time_s)
            swing = 0.025 * breath + 0.015 * slow_wave + 0.008 * random.standard_normal()
            time_s += 60 / rate_bpm * (1 + swing * min(1.0, 70 / rate_bpm))
        else:
            # The AV node's refractory time, then a random wait for the next atrial impulse.
            time_s += max(0.27, 60 / rate_bpm * (0.55 + random.gamma(3, 0.15)))


def valve_times_s(rate_bpm: float) -> tuple[float, float]:
    """Aortic opening and closing after the R-peak, by Weissler's regressions for men."""
    rate_bpm = min(max(rate_bpm, 40.0), 160.0)
    opening_s = (131 - 0.4 * rate_bpm) / 1000 - _Q_TO_R_S
    return opening_s, opening_s + (413 - 1.7 * rate_bpm) / 1000
