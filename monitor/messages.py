"""Building one patient's messages: their topics, dates and rounding."""

import math
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from typing import Any

from ..stream.messages import Message

TOPIC_ROOT = "precordia"
# This date stands in for the start of a recording that does not say when it was made.
UNKNOWN_START = datetime(1970, 1, 1, tzinfo=UTC)


class MessageFactory:
    """Makes messages for one patient, whose stream time 0 was at `started_at`."""

    def __init__(self, patient: str, started_at: datetime) -> None:
        self.patient = patient
        self._started_at = started_at.astimezone(UTC)

    def set_start(self, started_at: datetime) -> None:
        """Date later messages from another start, as is needed when the host's clock is set."""
        self._started_at = started_at.astimezone(UTC)

    def time(self, offset_s: float) -> str:
        """The date and time of a stream time, in RFC 3339."""
        start = self._started_at
        second, microsecond = divmod(start.microsecond + round(offset_s * 1e6), 10**6)
        minute, second = divmod(start.second + second, 60)
        return f"{_minute(start, minute)}:{second:02}.{microsecond // 1000:03}Z"

    def offset_s(self, time: str) -> float:
        """The stream time of a date in RFC 3339. It is negative before the stream began."""
        return (datetime.fromisoformat(time) - self._started_at).total_seconds()

    def message(self, subtopic: str, offset_s: float, /, **values: Any) -> Message:
        """A message with these values, rounded. None, NaN and infinity are left out."""
        payload = {
            "patient": self.patient,
            "time": self.time(offset_s),
            "offset_s": round(offset_s, 4),
        }
        for key, value in values.items():
            if isinstance(value, float):
                if math.isfinite(value):
                    payload[key] = round(float(value), _decimals(key))
            elif value is not None:
                payload[key] = value
        return Message(f"{TOPIC_ROOT}/{self.patient}/{subtopic}", payload)


@lru_cache(maxsize=4096)
def _minute(started_at: datetime, minutes_later: int) -> str:
    """A date up to its minute, cached because formatting costs more than the rest of a message."""
    return (started_at + timedelta(minutes=minutes_later)).isoformat()[:16]


@cache
def _decimals(key: str) -> int:
    return 1 if key.endswith(("_ms", "_bpm")) or key == "value" else 4
