"""The map from a device's clock to stream time."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from .limits import near

ASTRAY_S = 0.75  # further from its arrival than this, a packet's time is not believed
PATIENCE_S = 5.0  # for packets that are all astray; a backlog clears sooner

_BUCKET_S, _BUCKETS = 2.0, 64
_HALF_TRUSTED_S = 12.0  # a drift seen over this long counts as much as the one known before
_MAX_DRIFT = 0.1  # anything steeper is a backlog or a step
_SLEW_S, _MAX_SLEW = 40.0, 0.01
_MAX_TURN = 0.004  # per bucket: frames are straight, so a sharp corner would part two streams

Point = tuple[float, float]


class _Corner(NamedTuple):
    device_s: float
    stream_s: float
    slope: float


class HostClock:
    """A continuous, piecewise linear map whose past never changes.

    A packet can arrive late but never early, so the drift is read from the lower envelope of the
    delays, which jitter and stalls do not move. The map is then steered gently towards it.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.running = False
        self._drift = self._earlier_drift = 0.0
        self._corners: deque[_Corner] = deque(maxlen=16)
        self._lowest: deque[Point] = deque(maxlen=_BUCKETS)  # (device_s, delay_s) of each bucket
        self._newest_s = self._agreed_s = 0.0

    def restart(self, device_s: float, arrival_s: float) -> None:
        """Begin a new map. The oscillator is the same one, so its drift is remembered."""
        self.running = True
        self._earlier_drift = self._drift
        self._corners.clear()
        self._corners.append(_Corner(device_s, arrival_s, 1 + self._drift))
        self._lowest.clear()
        self._lowest.append((device_s, arrival_s - device_s))
        self._newest_s, self._agreed_s = device_s, arrival_s

    def stream_s(self, device_s: float) -> float:
        corner = self._corners[-1]
        if device_s < corner.device_s:
            earlier = (each for each in reversed(self._corners) if each.device_s <= device_s)
            corner = next(earlier, self._corners[0])
        return corner.stream_s + (device_s - corner.device_s) * corner.slope

    def has_strayed(self, late_s: float, arrival_s: float) -> bool:
        """Whether this packet and all those for a while before it were astray."""
        if abs(late_s) <= ASTRAY_S:
            self._agreed_s = arrival_s
        return arrival_s - self._agreed_s > PATIENCE_S

    def observe(self, device_s: float, arrival_s: float) -> None:
        """Note that samples up to `device_s` had arrived by `arrival_s`."""
        delay_s = arrival_s - device_s
        if device_s > self._newest_s:
            self._newest_s = device_s
            if device_s >= self._corners[-1].device_s + _BUCKET_S:
                self._steer()
                self._lowest.append((device_s, delay_s))
        lowest_at_s, lowest_s = self._lowest[-1]
        if device_s > lowest_at_s and delay_s < lowest_s + self._drift * (device_s - lowest_at_s):
            self._lowest[-1] = (device_s, delay_s)

    def _steer(self) -> None:
        now_s, slope = self.stream_s(self._newest_s), self._corners[-1].slope
        if len(self._lowest) > 2:
            (at_s, delay_s), drift = _envelope(self._lowest)
            if abs(drift) < _MAX_DRIFT:
                span_s = self._lowest[-1][0] - self._lowest[0][0]
                trust = span_s**2 / (span_s**2 + _HALF_TRUSTED_S**2)
                self._drift = trust * drift + (1 - trust) * self._earlier_drift
                wanted_s = self._newest_s + delay_s + self._drift * (self._newest_s - at_s)
                slew = near(0.0, (wanted_s - now_s) / _SLEW_S, _MAX_SLEW)
                slope = near(slope, 1 + self._drift + slew, _MAX_TURN)
        self._corners.append(_Corner(self._newest_s, now_s, slope))


def _envelope(points: Sequence[Point]) -> tuple[Point, float]:
    """A point and the slope of the line that runs closest under all the points.

    That line is the edge of their lower convex hull at the middle.
    """
    hull: list[Point] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    middle = (hull[0][0] + hull[-1][0]) / 2
    edge = next(index for index, (x, _) in enumerate(hull) if x > middle)
    (x0, y0), (x1, y1) = hull[edge - 1 : edge + 1]
    return (x1, y1), (y1 - y0) / (x1 - x0)
