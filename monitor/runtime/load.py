"""Whether the analysis keeps up."""

import math

_BEHIND_S = 1.0
_CAUGHT_UP_S = 0.3
_OVERLOADED_AFTER_S = 3.0
_RELIEVED_AFTER_S = 30.0


class LoadWatch:
    """Overload begins when samples keep waiting too long, and ends after a long calm."""

    def __init__(self) -> None:
        self.lag_s = 0.0
        self.overloaded = False
        self._changing_since = math.inf

    def note(self, lag_s: float, now: float) -> None:
        """`lag_s` is how late a round's results were."""
        self.lag_s = lag_s
        changing = lag_s < _CAUGHT_UP_S if self.overloaded else lag_s > _BEHIND_S
        self._changing_since = min(self._changing_since, now) if changing else math.inf
        needed_s = _RELIEVED_AFTER_S if self.overloaded else _OVERLOADED_AFTER_S
        if now - self._changing_since >= needed_s:
            self.overloaded, self._changing_since = not self.overloaded, math.inf
