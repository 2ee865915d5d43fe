"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from ...stream.events import Samples
from ...stream.intervals.meter import Ensemble
from ..lanes import Lane
from ..trends import Trends


@dataclass(frozen=True, slots=True, eq=False)
class Strip:
    """Some seconds of one lane, with NaN where there were no samples."""

    lane: Lane
    start_s: float
    samples: Samples
    beats_s: list[float]

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples) / self.lane.rate_hz


@dataclass(slots=True)
class Episode:
    """One alert. `cleared_s` is None if it outlasted the recording."""

    kind: str
    category: str
    priority: str
    message: str
    raised_s: float
    cleared_s: float | None = None
    strip: Strip | None = None


@dataclass(frozen=True, slots=True)
class Finding:
    """A model's score over the whole recording; None if it never had enough clean signal."""

    model: str
    evidence: str
    threshold: float
    score: float | None


@dataclass(frozen=True, slots=True)
class Report:
    """`summary` is what summary.json holds. `trends` also has `alerts/<kind>/<priority>`."""

    name: str
    started_at: datetime | None
    channels: Sequence[str]
    warnings: Sequence[str]
    summary: Mapping[str, Any]
    trends: Trends
    sample: Sequence[Strip]
    ensemble: Ensemble | None
    ensemble_beats: int
    findings: Sequence[Finding]
    episodes: Sequence[Episode]

    def when(self, offset_s: float) -> str:
        """A time into the recording, with the time of day where that is known."""
        if self.started_at is None:
            return elapsed(offset_s)
        return f"{elapsed(offset_s)} ({self.started_at + timedelta(seconds=offset_s):%H:%M:%S})"


def elapsed(offset_s: float) -> str:
    minutes, seconds = divmod(round(offset_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def duration(length_s: float) -> str:
    minutes, seconds = divmod(round(length_s), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
