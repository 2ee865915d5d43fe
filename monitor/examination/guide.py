"""Guiding someone through the valve positions, and keeping a clean stretch of sound from each."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Literal

from ...dashboards.positions import POSITIONS, PositionName
from ...models.sound import assess_sound
from ...stream.events import Frame, Samples
from ...stream.signals import Signals
from ...stream.sound.quality import USABLE, WINDOW_S
from ...stream.stage import Stage
from ..analysis.seconds import split_at_seconds

RATE_HZ = 4000
KEPT_S = 15
MOVING_S = 6  # Sound is ignored for this long after each position, while the stethoscope moves.
_LEAST_KEPT_S = 5
_EDGE_S = 0.05  # The newest samples cannot be resampled yet.
# The sound is judged each second. This many judgements cover `KEPT_S`, and two may fail.
_CHECKS = round(KEPT_S - WINDOW_S) + 1
_NEEDED_CHECKS = _CHECKS - 2

State = Literal["moving", "waiting", "clear", "unclear", "done"]


class Guide(Stage[Frame, None]):
    """Listens at each position in turn, on stream time, and moves on when it has heard enough.

    `sounds` holds what was kept from each position, at `RATE_HZ`. `unclear` names those that
    were left before enough was heard.
    """

    def __init__(self, positions: Iterable[PositionName] = POSITIONS) -> None:
        self.sounds: dict[PositionName, Samples] = {}
        self.unclear: set[PositionName] = set()
        self._pending: deque[PositionName] = deque(positions)
        self._signals = Signals()
        self._checks: deque[bool] = deque(maxlen=_CHECKS)
        self._start_s = math.inf

    @property
    def position(self) -> PositionName | None:
        """Where the stethoscope should be now. None once every position is done."""
        return self._pending[0] if self._pending else None

    @property
    def listened_s(self) -> float:
        """How long this position has been listened to."""
        return max(0.0, self._signals.now_s - self._start_s)

    @property
    def state(self) -> State:
        if self.position is None:
            return "done"
        if not self._checks:
            return "waiting" if self.listened_s else "moving"
        return "clear" if self._checks[-1] else "unclear"

    @property
    def progress(self) -> float:
        """The share of the clean sound that this position needs."""
        return min(1.0, sum(self._checks) / _NEEDED_CHECKS)

    def push(self, frame: Frame, /) -> None:
        if "pcg" not in frame.channels:
            return
        signals = self._signals
        self._start_s = min(self._start_s, frame.start_s + MOVING_S)
        for _, part in split_at_seconds(frame):
            signals.write(part)
            if (second := math.floor(part.end_s + 1e-6)) > signals.now_s:
                signals.advance_to(second)
                self._check()

    def move_on(self) -> None:
        """Keep what has been heard at this position, however unclear, and go to the next."""
        if not self._pending:
            return
        position, end_s = self._pending.popleft(), self._signals.now_s - _EDGE_S
        # A failed retry does not replace a clear sound.
        if self.progress == 1 or position in self.unclear or position not in self.sounds:
            self.unclear.discard(position)
            if self.progress < 1:
                self.unclear.add(position)
            if (kept_s := min(KEPT_S, self.listened_s)) >= _LEAST_KEPT_S:
                (sound,) = self._signals.read(("pcg",), end_s - kept_s, end_s, RATE_HZ)
                self.sounds[position] = sound
        self._restart()

    def retry(self, position: PositionName) -> None:
        """Listen at a position again, at once. Its earlier sound stays until there is a new one."""
        self._pending = deque([position, *(each for each in self._pending if each != position)])
        self._restart()

    def _restart(self) -> None:
        self._checks.clear()
        if math.isfinite(self._start_s):
            self._start_s = self._signals.now_s + MOVING_S

    def _check(self) -> None:
        if self._pending and self.listened_s >= WINDOW_S:
            heard = assess_sound(self._signals)
            self._checks.append(heard is not None and heard.quality >= USABLE)
            if self.listened_s >= KEPT_S and self.progress == 1 and self._checks[-1]:
                self.move_on()
