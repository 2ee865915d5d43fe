"""The map between sample positions and stream time."""

from bisect import bisect_right
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernels import kernel

# Below this a frame's time is taken to be the predicted one, so that rounding in how a
# recording was cut into frames cannot move a result.
_TOLERANCE_S = 1e-4

_POSITION, _TIME = attrgetter("position"), attrgetter("time_s")


class _Anchor(NamedTuple):
    position: int
    time_s: float
    rate_hz: float


class Timeline:
    """A piecewise linear clock: it gains a corner only when the device drifts or leaves a gap."""

    def __init__(self, start_s: float, rate_hz: float) -> None:
        self._anchors = [_Anchor(0, start_s, rate_hz)]
        self._table: NDArray[np.float64] | None = None  # the anchors again, for the kernels

    def observe(self, position: int, time_s: float, rate_hz: float) -> None:
        """Note that a frame at `rate_hz` starts at `position` and `time_s`."""
        last = self._anchors[-1]
        error_s = last.time_s + (position - last.position) / last.rate_hz - time_s
        error_in_a_second_s = rate_hz / last.rate_hz - 1
        if abs(error_s) > _TOLERANCE_S or abs(error_in_a_second_s) > _TOLERANCE_S:
            self._anchors.append(_Anchor(position, time_s, rate_hz))
            self._table = None

    def forget_before(self, position: int) -> None:
        while len(self._anchors) > 1 and self._anchors[1].position <= position:
            del self._anchors[0]

    def time_s(self, position: float) -> float:
        anchor = self._anchors[max(0, bisect_right(self._anchors, position, key=_POSITION) - 1)]
        return anchor.time_s + (position - anchor.position) / anchor.rate_hz

    def position(self, time_s: float) -> float:
        anchor = self._anchors[-1]
        if time_s < anchor.time_s:
            anchor = self._anchors[max(0, bisect_right(self._anchors, time_s, key=_TIME) - 1)]
        return anchor.position + (time_s - anchor.time_s) * anchor.rate_hz

    def positions(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """The fractional positions of ascending times."""
        return _positions(self._anchor_table(), np.ascontiguousarray(times_s))

    def grid_positions(self, first: int, end: int, rate_hz: float) -> NDArray[np.float64]:
        """The fractional positions of the times `first / rate_hz` up to `end / rate_hz`."""
        return _grid_positions(self._anchor_table(), first, end, rate_hz)

    def _anchor_table(self) -> NDArray[np.float64]:
        if self._table is None:
            self._table = np.array(self._anchors, dtype=np.float64)
        return self._table


@kernel("f8[::1](f8[:, ::1], f8[::1])")
def _positions(anchors: NDArray[np.float64], times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    positions, row = np.empty_like(times_s), 0
    for index, time_s in enumerate(times_s):
        while row + 1 < len(anchors) and anchors[row + 1, 1] <= time_s:
            row += 1
        positions[index] = anchors[row, 0] + (time_s - anchors[row, 1]) * anchors[row, 2]
    return positions


@kernel("f8[::1](f8[:, ::1], i8, i8, f8)")
def _grid_positions(
    anchors: NDArray[np.float64], first: int, end: int, rate_hz: float
) -> NDArray[np.float64]:
    return _positions(anchors, np.arange(first, end) / rate_hz)
