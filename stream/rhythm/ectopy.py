"""From labelled beats to couplets, runs, bigeminy, ectopic burden and ventricular tachycardia."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

from ..stage import Stage

LABELS = "NSVPQ"  # normal, supraventricular, ventricular, paced, and unreadable or noise
_VENTRICULAR = LABELS.index("V")

Pattern = Literal["ventricular_tachycardia", "run", "couplet", "bigeminy", "trigeminy"]

_LONGEST_IN_RUN_S = 2.0  # ventricular beats further apart than this are not consecutive
_LONGEST_INTERVAL_S = 3.0
_SKIPPED_BEAT_RATIO = 1.65  # of the usual interval in the run
_SEVERAL_ECTOPICS, _LEAST_CONDUCTED = 3, 10
_BURDEN_S = 60.0
_REPEATING: dict[Pattern, str] = {"bigeminy": "V.V.V", "trigeminy": "V..V..V"}


class LabelledBeat(NamedTuple):
    """A detection with its class, and the probability of each of `LABELS`."""

    sample: int  # as the detector gave it
    time_s: float
    label: str
    probabilities: tuple[float, ...]


class Ectopy(NamedTuple):
    """The state of ectopy at one beat. It says nothing of the time after that beat."""

    pattern: Pattern | None = None
    run_beats: int = 0  # consecutive ventricular beats, up to this one
    run_onset_s: float | None = None
    run_rate_bpm: float | None = None  # over the run's last few beats
    ventricular_per_min: int = 0  # in the last minute, as are the next two
    supraventricular_per_min: int = 0
    burden: float = 0.0  # the share of readable beats that are ectopic


def irregularity_between_ectopics(beats: Sequence[LabelledBeat]) -> float:
    """The median share by which the other beats' intervals change; infinite with few ectopics.

    The sinus node runs on through a ventricular beat, so an interval that spans one counts as two.
    """
    others = [(number, beat.time_s) for number, beat in enumerate(beats) if beat.label != "V"]
    if len(beats) - len(others) < _SEVERAL_ECTOPICS or len(others) < _LEAST_CONDUCTED:
        return math.inf
    rr_s = [
        (end_s - start_s) / (end - start) for (start, start_s), (end, end_s) in pairwise(others)
    ]
    return median(abs(later / earlier - 1) for earlier, later in pairwise(rr_s))


class EctopyTracker(Stage[LabelledBeat, Ectopy]):
    """Follows ectopy beat by beat. A `Q` beat counts for nothing, and does not end a run.

    Ventricular tachycardia begins with `vt_beats` consecutive ventricular beats above `vt_bpm`
    whose mean probability of being ventricular reaches `vt_confidence`. It lasts until the run
    ends or slows. The R-peak detector often skips a wide beat that falls on a T wave, so an
    interval of about twice the run's own counts as two.
    """

    def __init__(self, vt_beats: int = 5, vt_bpm: float = 100, vt_confidence: float = 0.7) -> None:
        self._vt_beats, self._vt_bpm, self._vt_confidence = vt_beats, vt_bpm, vt_confidence
        self._minute: deque[tuple[float, str]] = deque()
        self._in_minute: Counter[str] = Counter()
        self._run: deque[LabelledBeat] = deque(maxlen=vt_beats)
        self._run_beats, self._run_onset_s = 0, 0.0
        self._was_tachycardia = False
        # These are the last two intervals up to the run's first beat, or up to the latest beat.
        self._leading_s = (math.inf, math.inf)
        self._sequence = ""  # the latest beats, with a dot for each that is not ventricular
        self._latest = Ectopy()

    def push(self, beat: LabelledBeat, /) -> Ectopy:
        """Take the next beat, and return the state of ectopy at it."""
        interval_s = beat.time_s - self._minute[-1][0] if self._minute else math.inf
        if beat.label == "Q" and interval_s <= _LONGEST_IN_RUN_S:
            return self._latest
        if beat.label != "V" or interval_s > _LONGEST_IN_RUN_S:
            self._run.clear()
            self._run_beats, self._was_tachycardia = 0, False
        if interval_s > _LONGEST_INTERVAL_S:
            self._sequence = ""
        if beat.label != "Q":
            if not self._run:
                self._leading_s = self._leading_s[1], interval_s
            self._sequence = self._sequence[-8:] + ("V" if beat.label == "V" else ".")
            self._minute.append((beat.time_s, beat.label))
            self._in_minute[beat.label] += 1
        while self._minute and self._minute[0][0] <= beat.time_s - _BURDEN_S:
            self._in_minute[self._minute.popleft()[1]] -= 1
        pattern, rate_bpm = self._extend_run(beat) if beat.label == "V" else (None, None)
        ventricular, supraventricular = self._in_minute["V"], self._in_minute["S"]
        self._latest = Ectopy(
            pattern or self._repeating_pattern(),
            self._run_beats,
            self._run_onset_s if self._run_beats else None,
            rate_bpm,
            ventricular,
            supraventricular,
            (ventricular + supraventricular) / max(len(self._minute), 1),
        )
        return self._latest

    def _extend_run(self, beat: LabelledBeat) -> tuple[Pattern | None, float | None]:
        """Add a ventricular beat, and return the run's pattern and its rate in bpm."""
        self._run.append(beat)
        self._run_beats += 1
        if self._run_beats == 1:
            self._run_onset_s = beat.time_s
            return None, None
        rr_s = [later.time_s - earlier.time_s for earlier, later in pairwise(self._run)]
        doubled_s = _SKIPPED_BEAT_RATIO * (median(rr_s) if len(rr_s) > 2 else min(rr_s))
        skipped = sum(each > doubled_s for each in rr_s) if len(rr_s) > 1 else 0
        rate_bpm = 60 * (len(rr_s) + skipped) / max(sum(rr_s), 1e-3)
        # A run starts early. If its first beat came late, the true first one was skipped.
        sinus_s, coupling_s = self._leading_s
        skipped += max(doubled_s, 1.1 * sinus_s) < coupling_s < _LONGEST_IN_RUN_S
        pattern: Pattern = "couplet" if self._run_beats == 2 else "run"
        if self._run_beats + skipped >= self._vt_beats and rate_bpm > self._vt_bpm:
            confidence = sum(one.probabilities[_VENTRICULAR] for one in self._run) / len(self._run)
            if confidence >= self._vt_confidence or self._was_tachycardia:
                pattern = "ventricular_tachycardia"
        self._was_tachycardia |= pattern == "ventricular_tachycardia"
        return pattern, rate_bpm

    def _repeating_pattern(self) -> Pattern | None:
        """Bigeminy or trigeminy, from the third ventricular beat until one fails to come."""
        to_last_ectopic = self._sequence.rstrip(".")
        since = len(self._sequence) - len(to_last_ectopic)
        for pattern, cycles in _REPEATING.items():
            if since <= cycles.count(".") // 2 and to_last_ectopic.endswith(cycles):
                return pattern
        return None
