"""The sample rate that a column of timestamps implies, and where they show a hole."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Times = NDArray[np.float64]
Places = NDArray[np.intp]

_MAX_LAG = 200  # stamps: more than a packet's, fewer than lie between holes
RESET_S = 1.0  # a step back of this much is a clock that was set, not jitter


class Pace(NamedTuple):
    period_s: float
    jitter_s: float  # stamps stray this far from even spacing without a hole

    @property
    def least_hole_s(self) -> float:
        return max(0.6 * self.period_s, self.jitter_s)


def measure(stamps_s: Times) -> Pace | None:
    """The spacing of samples, undisturbed by holes; None if the stamps do not advance."""
    period_s = rough_period_s(stamps_s, 1.0)
    marks = marks_of(stamps_s, period_s / 2)
    if not period_s > 0 or len(marks) < 2:
        return None
    times_s = stamps_s[marks] - stamps_s[marks[0]]
    surplus_s = np.diff(times_s) - period_s * np.diff(marks)
    strays_s = np.abs(surplus_s - np.median(surplus_s))
    pace = Pace(period_s, 3 * float(np.percentile(strays_s, 90, method="lower")))
    if pace.jitter_s > np.ptp(times_s):
        return None
    # One slope through all the stretches between holes, each at its own level.
    stretch = np.append(0, np.cumsum(strays_s > pace.least_hole_s))
    x, y = _centred(marks, stretch), _centred(times_s, stretch)
    if not x @ y > 0:
        return pace
    period_s = float(x @ y / (x @ x))
    doubt = max(2e-7, 4 * float(np.std(y / period_s - x) / np.sqrt(x @ x)))
    round_hz = round(1 / period_s, 1)
    is_round = round_hz > 0 and abs(round_hz * period_s - 1) < doubt
    return Pace(1 / round_hz if is_round else period_s, pace.jitter_s)


def rough_period_s(stamps_s: Times, lag_s: float) -> float:
    """The median slope between stamps about `lag_s` apart, which jitter hardly moves."""
    marks = marks_of(stamps_s, 0.0)
    if len(marks) < 2:
        return 0.0
    times_s = stamps_s[marks]
    low_s, middle_s, high_s = np.percentile(np.diff(times_s) / np.diff(marks), (1, 50, 70))
    if high_s - low_s < 0.02 * middle_s and middle_s > 0.5 * _slope(
        times_s, marks, len(marks) // 4
    ):
        return float(middle_s)  # exact stamps, however many holes lie between
    half_span_s = abs(float(np.subtract(*np.percentile(times_s, (75, 25))))) or 1.0
    return _slope(times_s, marks, int(min(lag_s / half_span_s / 2, 0.25) * len(marks)))


def marks_of(stamps_s: Times, least_step_s: float) -> Places:
    """The rows whose stamps tell something new: of a packet that came at once, only the first."""
    known = np.flatnonzero(np.isfinite(stamps_s))
    steps_s = np.diff(stamps_s[known])
    is_new = (steps_s > least_step_s) | (steps_s < -RESET_S)
    is_unpacketed = 2 * is_new.sum() >= len(is_new)  # else the first row may be in mid-packet
    return known[np.append(is_unpacketed, is_new)[: len(known)]]


def leaps(levels_s: Times, pace: Pace) -> Places:
    """Where the stamps' distance from even spacing leaps, and does not come back."""
    if not (np.abs(np.diff(levels_s)) > pace.least_hole_s).any():
        return np.empty(0, dtype=np.intp)
    smooth_s = np.median(sliding_window_view(np.pad(levels_s, 2, "edge"), 5), axis=1)
    resets = np.flatnonzero(np.diff(smooth_s) < -max(RESET_S, 2 * pace.jitter_s)) + 1
    floors_s = [np.minimum.accumulate(part[::-1])[::-1] for part in np.split(smooth_s, resets)]
    holes = np.flatnonzero(np.diff(np.concatenate(floors_s)) > pace.least_hole_s) + 1
    return np.union1d(holes, resets)


def _slope(times_s: Times, marks: Places, lag: int) -> float:
    lag = min(max(1, lag), _MAX_LAG)
    return float(np.median((times_s[lag:] - times_s[:-lag]) / (marks[lag:] - marks[:-lag])))


def _centred(values: NDArray, groups: Places) -> Times:
    return values - (np.bincount(groups, values) / np.bincount(groups))[groups]
