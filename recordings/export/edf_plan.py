"""A first pass over a recording, for what an EDF header must state before any sample."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...stream.events import UNITS, Event, Frame, Samples

_LARGEST = 9e6  # that the header's eight characters can state
_SAME_RATE = 1.1


@dataclass
class Channel:
    """The range, rate and gaps of one channel."""

    name: str
    low: float = math.inf
    high: float = -math.inf
    end_s: float = 0.0
    gaps_s: list[tuple[float, float]] = field(default_factory=list)
    _samples: int = 0
    _seconds: float = 0.0
    _fastest_hz: float = 0.0

    @property
    def rate_hz(self) -> int:
        """The usual rate, or the highest if the device was set to several."""
        mean_hz = self._samples / self._seconds
        return max(
            1, round(mean_hz if self._fastest_hz < _SAME_RATE * mean_hz else self._fastest_hz)
        )

    def observe(self, values: Samples, start_s: float, rate_hz: float) -> None:
        self._samples += len(values)
        self._seconds += len(values) / rate_hz
        self._fastest_hz = max(self._fastest_hz, rate_hz)
        known = np.isfinite(values)
        runs = [(0, len(values))]
        if not known.all():
            runs = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
            values = values[known]
        for first, end in runs:
            self.note_gap_until(start_s + first / rate_hz)
            self.end_s = max(self.end_s, start_s + end / rate_hz)
        if len(values):
            self.low = min(self.low, float(values.min()))
            self.high = max(self.high, float(values.max()))

    def note_gap_until(self, time_s: float) -> None:
        if time_s - self.end_s > 0.5 / self.rate_hz:
            self.gaps_s.append((self.end_s, time_s))

    def limits(self) -> tuple[str, str]:
        """A physical range, as header fields, with room for interpolation to overshoot."""
        low, high = np.clip(sorted((self.low, self.high)), -_LARGEST, _LARGEST)
        margin = max(0.1 * (high - low), 1e-3, 1e-5 * abs(high))
        low, high = np.clip((low - margin, high + margin), -1.1 * _LARGEST, 1.1 * _LARGEST)
        return f"{low:.7f}"[:8].rstrip("."), f"{high:.7f}"[:8].rstrip(".")


class Plan:
    """Learns a recording's waveforms from its events."""

    def __init__(self) -> None:
        self.end_s = 0.0
        self._channels: dict[str, Channel] = {}

    @property
    def channels(self) -> list[Channel]:
        return [self._channels[name] for name in UNITS if name in self._channels]

    def observing(self, events: Iterable[Event]) -> Iterator[Event]:
        """Pass events on, so that the same reading can serve an analysis."""
        for event in events:
            if isinstance(event, Frame) and len(event):
                self.end_s = max(self.end_s, event.end_s)
                for name, values in zip(event.channels, event.samples, strict=True):
                    if event.rate_hz:
                        channel = self._channels.setdefault(name, Channel(name))
                        channel.observe(values, event.start_s, event.rate_hz)
            yield event

    def gaps(self, end_s: float) -> dict[tuple[float, float], list[str]]:
        """The spans that a file ending at `end_s` must pad, and the channels missing in each."""
        gaps = defaultdict(list)
        for channel in self.channels:
            channel.note_gap_until(end_s)
            for span in channel.gaps_s:
                gaps[span].append(channel.name)
        return gaps
