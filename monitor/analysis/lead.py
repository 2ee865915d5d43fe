"""What an ECG lead is showing, apart from its beats."""

from enum import Enum, auto

import numpy as np

from ...stream.ecg.contact import is_stuck
from ...stream.ecg.quality import EcgQuality
from ...stream.rhythm.pulse import MechanicalPulse
from ...stream.signals import Signals

_T_WAVE_S = 0.6
_FILTER_EDGE_S = 0.2
# Seconds for which the motion is searched for beats before a flat ECG counts as a pause: longer
# once it has shown some, since a lead that is off tends to stay off.
_MOTION_TRIES = {False: 3, True: 5}


class Lead(Enum):
    NONE = auto()  # the patient has never had an ECG
    MISSING = auto()
    STUCK = auto()
    FLAT_WHILE_BEATING = auto()
    PAUSE = auto()
    ON = auto()


class LeadWatch:
    """Tells a heart that has stopped from a lead that has."""

    def __init__(self, quality: EcgQuality, pulse: MechanicalPulse, pause_s: float) -> None:
        self._quality = quality
        self._pulse = pulse
        self._pause_s = pause_s
        self._on_since_s = 0.0
        self._motion_misses = 0
        self._was_beating = False

    def step(self, signals: Signals, last_beat_s: float, has_motion: bool) -> Lead:
        now_s = signals.now_s
        contact = _contact(signals)
        if contact is not Lead.ON:
            self._on_since_s = now_s
        silent_s = now_s - max(last_beat_s, self._on_since_s)
        if silent_s < self._pause_s:
            self._motion_misses, self._was_beating = 0, False
            return contact
        since_s = now_s - self._pause_s + _T_WAVE_S
        if not self._quality.is_quiet(signals, since_s, now_s - _FILTER_EDGE_S):
            return Lead.ON
        return self._ask_motion(signals, silent_s) if has_motion else Lead.PAUSE

    def _ask_motion(self, signals: Signals, silent_s: float) -> Lead:
        if self._pulse.beating(signals, signals.now_s - min(silent_s - _T_WAVE_S, 5)):
            self._motion_misses, self._was_beating = 0, True
        else:
            self._motion_misses += 1
        if self._motion_misses >= _MOTION_TRIES[self._was_beating]:
            return Lead.PAUSE
        return Lead.FLAT_WHILE_BEATING if self._was_beating else Lead.ON


def _contact(signals: Signals) -> Lead:
    track = signals.source("ecg")
    if track is None or not signals.has("ecg"):
        return Lead.NONE
    samples_mv = signals.raw("ecg", signals.now_s - 1, signals.now_s)
    if not np.isfinite(samples_mv).any():
        return Lead.MISSING
    return Lead.STUCK if is_stuck(samples_mv, track.rate_hz) else Lead.ON
