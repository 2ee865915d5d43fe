"""The commands that arrive on `precordia/<patient>/commands/<name>`."""

import json
import logging
import re
from typing import Any, NamedTuple, Protocol

from ...stream.errors import PrecordiaError
from ..messages import TOPIC_ROOT

log = logging.getLogger(__name__)

# This gives each command's name, and the JSON field that holds its argument.
_FIELDS = {"acknowledge": "id", "standby": "minutes", "resume": "", "mark": "note"}
# Each is subscribed to by name, because a broker's access rules may allow only some of them.
TOPICS = [f"{TOPIC_ROOT}/+/commands/{name}" for name in _FIELDS]
_TOPIC = re.compile(f"{TOPIC_ROOT}/([^/]+)/commands/({'|'.join(_FIELDS)})")
_LONGEST_BYTES = 2048
_USER = "MQTT"


class PatientCommand(NamedTuple):
    patient: str
    name: str
    argument: Any


class CommandTarget(Protocol):
    def acknowledge(self, patient_id: str, alert_id: str, user: str) -> object: ...

    def standby(self, patient_id: str, minutes: float, user: str) -> object: ...

    def resume(self, patient_id: str, user: str) -> object: ...

    def mark(self, patient_id: str, note: str, user: str) -> object: ...

    def is_monitored(self, patient_id: str) -> bool: ...


def parse_command(topic: str, payload: bytes) -> PatientCommand | None:
    """The command in a message, if it is one. Its one argument is either bare or a JSON field."""
    addressed = _TOPIC.fullmatch(topic)
    if addressed is None or len(payload) > _LONGEST_BYTES:
        return None
    patient, name = addressed.groups()
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        parsed = text
    if isinstance(parsed, dict):
        return PatientCommand(patient, name, parsed.get(_FIELDS[name], ""))
    # A bare note such as 120 is valid JSON too, but is meant as text.
    keeps_type = name == "standby" or isinstance(parsed, str)
    return PatientCommand(patient, name, parsed if keeps_type else text)


def carry_out(command: PatientCommand, target: CommandTarget) -> None:
    """Do a command, or log why not. Another monitor on the same broker may own its patient."""
    patient, name, argument = command
    if not target.is_monitored(patient):
        return
    try:
        match name, argument:
            case "acknowledge", str(alert_id):
                target.acknowledge(patient, alert_id, _USER)
            case "standby", int(minutes) | float(minutes) if minutes is not True:
                target.standby(patient, minutes, _USER)
            case "resume", _:
                target.resume(patient, _USER)
            case "mark", str(note):
                target.mark(patient, note, _USER)
            case _:
                raise PrecordiaError('it needs {"id": "…"}, {"minutes": 10} or {"note": "…"}')
    except PrecordiaError as error:
        log.warning("%s: the %s command is refused: %s", patient, name, error)
