"""The state of an ECG lead: whether a lack of beats is the lead's fault or the heart's."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from ...stream.ecg import contact
from ...stream.ecg.pacing import remove_spikes
from ...stream.ecg.profile import QrsProfile
from ...stream.ecg.verification import is_noisy, is_quiet
from ...stream.events import MOTION, Samples
from ...stream.rhythm.pulse import is_beating
from ...stream.signals import Signals
from ...stream.stage import Stage
from ...stream.track import bridge_gaps

_T_WAVE_S = 0.6  # from an R-peak to the end of its T wave
_FILTER_EDGE_S = 0.2
_GAP_EDGE_S = 0.02
# An overload, a loose electrode or electrosurgery can blind a lead for seconds. A silence that
# shows signs of them must last this long.
_RECOVERY_S = 9.0
_RESTLESS_S = 20.0  # the same, if the signal was poor before and its baseline never settles
_UNTRUSTED_S = 3.0  # the signal was poor already if its beats were doubted for this long
_OVERLOAD_MV, _OVERLOAD_RATIO = 1.5, 4.0  # the ratio is to the QRS's amplitude
# A gap may hide a beat, so it also cancels its own length of the silence around it, up to this.
_GAP_PENALTY_S = 1.5
_UNBROKEN_S = 15.0  # a silence that takes longer to confirm is not dated from the last beat
_JUMP_SUSPECTED_S = 1.5
_BEFORE_JUMP_S = 10.0
_MOTION_SPAN_S = 5.0
# The motion is searched for beats for this long before a flat ECG counts as a pause. The search is
# longer once it has found some, since a lead that is off tends to stay off.
_MOTION_SEARCH_S, _MOTION_SEARCH_AFTER_BEATS_S = 5, 20
_COMPARABLE_S = 10.0  # for how long the history holds enough motion from before the last beat


class Lead(Enum):
    NONE = auto()  # the patient has never had an ECG
    MISSING = auto()  # no samples arrive
    STUCK = auto()  # constant, or at the amplifier's limit
    FLAT_WHILE_BEATING = auto()  # no QRS, although the chest's motion shows beats
    PAUSE = auto()  # no QRS on a lead that could show one
    ON = auto()


class BeatHistory(NamedTuple):
    """What the beats so far have shown."""

    last_s: float = -math.inf
    doubted_s: float = 0  # the length of the untrusted intervals since two trusted ones in a row
    profile: QrsProfile | None = None


class LeadOffDetector(Stage[BeatHistory, Lead]):
    """Tells a heart that has stopped from a lead that has come off. Push it once a second."""

    def __init__(self, signals: Signals, pause_s: float) -> None:
        self._signals = signals
        self._pause_s = pause_s
        self.on_since_s = 0.0
        self.silent_since_s = -math.inf  # the last beat, or the last moment that may have hid one
        self.chest_beat_s = 0.0  # when the motion last showed beats that the ECG did not
        self._stuck_s = self._missing_s = -math.inf
        self._before_jump_mv: Samples | None = None
        self._search_began_s: float | None = None  # when the motion was first searched
        self._motion_misses = 0
        self._was_beating = False

    def set_pause_limit(self, pause_s: float) -> None:
        self._pause_s = pause_s

    def push(self, history: BeatHistory, /) -> Lead:
        last_beat_s, signals = history.last_s, self._signals
        now_s, lead = signals.now_s, self._contact(last_beat_s)
        if lead is not Lead.ON:
            self.on_since_s = now_s
        if lead is Lead.STUCK:
            self._stuck_s = now_s
        interrupted_s = max(last_beat_s, self._stuck_s)
        if interrupted_s > self.silent_since_s:
            self.silent_since_s = interrupted_s
            self._search_began_s, self._motion_misses, self._was_beating = None, 0, False
        if lead is not Lead.ON or (start_s := self._silence_start_s()) is None:
            return lead
        if np.ptp(signals.raw("ecg", now_s - 1, now_s)) == 0:
            return Lead.STUCK
        if not self.is_flat(history, self.silent_since_s, start_s, now_s):
            return Lead.ON
        if self._search_began_s is None:
            self._search_began_s = now_s
            if now_s - self.silent_since_s > _UNBROKEN_S:
                self.silent_since_s = start_s
        return self._check_motion(last_beat_s) if any(map(signals.has, MOTION)) else Lead.PAUSE

    def is_flat(self, history: BeatHistory, since_s: float, start_s: float, end_s: float) -> bool:
        """Whether the ECG from `start_s` to `end_s` could show a beat, and shows none.

        The silence began at `since_s`, with a beat that may really have been an overload.
        """
        signals, track = self._signals, self._signals.source("ecg")
        if (profile := history.profile) is None or track is None:
            return False
        recovery_s, rate_hz = end_s - _RECOVERY_S + _T_WAVE_S, track.rate_hz
        overload_s = since_s - _T_WAVE_S if end_s - since_s < _RECOVERY_S else recovery_s
        samples_mv = signals.raw("ecg", min(overload_s, start_s, recovery_s), end_s)
        edge = round(_GAP_EDGE_S * rate_hz)
        if (lost := ~np.isfinite(samples_mv)).any():  # A gap may end on a pacing spike.
            samples_mv[np.asarray(binary_dilation(lost, iterations=edge), dtype=bool)] = np.nan
        if not bridge_gaps(samples_mv, len(samples_mv), True):
            return False
        remove_spikes(samples_mv, rate_hz, 0, 0)

        def index(time_s: float) -> int:
            return max(0, len(samples_mv) - round((end_s - time_s) * rate_hz))

        first, end = index(start_s + _T_WAVE_S), index(end_s - _FILTER_EDGE_S)
        if first + 1 >= end or not is_quiet(samples_mv, rate_hz, first, end, profile):
            return False
        recent_mv = samples_mv[index(overload_s) :]
        baseline_mv = samples_mv[index(max(since_s + _T_WAVE_S, recovery_s)) : end]
        if contact.is_recovering(baseline_mv) or contact.is_clipped(recent_mv, rate_hz):
            return False
        was_poor = history.doubted_s > _UNTRUSTED_S or since_s == self._stuck_s
        # A pause that is already over is judged as strictly as a short one.
        silent_s = end_s - since_s if end_s == signals.now_s else 0
        if silent_s >= _RECOVERY_S:
            is_restless = was_poor and contact.is_restless(baseline_mv, rate_hz)
            return silent_s >= _RESTLESS_S or not is_restless
        return not (
            was_poor
            or np.ptp(samples_mv) > max(_OVERLOAD_MV, _OVERLOAD_RATIO * profile.amplitude_mv)
            or is_noisy(samples_mv[first:end], rate_hz, profile)
        )

    def _silence_start_s(self) -> float | None:
        """The latest time since which a pause's length of ECG has been seen with no beat."""
        now_s, track = self._signals.now_s, self._signals.source("ecg")
        if track is None or now_s - self.silent_since_s < self._pause_s:
            return None
        known = np.isfinite(self._signals.raw("ecg", self.silent_since_s, now_s))[::-1]
        ages = np.arange(len(known))
        into_gap = ages - np.maximum.accumulate(ages * known)
        counted = np.cumsum(known) - np.cumsum(~known & (into_gap < _GAP_PENALTY_S * track.rate_hz))
        enough = np.flatnonzero(counted >= self._pause_s * track.rate_hz - 1)
        return now_s - int(enough[0] + 1) / track.rate_hz if len(enough) else None

    def _contact(self, last_beat_s: float) -> Lead:
        signals = self._signals
        track, now_s = signals.source("ecg"), signals.now_s
        if track is None or not signals.has("ecg"):
            return Lead.NONE
        if not signals.is_arriving("ecg", within_s=1):
            self._missing_s = now_s
            return Lead.MISSING
        self.silent_since_s = max(self.silent_since_s, track.start_s)
        samples_mv = signals.raw("ecg", now_s - contact.STUCK_S - 0.1, now_s)
        recent_mv = samples_mv[-round(track.rate_hz) :]
        is_off = (
            contact.is_stuck(samples_mv, track.rate_hz)
            or contact.swings_between_rails(recent_mv)
            or self._has_jumped(last_beat_s, recent_mv)
        )
        return Lead.STUCK if is_off else Lead.ON

    def _has_jumped(self, last_beat_s: float, recent_mv: Samples) -> bool:
        """Whether the ECG has stepped to an amplifier's limit since the last beat."""
        if self._missing_s > last_beat_s:  # A lead often comes back from a gap with a new offset.
            return False
        since_beat_s = self._signals.now_s - last_beat_s
        if _JUMP_SUSPECTED_S <= since_beat_s < self._pause_s:
            # Stop short of the last beat, which may be the jump itself.
            before_mv = self._signals.raw("ecg", last_beat_s - _BEFORE_JUMP_S, last_beat_s - 0.3)
            self._before_jump_mv = before_mv[np.isfinite(before_mv)]
        before_mv = self._before_jump_mv
        if since_beat_s < _JUMP_SUSPECTED_S or before_mv is None or not len(before_mv):
            return False
        recent_mv = recent_mv[np.isfinite(recent_mv)]
        has_jumped = len(recent_mv) > 0 and contact.has_jumped_to_rail(before_mv, recent_mv)
        if not has_jumped:  # Look no more, or slow drift in a long standstill would pass for one.
            self._before_jump_mv = None
        return has_jumped

    def _check_motion(self, last_beat_s: float) -> Lead:
        """With a flat ECG, beats in the chest's motion show that the lead is at fault."""
        now_s = self._signals.now_s
        since_s = max(self.silent_since_s + _T_WAVE_S, now_s - _MOTION_SPAN_S)
        # The first beats to be found must match those that the ECG confirmed, if the history
        # holds them. Otherwise the knocks of a pump would pass for a heart.
        could_compare = (self._search_began_s or now_s) - last_beat_s <= _COMPARABLE_S
        if self._was_beating or not could_compare:
            beats = is_beating(self._signals, since_s)
        else:
            is_held = now_s - last_beat_s <= _COMPARABLE_S + _MOTION_SPAN_S
            beats = is_held and is_beating(self._signals, since_s, last_beat_s + _T_WAVE_S)
        if beats:
            self._motion_misses, self._was_beating, self.chest_beat_s = 0, True, now_s
        else:
            self._motion_misses += 1
        search_s = _MOTION_SEARCH_AFTER_BEATS_S if self._was_beating else _MOTION_SEARCH_S
        if self._motion_misses >= search_s:
            return Lead.PAUSE
        return Lead.FLAT_WHILE_BEATING if self._was_beating else Lead.ON
