"""Time for samples that come without stamps."""

import numpy as np

from ...stream.events import Samples
from .packet import Packet

_PAUSE_S = 0.3  # a shorter pause cannot be told from a link's jitter
_CATCH_UP_S = 1.0


class CountedSamples:
    """Stamps samples by counting them.

    Only a pause can show a loss. What follows one is held for a moment: if a backlog makes up
    for the pause, nothing was lost; otherwise the gap goes where the pause was.
    """

    def __init__(self, channels: tuple[str, ...], rate_hz: float) -> None:
        self._channels = channels
        self._rate_hz = rate_hz
        self._position = 0.0
        self._on_time_s: float | None = None  # the arrival of the last samples that were let out
        self._held: list[Samples] = []
        self._held_count = 0
        self._held_since_s = 0.0
        self._overrun = False

    def packets(self, samples: Samples, arrival_s: float, overrun: bool = False) -> list[Packet]:
        """`overrun` says that an unknown number of samples was dropped before these."""
        self._overrun |= overrun
        if not samples.shape[1]:
            return []
        overrun, self._overrun = self._overrun, False
        if not self._held:
            self._held_since_s = arrival_s
        self._held.append(samples)
        self._held_count += samples.shape[1]
        waited_s = 0.0 if self._on_time_s is None else arrival_s - self._on_time_s
        owed_s = waited_s - self._held_count / self._rate_hz
        lost = overrun or owed_s > _PAUSE_S
        if lost and not overrun and arrival_s - self._held_since_s < _CATCH_UP_S:
            return []
        if lost:
            self._position += max(owed_s * self._rate_hz, 1)
        self._on_time_s = arrival_s
        joined = np.concatenate(self._held, axis=1)
        self._position += self._held_count
        self._held, self._held_count = [], 0
        stamp_s = self._position / self._rate_hz
        return [Packet(self._channels, self._rate_hz, joined, stamp_s, after_gap=lost)]
