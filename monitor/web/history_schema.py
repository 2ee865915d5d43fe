"""What the history's routes accept, and the JSON forms of what they answer with."""

import math
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from ...dashboards.wording import alert_title
from ...stream.events import UNITS
from ...stream.messages import Payload
from ..alarms.rules import Priority
from ..history.reader import EventFilter
from ..history.records import LONGEST_NOTE, Coverage, HistoryEvent, Span, Verdict
from ..history.signal_reader import Trace
from .inputs import Input

_LARGEST_INTEGER = 2**63 - 1  # in SQLite
_ECG_STEP_MV = 0.001
_LARGEST_ECG_MV = 1e6  # A larger signal is in the wrong unit, and is scaled like any other channel.
_SAMPLE_DIGITS = 5
_LAST_TIME = 2.5e11  # about the year 9900


def _seconds(text: str) -> float:
    """A time in seconds since 1970, given as such or in RFC 3339."""
    try:
        return float(text)
    except ValueError:
        moment = datetime.fromisoformat(text.replace(" ", "+"))  # A plus in a URL means a space.
    if moment.tzinfo is None:
        raise ValueError("a date needs its offset from UTC, such as Z")
    return moment.timestamp()


Time = Annotated[float, BeforeValidator(_seconds), Field(ge=-_LAST_TIME, le=_LAST_TIME)]
Number = Annotated[int, Field(ge=0, le=_LARGEST_INTEGER)]
Note = Annotated[str, Field(max_length=LONGEST_NOTE)]
Item = TypeVar("Item")
Several = Annotated[Sequence[Item], BeforeValidator(lambda s: s.split(",")), Field(max_length=100)]


class SpanQuery(Input):
    admission: Number | None = None
    start: Time | None = Field(default=None, alias="from")
    end: Time | None = Field(default=None, alias="to")

    def span(self, earliest: float, latest: float) -> Span:
        """The span, with a default for each end that is not given."""
        return (
            earliest if self.start is None else self.start,
            latest if self.end is None else self.end,
        )


class SignalQuery(SpanQuery):
    filtered: bool = False


class EventQuery(SpanQuery):
    patient: Several[str] | None = None
    kind: Several[str] = ()
    category: Several[Literal["physiological", "technical", "screening", "episode", "mark"]] = ()
    priority: Several[Priority] = ()
    verdict: Several[Verdict | Literal["unreviewed"]] = ()
    after_number: Number = 0
    order: Literal["newest", "oldest"] = "newest"
    cursor: Annotated[tuple[float, Number], BeforeValidator(lambda s: s.split("_"))] | None = None
    limit: int = Field(default=50, ge=1, le=500)

    def event_filter(self, admissions: Collection[int] | None) -> EventFilter:
        """The filter for a caller who may see some `admissions`, or all if that is None."""
        return EventFilter(
            admission=self.admission,
            patients=self.patient,
            admissions=admissions,
            kinds=self.kind,
            categories=self.category,
            priorities=self.priority,
            verdicts=self.verdict,
            span=self.span(-_LAST_TIME, _LAST_TIME),
            after_number=self.after_number,
            oldest_first=self.order == "oldest",
            cursor=self.cursor,
        )


class ActionQuery(Input):
    admission: Number | None = None
    cursor: Number = _LARGEST_INTEGER
    limit: int = Field(default=50, ge=1, le=500)


class MarkBody(Input):
    note: Note = ""


class ReviewBody(Input):
    verdict: Verdict | None
    note: Note = ""


def cursor_after(event: HistoryEvent) -> str:
    """The `cursor` of the page that follows an event."""
    return f"{event.began_at!r}_{event.number}"


def event_json(event: HistoryEvent) -> Payload:
    return event._asdict() | {"title": alert_title(event.kind, event.category)}


def gap_json(gap: Coverage) -> Payload:
    return {"reason": gap.state, "began_at": gap.began_at, "ended_at": gap.ended_at}


def trace_json(channel: str, trace: Trace) -> Payload:
    """Samples are sent as whole multiples of a scale, which is quicker and smaller than floats."""
    is_known = np.isfinite(trace.samples)
    largest = float(np.abs(trace.samples[is_known]).max(initial=1e-6))
    if channel == "ecg" and largest < _LARGEST_ECG_MV:
        scale = _ECG_STEP_MV
    else:
        scale = 10.0 ** (math.ceil(math.log10(largest)) - _SAMPLE_DIGITS)
    samples = np.rint(np.where(is_known, trace.samples, 0) / scale).astype(np.int64).astype(object)
    samples[~is_known] = None
    return {
        "unit": UNITS.get(channel, ""),
        "rate_hz": trace.rate_hz,
        "scale": scale,
        "samples": samples.tolist(),
    }
