"""The first pass of an export, which finds each channel's rate, gaps and 16-bit range."""

import math
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...stream.events import UNITS, Event, Frame, Samples
from .. import units
from ..formats.edf import MISSING
from ..recording import Recording

Note = TypeVar("Note")

DIGITAL_MAX = 32767

_MAX_PHYSICAL = 9e6  # A larger limit would not fit in the eight characters of an EDF header.
_SAME_RATE = 1.1
# A sample is wild if it is beyond nearly all others by this many times their spread, and also by
# more than a sensor can measure, in the channel's unit.
_WILD_SPREADS = 10
_SENSOR_RANGE = {"ecg": 30.0, "acc": 160.0, "gyro": 2000.0, "pcg": 1.0}
_WILD_SHARE = 0.005


def surveyed(
    recording: Recording, annotate: Callable[[Iterator[Event]], Iterable[Note]]
) -> tuple["Survey", list[Note]]:
    """Read a recording once, and return its survey with what `annotate` makes of its events."""
    survey = Survey()
    events = survey.observe(recording.events())
    notes = list(annotate(events))
    for _ in events:  # Survey whatever `annotate` left unread.
        pass
    recording.warnings += [
        f"{recording.name}: wild samples of {each.name} are clipped, so the rest keep their detail"
        for each in survey.channels
        if each.low < each.high and each.usual_range() != (each.low, each.high)
    ]
    return survey, notes


def check_room(path: Path, size_bytes: int) -> None:
    if size_bytes > shutil.disk_usage(path.parent).free:
        raise OSError(f"the disk has no room for {size_bytes / 1e6:,.0f} MB")


def to_digital(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Spread a range of values over 16 bits, keeping the lowest number for gaps."""
    steps = np.round((values - low) / (high - low) * (DIGITAL_MAX - MISSING)) + MISSING
    return np.nan_to_num(np.clip(steps, MISSING + 1, DIGITAL_MAX), nan=MISSING).astype("<i2")


@dataclass
class ChannelSurvey:
    """The range, the rate and the gaps of one channel, gathered in the first pass."""

    name: str
    low: float = math.inf
    high: float = -math.inf
    end_s: float = 0.0
    gaps_s: list[tuple[float, float]] = field(default_factory=list)
    _samples: int = 0
    _seconds: float = 0.0
    _fastest_hz: float = 0.0
    # This counts the values by their upper 16 bits, which is a histogram with steps of under 1%.
    _counts: np.ndarray = field(default_factory=lambda: np.zeros(1 << 16, np.int64))

    @property
    def rate_hz(self) -> int:
        """The mean sample rate, or the highest if the device was set to several rates."""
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
            np.add.at(self._counts, values.astype(np.float32).view(np.uint32) >> 16, 1)
            self.low = min(self.low, float(values.min()))
            self.high = max(self.high, float(values.max()))

    def note_gap_until(self, time_s: float) -> None:
        if time_s - self.end_s > 0.5 / self.rate_hz:
            self.gaps_s.append((self.end_s, time_s))

    def usual_range(self) -> tuple[float, float]:
        """Return the lowest and the highest value, unless they are wild."""
        if not len(bins := np.flatnonzero(self._counts)):
            return -1.0, 1.0
        values = (bins.astype(np.uint32) << 16).view(np.float32).astype(float)
        shares = (_WILD_SHARE, 1 - _WILD_SHARE)
        low, high = np.quantile(values, shares, method="inverted_cdf", weights=self._counts[bins])
        spread = high - low + 0.01 * max(abs(low), abs(high))
        reach = max(_WILD_SPREADS * spread, _SENSOR_RANGE[units.quantity(self.name)])
        return max(self.low, float(low - reach)), min(self.high, float(high + reach))

    def limits(self) -> tuple[str, str]:
        """Return the physical range as header fields, with a margin for interpolation overshoot."""
        low, high = np.clip(self.usual_range(), -_MAX_PHYSICAL, _MAX_PHYSICAL)
        margin = max(0.1 * (high - low), 1e-3, 1e-5 * abs(high))
        low, high = np.clip(
            (low - margin, high + margin), -1.1 * _MAX_PHYSICAL, 1.1 * _MAX_PHYSICAL
        )
        return f"{low:.7f}"[:8].rstrip("."), f"{high:.7f}"[:8].rstrip(".")


class Survey:
    """What a file's header must state about all channels."""

    def __init__(self) -> None:
        self.end_s = 0.0
        self._channels: dict[str, ChannelSurvey] = {}

    @property
    def channels(self) -> list[ChannelSurvey]:
        return [self._channels[name] for name in UNITS if name in self._channels]

    def observe(self, events: Iterable[Event]) -> Iterator[Event]:
        """Survey the events and yield them unchanged, so that one pass also feeds an analysis."""
        for event in events:
            if isinstance(event, Frame) and len(event):
                self.end_s = max(self.end_s, event.end_s)
                for name, values in zip(event.channels, event.samples, strict=True):
                    if event.rate_hz:
                        if name not in self._channels:
                            self._channels[name] = ChannelSurvey(name)
                        self._channels[name].observe(values, event.start_s, event.rate_hz)
            yield event

    def gaps(self, end_s: float) -> dict[tuple[float, float], list[str]]:
        """Return each span that a file ending at `end_s` must pad, with its missing channels."""
        gaps = defaultdict(list)
        for channel in self.channels:
            channel.note_gap_until(end_s)
            for span in channel.gaps_s:
                gaps[span].append(channel.name)
        return gaps
