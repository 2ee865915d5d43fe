"""The form in which the analysis gives out its results."""

import json
from dataclasses import dataclass
from typing import Any

Payload = dict[str, Any]

_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


@dataclass(frozen=True, slots=True)
class Message:
    """One result of the analysis, as it is published over MQTT.

    Args:
        topic: `precordia/<patient>/<subject>`, with a further level for the kind of an alert or
            the name of a screening model.
        payload: A flat mapping. It always has `patient`, `time` (RFC 3339) and `offset_s` (seconds
            into the stream). A value that is not known is left out.

    Example:
        >>> message = Message("precordia/bed-1/beats", {"offset_s": 1.5, "rr_s": 0.8})
        >>> message.subject, message.to_json()
        ('beats', '{"offset_s":1.5,"rr_s":0.8}')
    """

    topic: str
    payload: Payload

    @property
    def subject(self) -> str:
        """The topic's level after the patient, such as `beats`, `vitals` or `alerts`."""
        return self.topic.split("/", 3)[2]

    def to_json(self) -> str:
        """The payload as compact JSON."""
        return _ENCODER.encode(self.payload)

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers pickle every message, and a frozen dataclass's own way is several times slower.
        return Message, (self.topic, self.payload)
