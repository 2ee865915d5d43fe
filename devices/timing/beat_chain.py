"""Time for the beat-to-beat intervals of a strap, which carry no stamps."""

from collections.abc import Sequence

import numpy as np

from ...stream.events import Frame

# A strap reports about once a second, so its last beat is half a second old on average.
_USUAL_AGE_S = 0.5
_YOUNGEST_S, _OLDEST_S = -1.0, 2.5
_GAP_S = 0.1


class BeatChain:
    """Lays intervals end to end for as long as their sum keeps pace with the host's clock."""

    def __init__(self, clock: str) -> None:
        self._clock = clock
        self._end_s = 0.0
        self._continues = False

    def push(self, intervals_s: Sequence[float], arrival_s: float) -> list[Frame]:
        """An interval of 0 is no reading; those before it cannot be placed."""
        rr_s = list(intervals_s)
        while 0 in rr_s:
            del rr_s[: rr_s.index(0) + 1]
            self.break_off()
        if not rr_s:
            return []
        start_s = self._end_s
        if not (self._continues and _YOUNGEST_S < arrival_s - start_s - sum(rr_s) < _OLDEST_S):
            self.break_off()
            start_s = arrival_s - _USUAL_AGE_S - sum(rr_s)
            while rr_s and start_s < self._end_s + _GAP_S:
                start_s += rr_s.pop(0)
            if not rr_s:
                return []
        frame = Frame(("rr",), 0.0, start_s, np.array(rr_s, dtype=np.float32), self._clock)
        self._end_s, self._continues = frame.end_s, True
        return [frame]

    def break_off(self) -> None:
        self._continues = False
