"""Heartbeats found in the chest's motion, without ECG."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from ..signals import Signals
from .beat_train import BeatTrain, find_beats
from .motion_quality import USABLE, motion_quality
from .vibration import read_vibration

_WINDOW_S = 10.0
_CLEAR_MARGIN = 0.28  # noise and hum score about 0, a resting chest about 0.5

_LEAST_BEATS, _LEAST_SPAN_S = 5, 6.0
# An interval outside these multiples of the median may hide a beat, or end in a false one.
_SHORTEST_RATIO, _LONGEST_RATIO = 0.55, 1.45

_COMPARED_S = 6.0  # the beats that go on must be like those of this long before
_LAST_BEAT_S = 0.3  # until then, vibration may belong to a beat that began earlier
# A beat's margin beyond chance is evidence, but no single beat is enough.
_CHANCE_MARGIN, _MOST_EVIDENCE, _ENOUGH_EVIDENCE = 0.2, 0.3, 0.4
_OVERDUE_S = 3.0  # the slowest interval, and the time that it takes to see a beat


@dataclass(frozen=True, slots=True)
class Pulse:
    heart_rate_bpm: float


class MechanicalPulse:
    """Finds the waveform that recurs in whichever motion axes there are, and counts it."""

    def measure(self, signals: Signals) -> Pulse | None:
        """The mean rate of the last ten seconds; None when in doubt."""
        train = _train_since(signals, signals.now_s - _WINDOW_S)
        if train is None or len(train.times_s) < _LEAST_BEATS:
            return None
        rr_s = np.diff(train.times_s).tolist()
        typical_s = median(rr_s)
        if (
            median(train.margin.tolist()) < _CLEAR_MARGIN
            or sum(rr_s) < _LEAST_SPAN_S
            or min(rr_s) < _SHORTEST_RATIO * typical_s
            or max(rr_s) > _LONGEST_RATIO * typical_s
        ):
            return None
        return Pulse(60 * len(rr_s) / sum(rr_s))

    def beating(self, signals: Signals, since_s: float) -> bool:
        """Whether heartbeats clearly go on between `since_s` and now. In doubt, they do not."""
        train = _train_since(signals, since_s - _COMPARED_S)
        if train is None:
            return False
        evidence = np.clip(train.margin - _CHANCE_MARGIN, 0, _MOST_EVIDENCE)
        later = train.times_s >= since_s + _LAST_BEAT_S
        return bool(
            evidence[~later].sum() > _ENOUGH_EVIDENCE
            and evidence[later].sum() > _ENOUGH_EVIDENCE
            and train.times_s[evidence > 0][-1] > signals.now_s - _OVERDUE_S
        )


def _train_since(signals: Signals, start_s: float) -> BeatTrain | None:
    if (motion_quality(signals) or 0) < USABLE:
        return None
    vibration = read_vibration(signals, start_s)
    return find_beats(vibration) if vibration else None
