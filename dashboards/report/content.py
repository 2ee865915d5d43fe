"""What a report on a patient or a recording holds. Every time is in seconds since 1970."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...recordings.stored.blocks import Beat
from ...stream.events import Samples
from ...stream.intervals.meter import Ensemble
from ...stream.messages import Payload
from ..lanes import Lane
from ..trends import Curve
from .clock import Clock

# At the standard 25 mm/s this fills a line of A4 or Letter paper.
LINE_S = 7.2


class Strip(NamedTuple):
    """One or two lines of a lane, with NaN where samples are missing, and the beats in them."""

    lane: Lane
    start: float
    end: float
    samples: Samples
    beats: list[Beat]


class Exhibit(NamedTuple):
    """A finding, and the strips that show it. There are none if its signal is not stored."""

    title: str
    at: float
    strips: list[Strip]
    event: Payload | None = None  # with the fields of an event in the history


class ModelScore(NamedTuple):
    """A model's score over the whole span. It is None without enough clean signal."""

    model: str
    evidence: str
    threshold: float
    score: float | None


@dataclass(frozen=True, kw_only=True)
class Report:
    """Events that were reviewed as artefact are in no part of it.

    Attributes:
        summary: The contents of summary.json.
        extremes: The `value` and the time `at` of each extreme, by its name in the history.
        sensors: Any of `ecg`, `motion`, `sound` and `strap`.
        limits: The patient's latest alarm limits and policy.
        setting_changes: What has been changed since the report's start, oldest first.
        periods: The start of each hour, or of each day in a long report, and its own summary.
        events: Every event, oldest first.
        gaps: The start and the end of each unmonitored time that is long enough to draw.
        exhibits: The extremes, the most severe events and the marks.
        sample: Strips of one of the cleanest stretches.
        ensemble: A mean beat of the chest's motion, and the number of its beats.
    """

    patient: str
    name: str
    clock: Clock
    summary: Payload
    extremes: Payload
    sensors: Sequence[str]
    limits: Payload
    setting_changes: Sequence[str]
    period_s: int
    periods: Sequence[tuple[float, Payload]]
    curves: Sequence[Curve]
    events: Sequence[Payload]
    gaps: Sequence[tuple[float, float]]
    exhibits: Sequence[Exhibit]
    scores: Sequence[ModelScore]
    sample: Sequence[Strip]
    ensemble: tuple[Ensemble, int] | None = None
    warnings: Sequence[str] = ()
