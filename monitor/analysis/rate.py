"""Heart rate from the last few intervals, or from the chest's motion."""

from collections import deque
from statistics import median
from typing import Literal, NamedTuple

from ...stream.rhythm.pulse import pulse_rate_bpm
from ...stream.signals import Signals
from ...stream.stage import Stage

Source = Literal["ecg", "strap", "motion"]

# Short enough that a change of rate is announced within ten seconds.
_WINDOW_S = 6.0
_LEAST_INTERVALS = 3
_LEAST_TRUSTED_SHARE = 0.7
_MOST_DOUBT = 0.12  # the share by which the untrusted intervals may move the rate
_BIGEMINY_RATIO = 1.2
_MOTION_AGREEMENT_S = 10
_FAST_INTERVALS, _SLOW_INTERVALS = 14, 4
# The median interval must agree within this ratio, so that one false or missed beat does nothing.
_MEDIAN_MARGIN = 1.1
# Likewise a rate counts as slow only if it is nearly as slow without its longest interval.
_MISSED_BEAT_MARGIN = 0.85
# The rate is withheld once the next beat is this much overdue. Straps report their beats late.
_OVERDUE_S = {"ecg": 1.5, "strap": 3.0}


class Rate(NamedTuple):
    """A heart rate, with bounds for alarms that a single wrong beat cannot move far."""

    bpm: float
    source: Source
    at_least_bpm: float
    at_most_bpm: float


class JudgedInterval(NamedTuple):
    """An RR interval, and whether the signal in it was good enough to trust."""

    end_s: float
    rr_s: float
    trusted: bool


class IntervalRate(Stage[JudgedInterval, None]):
    """The mean rate of the last seconds, if enough of their intervals are trusted."""

    def __init__(self) -> None:
        self._intervals: deque[JudgedInterval] = deque()

    def push(self, interval: JudgedInterval, /) -> None:
        self._intervals.append(interval)

    def clear(self) -> None:
        self._intervals.clear()

    def forget_old(self, now_s: float) -> None:
        intervals = self._intervals
        while intervals and intervals[0].end_s <= now_s - _WINDOW_S:
            if len(intervals) <= _LEAST_INTERVALS and intervals[0].end_s > now_s - 2 * _WINDOW_S:
                break
            intervals.popleft()

    @property
    def trusted_share(self) -> float:
        total_s = sum(interval.rr_s for interval in self._intervals)
        trusted_s = sum(interval.rr_s for interval in self._intervals if interval.trusted)
        return trusted_s / total_s if total_s else 0.0

    def rate(self, source: Source, since_beat_s: float) -> Rate | None:
        """None when the intervals are too few or too doubtful, or the next beat is long overdue."""
        intervals = list(self._intervals)
        if len(intervals) % 2 and _alternate([interval.rr_s for interval in intervals]):
            del intervals[0]  # An unpaired interval would bias the rate of a bigeminy.
        rr_s = sorted(interval.rr_s for interval in intervals if interval.trusted)
        if len(rr_s) < _LEAST_INTERVALS or self.trusted_share < _LEAST_TRUSTED_SHARE:
            return None
        if since_beat_s > rr_s[-1] + _OVERDUE_S[source]:
            return None
        # An untrusted interval is as often an ectopic beat as it is noise, so allow for both.
        trusted_bpm = 60 * len(rr_s) / sum(rr_s)
        bpm = 60 * len(intervals) / sum(interval.rr_s for interval in intervals)
        if abs(bpm / trusted_bpm - 1) > _MOST_DOUBT:
            return None
        without_longest_bpm = 60 * (len(rr_s) - 1) / sum(rr_s[:-1])
        at_least_bpm = min(bpm, trusted_bpm, _MEDIAN_MARGIN * 60 / median(rr_s))
        at_most_bpm = max(bpm, trusted_bpm, _MISSED_BEAT_MARGIN * without_longest_bpm)
        return Rate(bpm, source, at_least_bpm, at_most_bpm)


def _alternate(rr_s: list[float]) -> bool:
    """Whether five or more intervals are short and long by turns."""
    short_s, long_s = sorted((rr_s[::2], rr_s[1::2]))
    return len(rr_s) >= 5 and _BIGEMINY_RATIO * max(short_s) < min(long_s)


class BeatRates(NamedTuple):
    """The rate over a fixed number of clean beats in a row. None if there were too few."""

    fast_bpm: float | None = None
    slow_bpm: float | None = None


class BeatByBeatRate(Stage[JudgedInterval | None, BeatRates]):
    """Rates that follow a sudden change sooner than a mean over seconds does.

    A fast rate is the mean of fourteen intervals, and a slow one of four.
    Push None for an interval that an unreadable beat or a gap spoils.
    """

    def __init__(self) -> None:
        self._intervals: deque[JudgedInterval] = deque(maxlen=_FAST_INTERVALS)

    def push(self, interval: JudgedInterval | None, /) -> BeatRates:
        intervals = self._intervals
        if interval is None:
            intervals.clear()
            return BeatRates()
        intervals.append(interval)
        fast_bpm = slow_bpm = None
        _, rr_s, trusted = zip(*intervals, strict=True)
        if len(rr_s) == _FAST_INTERVALS and sum(trusted) >= _FAST_INTERVALS / 2:
            fast_bpm = min(60 * len(rr_s) / sum(rr_s), _MEDIAN_MARGIN * 60 / median(rr_s))
        rr_s = rr_s[-_SLOW_INTERVALS:]
        if sum(trusted[-_SLOW_INTERVALS:]) == _SLOW_INTERVALS:
            slow_bpm = max(60 * len(rr_s) / sum(rr_s), 60 / median(rr_s) / _MEDIAN_MARGIN)
        return BeatRates(fast_bpm, slow_bpm)


class MotionRate(Stage[Signals, Rate | None]):
    """The pulse in the chest's motion. Its bounds are wide open until it has many readings."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque(maxlen=_MOTION_AGREEMENT_S)

    def push(self, signals: Signals, /) -> Rate | None:
        if (bpm := pulse_rate_bpm(signals)) is None:
            return None
        self._readings.append((signals.now_s, bpm))
        since_s = signals.now_s - 2 * _MOTION_AGREEMENT_S
        recent_bpm = [reading for time_s, reading in self._readings if time_s > since_s]
        if len(recent_bpm) < _MOTION_AGREEMENT_S:
            return Rate(bpm, "motion", 0, float("inf"))
        return Rate(bpm, "motion", min(recent_bpm), max(recent_bpm))
