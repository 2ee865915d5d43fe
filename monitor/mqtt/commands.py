"""Commands that arrive over MQTT."""

import json
import re

from ..messages import TOPIC_ROOT

ACKNOWLEDGE_TOPICS = f"{TOPIC_ROOT}/+/commands/acknowledge"
_ACKNOWLEDGE = re.compile(ACKNOWLEDGE_TOPICS.replace("+", "([^/]+)"))
_LONGEST_BYTES = 2048


def parse_acknowledgement(topic: str, payload: bytes) -> tuple[str, str] | None:
    """The patient and the alert's id, which may come bare or as `{"id": …}`."""
    addressed = _ACKNOWLEDGE.fullmatch(topic)
    if addressed is None or len(payload) > _LONGEST_BYTES:
        return None
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        parsed = text
    alert_id = parsed.get("id") if isinstance(parsed, dict) else parsed
    return (addressed[1], alert_id) if isinstance(alert_id, str) and alert_id else None
