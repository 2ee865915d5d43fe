"""The analyzer's clock: whole seconds of stream time, passed once their samples are in."""

import math
from collections.abc import Iterator

from ...stream.events import Frame
from ...stream.signals import Signals

# How long the analysis waits for a device that lags, and when it stops waiting for a silent one.
PATIENCE_S = 1.5
_GIVEN_UP_S = 5.0
_FIRST_WAIT_S = 2.0  # for devices that have sent nothing yet
# After this long without samples every alert has settled, so the rest of a gap can be skipped.
_SETTLED_S = 120
_ROUNDING_S = 1e-7


def split_at_seconds(frame: Frame) -> Iterator[tuple[int, Frame]]:
    """Cut a frame so that no part spans a whole second. Yields the second that ends each part."""
    if frame.rate_hz == 0:
        for index in range(len(frame)):
            part = frame.part(index, index + 1)
            yield math.ceil(part.end_s), part
        return
    first, count = 0, len(frame)
    second = math.floor(frame.start_s)
    while first < count:
        second += 1
        end = min(count, math.ceil((second - frame.start_s) * frame.rate_hz - 1e-3))
        if end > first:
            yield second, frame if end - first == count else frame.part(first, end)
            first = end


def complete_until_s(signals: Signals, latest_s: float) -> float:
    """The time that every device has reached, or has been waited for long enough."""
    if latest_s + _ROUNDING_S < _FIRST_WAIT_S:
        return 0
    awaited_s = [track.end_s for track in signals.tracks if track.end_s > latest_s - _GIVEN_UP_S]
    return max(min(awaited_s, default=latest_s), latest_s - PATIENCE_S) + _ROUNDING_S


def seconds_between(now_s: float, until_s: float, latest_s: float) -> Iterator[float]:
    """The whole seconds after `now_s` up to `until_s`, except long after the last sample."""
    second, last = math.floor(now_s) + 1, math.floor(until_s)
    while second <= last:
        if second > latest_s + _SETTLED_S:
            second = last
        yield float(second)
        second += 1
