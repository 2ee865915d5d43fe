"""What the history is made of. Every `at` is in seconds since 1970, in UTC."""

import json
import math
import time
import zlib
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal, NamedTuple, Self

from pydantic_core import from_json

from ...stream.messages import Payload

Span = tuple[float, float]  # a start and an end
Verdict = Literal["confirmed", "artefact"]
Reason = Literal["standby", "lead_off", "link_down", "monitor_stopped"]

# Totals are stored for each of these. Every time zone's hours are made of whole quarter hours.
PERIODS_S = (60, 900, 3600, 86400)
STRIP_MARGIN_S = 30.0
LONGEST_NOTE = 500
PAUSE_KINDS = ("pause", "asystole")
AF_KIND = "irregular_rhythm"
RUN_KINDS = {"V": "ventricular_run", "S": "supraventricular_run"}
BEAT_COUNTS = {
    "V": "ventricular_beats",
    "S": "supraventricular_beats",
    "P": "paced_beats",
    "Q": "unreadable_beats",
}

# Deflate starts from this text, which shrinks a minute to a third. It is part of the stored format.
_DICTIONARY = (
    b'"events":"pauses":"couplets":"ventricular_runs":"supraventricular_runs":"paced_beats":'
    b'"unreadable_beats":"ventricular_beats":"supraventricular_beats":"af_s":"rhythm:ectopy":'
    b'"rhythm:atrial_fibrillation":"rhythm:paced":"rhythm:bigeminy":"rhythm:trigeminy":'
    b'"score:murmur":["score:aortic_stenosis":["sound_quality":[60,0.'
    b'"pep_ms":["lvet_ms":["tst_ms":["tdt_ms":["pep_lvet_ratio":["motion_quality":[60,0.'
    b'"pr_ms":[60,"qrs_ms":[60,"qt_ms":[60,"qtc_ms":[60,],"rmssd_ms":[60,],"sdnn_ms":[60,'
    b'[{"monitored_s":60,"analysable_s":60,"rhythm_judged_s":60,"rhythm:regular":60,"beats":},'
    b'{"heart_rate_bpm":[60,],"ecg_quality":[60,1.0],'
)


class Stay(NamedTuple):
    """One admission. `began_at` and `ended_at` span everything that is stored of it."""

    number: int
    patient: str
    name: str | None
    limits: Payload  # as `AlarmLimits`
    admitted_at: float
    discharged_at: float | None
    began_at: float
    ended_at: float

    def overlap(self, span: Span) -> Span | None:
        """The part of a span in which the patient was admitted, or None.

        A span without an end stops where the stored data does.
        """
        is_open = self.discharged_at is None and span[1] < math.inf
        last = max(self.ended_at, time.time()) if is_open else self.ended_at
        start, end = max(span[0], self.began_at), min(span[1], max(last, self.began_at + 1))
        return (start, end) if start < end else None


class Extreme(NamedTuple):
    """A lowest or highest value, and when it was measured."""

    value: float
    at: float

    def max_key(self) -> tuple[float, float]:
        """The key with which `max` picks the earliest of equal values, as `min` does without."""
        return self.value, -self.at


@dataclass(slots=True)
class Totals:
    """The measurements of a period, in a form in which periods can be added.

    Attributes:
        counts: Numbers of beats, events and seconds, by name.
        means: For each measure, how many values it had and their mean.
        lowest: The lowest heart rate in beats per minute.
        highest: The highest heart rate in beats per minute.
    """

    counts: dict[str, int] = field(default_factory=dict)
    means: dict[str, tuple[int, float]] = field(default_factory=dict)
    lowest: Extreme | None = None
    highest: Extreme | None = None

    def add(self, other: "Totals") -> Self:
        for name, count in other.counts.items():
            self.counts[name] = self.counts.get(name, 0) + count
        for name, (count, mean) in other.means.items():
            own_count, own_mean = self.means.get(name, (0, 0.0))
            total = own_count + count
            self.means[name] = total, own_mean + (mean - own_mean) * count / total
        self.lowest = min(filter(None, (self.lowest, other.lowest)), default=None)
        self.highest = max(
            filter(None, (self.highest, other.highest)), key=Extreme.max_key, default=None
        )
        return self

    def pack(self, digits: int = 4) -> bytes:
        """Compress the totals, with means rounded to so many significant digits."""
        means = {name: (n, float(f"{mean:.{digits}g}")) for name, (n, mean) in self.means.items()}
        text = json.dumps([self.counts, means, self.lowest, self.highest], separators=(",", ":"))
        deflater = zlib.compressobj(wbits=11, memLevel=4, zdict=_DICTIONARY)
        return deflater.compress(text.encode()) + deflater.flush()

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        text = zlib.decompressobj(zdict=_DICTIONARY).decompress(data)
        counts, means, lowest, highest = from_json(text)  # This is three times as fast as `json`.
        return cls(counts, means, lowest and Extreme(*lowest), highest and Extreme(*highest))


class Minute(NamedTuple):
    """The packed `Totals` of the minute that starts `at`, or of a part of it."""

    at: int
    totals: bytes


class Coverage(NamedTuple):
    """A span in which the analysis was `running`, or could not monitor for some `Reason`."""

    state: Reason | Literal["running"]
    began_at: float
    ended_at: float


class SignalBlock(NamedTuple):
    """A few seconds of some channels, and the beats that were found while they arrived."""

    table: Literal["rolling_ecg", "strips"]
    at: float
    channels: str  # separated by commas
    duration_s: float
    samples: bytes
    beats: bytes


class HistoryEvent(NamedTuple):
    """An alert, an episode that raises no alert, or a mark. A later record updates an earlier one.

    The fields from `number` on are filled in by the reader.
    """

    id: str
    kind: str
    category: str
    priority: str
    began_at: float
    ended_at: float | None  # None while the condition lasts
    message: str  # For a mark, this is its note.
    value: float | None = None  # For a run it is the beats, and for a mark the heart rate.
    source: str | None = None  # This is the device, or the user who made a mark.
    ended_by: str | None = None
    rhythm: str | None = None  # at the moment of a mark
    number: int = 0  # Numbers rise in the order in which events were stored.
    admission: int = 0
    patient: str = ""
    name: str | None = None
    verdict: Verdict | None = None
    review_note: str | None = None
    reviewed_by: str | None = None
    reviewed_at: float | None = None
    acknowledged_by: str | None = None
    acknowledged_at: float | None = None

    @classmethod
    def of_alert(cls, alert: Payload) -> Self:
        """The event that an `alerts` message tells of. Format 1 gave no onset and no duration."""
        sent_at = datetime.fromisoformat(alert["time"]).timestamp()
        began_at = datetime.fromisoformat(alert.get("onset", alert["time"])).timestamp()
        ended_at = None
        if "duration_s" in alert:
            ended_at = began_at + alert["duration_s"]
        elif alert["state"] == "cleared" or "ended_by" in alert:
            ended_at = sent_at
        return cls(
            *(alert["id"], alert["kind"], alert["category"], alert["priority"]),
            began_at=began_at,
            ended_at=ended_at,
            message=alert["message"],
            value=alert.get("value"),
            source=alert.get("source"),
            ended_by=alert.get("ended_by"),
        )


def event_id(patient: str, kind: str, at: float) -> str:
    """An id for an episode or a mark, in the same form as an alert's."""
    moment = datetime.fromtimestamp(at, UTC)
    return f"{patient}-{kind}-{moment:%Y%m%dT%H%M%S}{moment.microsecond // 1000:03}Z"


Record = Minute | Coverage | SignalBlock | HistoryEvent
