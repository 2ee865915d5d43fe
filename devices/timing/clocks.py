"""Clock recovery: a stream's true sample rate, and the map from device time to stream time."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from .packets import Packet

_FIT_WINDOW_S = 4.0
_ROUNDING_S = 0.0015  # This allows for timestamps that are rounded to whole milliseconds.
_RATE_RANGE = 0.1  # A sensor's true rate may differ from its nominal rate by this fraction.

# A packet's mapped time is rejected if it is further than this from its arrival.
MAX_CLOCK_ERROR_S = 0.75
# The map restarts if every packet is rejected for this long. A backlog clears sooner.
RESYNC_AFTER_S = 5.0

_BUCKET_S, _BUCKETS = 2.0, 64
# A drift measured over this span has the same weight as the earlier estimate.
_DRIFT_HALF_WEIGHT_S = 12.0
_MAX_DRIFT = 0.1  # A steeper slope comes from a backlog or a clock step, not from drift.
_SLEW_S, _MAX_SLEW = 40.0, 0.01
# This limit is per bucket. Time is linear within a frame, so a sharp change of slope would
# misalign streams whose frames end at different moments.
_MAX_SLOPE_CHANGE = 0.004

Point = tuple[float, float]


class SampleClock:
    """Fits a line to one stream's recent timestamps, to find its true rate and smooth rounding."""

    def __init__(self, first: Packet) -> None:
        self.period_s = self._nominal_s = 1 / first.nominal_hz
        self._fitted_samples = 0  # The estimate of the period is based on this many.
        self._stamp_s = first.stamp_s
        self._since_stamp = _from_stamp_to_end(first)

    @property
    def measured(self) -> bool:
        """Whether the period has been measured, or is still the nominal one."""
        return self._fitted_samples > 0

    @property
    def end_s(self) -> float:
        """The device time at which the next sample is due."""
        return self._stamp_s + self._since_stamp * self.period_s

    def advance(self, packet: Packet) -> float | None:
        """Add a packet. Return None if it follows the last one, or else the jump in seconds."""
        to_end = _from_stamp_to_end(packet)
        span = self._since_stamp + packet.samples.shape[1] - to_end
        self._since_stamp = to_end
        expected_s = self._stamp_s + span * self.period_s
        error_s = packet.stamp_s - expected_s
        if (
            packet.after_gap
            or abs(error_s) > packet.stamp_tolerance * span * self.period_s + _ROUNDING_S
        ):
            self._stamp_s = packet.stamp_s
            return error_s
        # This is an alpha-beta filter, with the gains of a least-squares line over `steps` points.
        self._fitted_samples += span
        steps = max(1.0, min(self._fitted_samples, _FIT_WINDOW_S / self._nominal_s) / span)
        weight = error_s / ((steps + 1) * (steps + 2))
        self._stamp_s = expected_s + (4 * steps + 2) * weight
        period_s = self.period_s + 6 * weight / span
        self.period_s = clamp_around(self._nominal_s, period_s, _RATE_RANGE * self._nominal_s)
        return None


def _from_stamp_to_end(packet: Packet) -> int:
    return 1 if packet.stamps_last else packet.samples.shape[1]


class _Knot(NamedTuple):
    """The start of one linear piece of a `ClockMap`."""

    device_s: float
    stream_s: float
    slope: float


class ClockMap:
    """A continuous, piecewise linear map from device time to stream time.

    A packet can arrive late but never early, so the drift is estimated from the lower envelope of
    the delays, which jitter and stalls do not affect. The map is slewed gradually towards that
    estimate, and times that were already mapped never change.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.running = False
        self._drift = self._earlier_drift = 0.0
        self._knots: deque[_Knot] = deque(maxlen=16)
        # Each bucket keeps its point of least delay, as (device_s, delay_s).
        self._least_delays: deque[Point] = deque(maxlen=_BUCKETS)
        self._newest_s = self._agreed_s = 0.0

    def restart(self, device_s: float, arrival_s: float) -> None:
        """Begin a new map.

        The estimated drift is kept, because the oscillator is still the same.
        """
        self.running = True
        self._earlier_drift = self._drift
        self._knots.clear()
        self._knots.append(_Knot(device_s, arrival_s, 1 + self._drift))
        self._least_delays.clear()
        self._least_delays.append((device_s, arrival_s - device_s))
        self._newest_s, self._agreed_s = device_s, arrival_s

    def stop(self) -> None:
        """Mark the map as invalid until the next `restart`."""
        self.running = False

    def stream_s(self, device_s: float) -> float:
        knot = self._knots[-1]
        if device_s < knot.device_s:
            earlier = (each for each in reversed(self._knots) if each.device_s <= device_s)
            knot = next(earlier, self._knots[0])
        return knot.stream_s + (device_s - knot.device_s) * knot.slope

    def has_lost_sync(self, late_s: float, arrival_s: float) -> bool:
        """Return whether all packets for `RESYNC_AFTER_S` have been too far from their arrival."""
        if abs(late_s) <= MAX_CLOCK_ERROR_S:
            self._agreed_s = arrival_s
        return arrival_s - self._agreed_s > RESYNC_AFTER_S

    def observe(self, device_s: float, arrival_s: float) -> None:
        """Record that the samples up to `device_s` had arrived by `arrival_s`."""
        delay_s = arrival_s - device_s
        if device_s > self._newest_s:
            self._newest_s = device_s
            if device_s >= self._knots[-1].device_s + _BUCKET_S:
                self._add_knot()
                self._least_delays.append((device_s, delay_s))
        lowest_at_s, lowest_s = self._least_delays[-1]
        if device_s > lowest_at_s and delay_s < lowest_s + self._drift * (device_s - lowest_at_s):
            self._least_delays[-1] = (device_s, delay_s)

    def _add_knot(self) -> None:
        now_s, slope = self.stream_s(self._newest_s), self._knots[-1].slope
        if len(self._least_delays) > 2:
            (at_s, delay_s), drift = _envelope(self._least_delays)
            if abs(drift) < _MAX_DRIFT:
                span_s = self._least_delays[-1][0] - self._least_delays[0][0]
                trust = span_s**2 / (span_s**2 + _DRIFT_HALF_WEIGHT_S**2)
                self._drift = trust * drift + (1 - trust) * self._earlier_drift
                wanted_s = self._newest_s + delay_s + self._drift * (self._newest_s - at_s)
                slew = clamp_around(0.0, (wanted_s - now_s) / _SLEW_S, _MAX_SLEW)
                slope = clamp_around(slope, 1 + self._drift + slew, _MAX_SLOPE_CHANGE)
        self._knots.append(_Knot(self._newest_s, now_s, slope))


def _envelope(points: Sequence[Point]) -> tuple[Point, float]:
    """Return a point on, and the slope of, the line that runs closest below all the points.

    That line is the middle edge of the points' lower convex hull.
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


def clamp_around(centre: float, wanted: float, reach: float) -> float:
    """Return the value closest to `wanted` that is within `reach` of `centre`."""
    return min(max(wanted, centre - reach), centre + reach)
