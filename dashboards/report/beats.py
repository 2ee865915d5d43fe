"""beats.csv."""

import math
from collections import deque
from typing import TextIO

from ...stream.tick import Tick

_VERDICT_DELAY_S = 30  # far longer than a verdict takes, and than a reader's frame


class BeatsCsv:
    """Writes each beat once its verdict is in.

    `selected` is 1 when the motion from that R-peak to the next was kept, and otherwise 0.
    """

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._waiting: deque[tuple[float, float | None]] = deque()
        self._selected_s: deque[float] = deque()
        file.write("time_s,rr_s,selected\n")

    def add(self, time_s: float, rr_s: float | None) -> None:
        self._waiting.append((time_s, rr_s))
        self._write_until(time_s - _VERDICT_DELAY_S)

    def note_verdicts(self, tick: Tick) -> None:
        self._selected_s += (beat.cycle.start_s for beat in tick.beats if beat.selected)

    def finish(self) -> None:
        self._write_until(math.inf)

    def _write_until(self, until_s: float) -> None:
        while self._waiting and self._waiting[0][0] < until_s:
            time_s, rr_s = self._waiting.popleft()
            selected = False
            while self._selected_s and self._selected_s[0] < time_s + 0.001:
                selected = self._selected_s.popleft() > time_s - 0.001
            self._file.write(f"{time_s:.4f},{'' if rr_s is None else f'{rr_s:.4f}'},{selected:d}\n")
