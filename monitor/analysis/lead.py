"""What an ECG lead is showing, apart from its beats."""

from enum import Enum, auto

import numpy as np

from ...stream.ecg import contact
from ...stream.ecg.quality import EcgQuality
from ...stream.events import MOTION, Samples
from ...stream.rhythm.pulse import MechanicalPulse
from ...stream.signals import Signals

_T_WAVE_S = 0.6
_FILTER_EDGE_S = 0.2
_JUMP_SUSPECTED_S = 1.5
_LIVING_S = 10.0
_MOTION_SPAN_S = 5.0
_RECOVERY_S = 7.0
# Seconds for which the motion is searched for beats before a flat ECG counts as a pause: longer
# once it has shown some, since a lead that is off tends to stay off.
_MOTION_TRIES = {False: 5, True: 20}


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
        self.on_since_s = 0.0
        self.chest_beat_s = 0.0  # when the motion last showed beats that the ECG did not
        self._living_mv: Samples | None = None  # the signal before a silence, if it may be a jump
        self._motion_misses = 0
        self._was_beating = False

    def step(self, signals: Signals, last_beat_s: float) -> Lead:
        now_s = signals.now_s
        lead = self._contact(signals, last_beat_s)
        if lead is not Lead.ON:
            self.on_since_s = now_s
        silent_s = now_s - max(last_beat_s, self.on_since_s)
        if silent_s < self._pause_s:
            self._motion_misses, self._was_beating = 0, False
            return lead
        if np.ptp(signals.raw("ecg", now_s - 1, now_s)) == 0:
            return Lead.STUCK
        if not self.is_still(signals, now_s - silent_s, now_s):
            return Lead.ON
        return self._ask_motion(signals, silent_s) if any(map(signals.has, MOTION)) else Lead.PAUSE

    def is_still(self, signals: Signals, beat_s: float, end_s: float) -> bool:
        """Whether the ECG at `end_s` could show a beat, and shows none since `beat_s`."""
        baseline_mv = signals.raw(
            "ecg", max(beat_s + _T_WAVE_S, end_s - _RECOVERY_S), end_s - _FILTER_EDGE_S
        )
        quiet_span_s = end_s - self._pause_s + _T_WAVE_S, end_s - _FILTER_EDGE_S
        return (
            not contact.is_recovering(baseline_mv)
            and not _was_overloaded(signals, max(beat_s - _T_WAVE_S, end_s - _RECOVERY_S), end_s)
            and self._quality.is_quiet(signals, *quiet_span_s)
        )

    def _contact(self, signals: Signals, last_beat_s: float) -> Lead:
        track, now_s = signals.source("ecg"), signals.now_s
        if track is None or not signals.has("ecg"):
            return Lead.NONE
        if not signals.is_arriving("ecg", within_s=1):
            return Lead.MISSING
        samples_mv = signals.raw("ecg", now_s - contact.STUCK_S - 0.1, now_s)
        recent_mv = samples_mv[-round(track.rate_hz) :]
        is_off = (
            contact.is_stuck(samples_mv, track.rate_hz)
            or contact.swings_between_rails(recent_mv)
            or self._has_jumped(signals, last_beat_s, recent_mv)
        )
        return Lead.STUCK if is_off else Lead.ON

    def _has_jumped(self, signals: Signals, last_beat_s: float, recent_mv: Samples) -> bool:
        since_beat_s = signals.now_s - last_beat_s
        if _JUMP_SUSPECTED_S <= since_beat_s < self._pause_s:
            # The last beat may be the jump itself.
            living_mv = signals.raw("ecg", last_beat_s - _LIVING_S, last_beat_s - 0.3)
            self._living_mv = living_mv[np.isfinite(living_mv)]
        if since_beat_s < _JUMP_SUSPECTED_S or self._living_mv is None or not len(self._living_mv):
            return False
        has_jumped = contact.has_jumped_to_rail(self._living_mv, recent_mv)
        if not has_jumped:  # so that slow drift during a long standstill cannot pass for one
            self._living_mv = None
        return has_jumped

    def _ask_motion(self, signals: Signals, silent_s: float) -> Lead:
        if self._pulse.beating(signals, signals.now_s - min(silent_s - _T_WAVE_S, _MOTION_SPAN_S)):
            self._motion_misses, self._was_beating = 0, True
            self.chest_beat_s = signals.now_s
        else:
            self._motion_misses += 1
        if self._motion_misses >= _MOTION_TRIES[self._was_beating]:
            return Lead.PAUSE
        return Lead.FLAT_WHILE_BEATING if self._was_beating else Lead.ON


def _was_overloaded(signals: Signals, start_s: float, end_s: float) -> bool:
    """The last beat that was found may have been the overload itself."""
    track = signals.source("ecg")
    return track is not None and contact.is_clipped(
        signals.raw("ecg", start_s, end_s), track.rate_hz
    )
