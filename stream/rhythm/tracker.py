"""One patient's rhythm: atrial fibrillation, its burden, and heart-rate variability."""

import math
from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..stage import Stage
from ..tick import Heartbeat
from .hrv import WINDOW_S, Hrv, variability
from .irregularity import WEIGHTS, Irregularity

_SHORTEST_RR_S, _LONGEST_RR_S = 0.2, 3.0
_MOST_BEATS = round(WINDOW_S / _SHORTEST_RR_S)

_ONSET_LOG_ODDS, _END_LOG_ODDS = 1.5, -2.0
# A verdict needs this many informative beats in this long, and the last of them must be recent.
_EVIDENCE_BEATS, _EVIDENCE_S, _STALE_S = 16, 90.0, 10.0
_FORGET_S = 30.0  # after so long without evidence, start afresh
_ONSET_BEATS = 80  # how long fibrillation may have run before it is recognised


class RhythmTracker(Stage[Heartbeat, None]):
    """Follows irregularity like that of atrial fibrillation, its burden, and HRV.

    `weights` replace the shipped ones during cross-validation.
    """

    def __init__(self, weights: Mapping[str, float] = WEIGHTS) -> None:
        self._weights = np.array([weights[name] for name in WEIGHTS])
        self._irregularity = Irregularity()
        self._evidence_times_s: deque[float] = deque(maxlen=_EVIDENCE_BEATS)
        self._verdict: bool | None = None
        self._previous = Heartbeat(-math.inf, None)
        self._judged_s = self._irregular_s = 0.0
        self._times_s, self._sinus_rr_s = array("d"), array("d")

    def push(self, beat: Heartbeat, /) -> None:
        """Add the next beat. Its `rr_s` is None when it follows a gap or noise."""
        time_s, rr_s = beat.time_s, beat.rr_s
        if rr_s is None or not _SHORTEST_RR_S <= rr_s <= _LONGEST_RR_S:
            rr_s = math.nan
        previous_s, labels = self._previous.time_s, (self._previous.label, beat.label)
        self._previous = beat
        self._times_s.append(time_s)
        self._sinus_rr_s.append(rr_s if beat.label is None or labels == ("N", "N") else math.nan)
        if len(self._times_s) > _MOST_BEATS or self._times_s[0] < time_s - WINDOW_S:
            del self._times_s[0], self._sinus_rr_s[0]
        if beat.label is None:
            self._judge(time_s, rr_s)
        else:  # The ECG's verdict allows for noise by itself, so all of its time counts.
            rr_s = time_s - previous_s if time_s - previous_s <= _LONGEST_RR_S else math.nan
        irregular = self.irregular(time_s)
        if irregular:
            np.frombuffer(self._sinus_rr_s)[-_ONSET_BEATS:] = np.nan
        if irregular is not None and not math.isnan(rr_s):
            self._judged_s += rr_s
            self._irregular_s += rr_s * irregular

    def irregular(self, now_s: float) -> bool | None:
        """The present verdict; None with too few recent intervals."""
        if self._previous.label is not None:
            is_current = now_s - self._previous.time_s <= _STALE_S
            return self._previous.atrial_fibrillation if is_current else None
        times_s = self._evidence_times_s
        if times_s and now_s - times_s[-1] <= _STALE_S and now_s - times_s[0] <= _EVIDENCE_S:
            return self._verdict
        return None

    @property
    def af_burden(self) -> float | None:
        """The share of the time judged so far that was irregular."""
        return self._irregular_s / self._judged_s if self._judged_s else None

    def hrv(self, now_s: float) -> Hrv | None:
        """Variability of the last five minutes' normal beats, while the rhythm is regular."""
        if self.irregular(now_s) is not False:
            return None
        first = bisect_left(self._times_s, now_s - WINDOW_S)
        return variability(np.frombuffer(self._sinus_rr_s)[first:])

    def _judge(self, time_s: float, rr_s: float) -> None:
        """Judge the rhythm by timing alone, for beats that come without an ECG."""
        times_s = self._evidence_times_s
        if times_s and time_s - times_s[-1] > _FORGET_S:
            self._irregularity, self._verdict = Irregularity(), None
            times_s.clear()
        if self._irregularity.push(rr_s):
            times_s.append(time_s)
            if len(times_s) == _EVIDENCE_BEATS:
                log_odds = float(self._weights.dot(self._irregularity.features))
                self._verdict = log_odds > (_END_LOG_ODDS if self._verdict else _ONSET_LOG_ODDS)
