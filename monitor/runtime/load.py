"""Detecting that the monitor cannot keep up."""

import math


class OverloadDetector:
    """Decides from the lag whether the monitor is overloaded, with hysteresis.

    Overload begins when the lag has been above `high_lag_s` for `raise_after_s`, and ends when it
    has been below `low_lag_s` for `clear_after_s`.
    """

    def __init__(
        self,
        high_lag_s: float = 1.0,
        low_lag_s: float = 0.3,
        raise_after_s: float = 3.0,
        clear_after_s: float = 30.0,
    ) -> None:
        self.lag_s = 0.0
        self.overloaded = False
        self._high_lag_s, self._low_lag_s = high_lag_s, low_lag_s
        self._raise_after_s, self._clear_after_s = raise_after_s, clear_after_s
        self._crossed_at = math.inf

    def update(self, lag_s: float, now: float) -> None:
        """Record how late the latest results were, at `now` on the monotonic clock."""
        self.lag_s = lag_s
        has_crossed = lag_s < self._low_lag_s if self.overloaded else lag_s > self._high_lag_s
        self._crossed_at = min(self._crossed_at, now) if has_crossed else math.inf
        needed_s = self._clear_after_s if self.overloaded else self._raise_after_s
        if now - self._crossed_at >= needed_s:
            self.overloaded, self._crossed_at = not self.overloaded, math.inf
