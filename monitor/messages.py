"""What the monitor publishes."""

import json
import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from typing import Any

TOPIC_ROOT = "precordia"
# Stands in for the start of a recording that does not say when it was made.
UNKNOWN_START = datetime(1970, 1, 1, tzinfo=UTC)

_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


@dataclass(frozen=True, slots=True)
class Message:
    """An MQTT topic and its flat payload."""

    topic: str
    payload: dict[str, Any]

    @property
    def subject(self) -> str:
        """The topic's level after the patient: `beats`, `vitals`, `alerts`…"""
        return self.topic.split("/", 3)[2]

    def to_json(self) -> str:
        return _ENCODER.encode(self.payload)


class Letterhead:
    """Addresses and dates one patient's messages."""

    def __init__(self, patient: str, started_at: datetime) -> None:
        self.patient = patient
        self.started_at = started_at.astimezone(UTC)

    def time(self, offset_s: float) -> str:
        """A stream time in RFC 3339."""
        second, microsecond = divmod(self.started_at.microsecond + round(offset_s * 1e6), 10**6)
        minute, second = divmod(self.started_at.second + second, 60)
        return f"{_minute(self.started_at, minute)}:{second:02}.{microsecond // 1000:03}Z"

    def message(self, subtopic: str, offset_s: float, /, **values: Any) -> Message:
        """A message without the values that are unknown."""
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
    """Formatting a date costs more than the rest of a message."""
    return (started_at + timedelta(minutes=minutes_later)).isoformat()[:16]


@cache
def _decimals(key: str) -> int:
    return 1 if key.endswith(("_ms", "_bpm")) or key == "value" else 4
