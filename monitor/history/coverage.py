"""Following when a patient is monitored, and why they are not."""

import math
from collections import deque
from collections.abc import Callable

from ...stream.events import Frame
from .records import Coverage, Reason

_STRAP_DELAY_S = 3.0  # A strap reports a beat up to this late.
_SHORTEST_OUTAGE_S = 1.0


class CoverageTracker:
    """Gives `emit` a span when it opens, whenever it is renewed, and when it closes.

    Its methods take stream time, whose 0 is `origin` in seconds since 1970.

    Attributes:
        reason: Why the latest second was not monitored, or None if it was.
    """

    def __init__(self, emit: Callable[[Coverage], object], origin: float) -> None:
        self.reason: Reason | None = None
        self._emit = emit
        self._origin = origin
        self._received_until_s = -math.inf
        self._outages: deque[tuple[float, float]] = deque()
        self._open_spans: dict[str, Coverage] = {}  # by state

    def add_frame(self, frame: Frame) -> None:
        if frame.start_s - self._received_until_s > _SHORTEST_OUTAGE_S:
            self._outages.append((self._received_until_s, frame.start_s))
        end_s = frame.end_s + (0 if frame.rate_hz else _STRAP_DELAY_S)
        self._received_until_s = max(self._received_until_s, end_s)

    def had_no_data(self, time_s: float) -> bool:
        """Whether no device gave samples for a moment. Moments must be asked for in order."""
        outages = self._outages
        while outages and outages[0][1] <= time_s:
            outages.popleft()
        return time_s > self._received_until_s or bool(outages and outages[0][0] < time_s)

    def add_span(self, reason: Reason | None, start_s: float, end_s: float) -> None:
        """Take the next stretch of time, with the reason why it was not monitored, if any."""
        spans, at = self._open_spans, self._origin + start_s
        if reason != self.reason and self.reason in spans:
            self._emit(spans.pop(self.reason)._replace(ended_at=at))
        self.reason = reason
        for state in "running", reason:
            if state is not None and state not in spans:
                spans[state] = Coverage(state, at, self._origin + end_s)
                self._emit(spans[state])

    def renew(self, now_s: float) -> None:
        """Record that the open spans have lasted until now, since a crash may follow."""
        for span in self._open_spans.values():
            self._emit(span._replace(ended_at=self._origin + now_s))

    def set_origin(self, origin: float) -> None:
        """Date later spans from another start. Those that are open end where they were renewed."""
        self._open_spans.clear()
        self._origin = origin
