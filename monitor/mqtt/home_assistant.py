"""MQTT discovery for Home Assistant, which shows each patient as one device."""

import asyncio
import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import aiomqtt

from ... import __version__
from ...dashboards.wording import alert_title, title
from ...models import Model
from ..alarms.rules import SCREENING, Rule, all_rules
from ..messages import TOPIC_ROOT

JsonObject = dict[str, Any]

_PREFIX = "homeassistant"
_BIRTH_TOPIC = f"{_PREFIX}/status"
_EXPIRE_AFTER_S = {"vitals": 10, "intervals": 30, "conduction": 30, "screening": 60}
# This maps a payload's field to its subtopic, display name and unit.
_SENSORS = {
    "heart_rate_bpm": ("vitals", "Heart rate", "bpm"),
    "rmssd_ms": ("vitals", "RMSSD", "ms"),
    "sdnn_ms": ("vitals", "SDNN", "ms"),
    "ectopic_burden": ("vitals", "Ectopic share of beats", ""),
    "af_burden": ("vitals", "AF share of time", ""),
    "pep_ms": ("intervals", "Pre-ejection period", "ms"),
    "lvet_ms": ("intervals", "Ejection time", "ms"),
    "pr_ms": ("conduction", "PR interval", "ms"),
    "qrs_ms": ("conduction", "QRS duration", "ms"),
    "qtc_ms": ("conduction", "QTc", "ms"),
}
# These are fields of `totals`, which only rise until the monitor restarts.
_TOTALS = {
    "monitored_s": "Time monitored",
    "af_s": "Time in AF",
    "ventricular_beats": "Ventricular beats",
    "supraventricular_beats": "Supraventricular beats",
    "ventricular_runs": "Ventricular runs",
    "pauses": "Pauses",
    "marks": "Marks",
}


class Discovery:
    """Describes the patients on each connection, and again whenever Home Assistant starts."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._patients: set[str] = set()
        self._changed: dict[str, None] = {}  # These are to be described or withdrawn, in order.
        self._models = models
        self._due = asyncio.Event()

    def admitted(self, patient: str) -> None:
        self._patients.add(patient)
        self._announce([patient])

    def discharged(self, patient: str) -> None:
        self._patients.discard(patient)
        self._announce([patient])

    def handle(self, message: aiomqtt.Message) -> None:
        """Announce again if this is the message that Home Assistant sends when it starts."""
        if message.topic.value == _BIRTH_TOPIC and message.payload == b"online":
            self._announce(self._patients)

    async def keep_announcing(self, client: aiomqtt.Client, status_topic: str) -> None:
        """Publish the descriptions now and whenever they are due again. Never returns."""
        await client.subscribe(_BIRTH_TOPIC)
        self._announce(self._patients)
        while True:
            await self._due.wait()
            self._due.clear()
            # They are sent one at a time, so that no alert has to wait behind all of them.
            for patient in list(self._changed):
                topic = f"{_PREFIX}/device/{_object_id(patient)}/config"
                stays = patient in self._patients
                device = json.dumps(self._device(patient, status_topic)) if stays else ""
                await client.publish(topic, device, qos=1, retain=True)
                if stays == (patient in self._patients):  # It may have changed while publishing.
                    del self._changed[patient]

    def _announce(self, patients: Iterable[str]) -> None:
        self._changed |= dict.fromkeys(patients)
        self._due.set()

    def _device(self, patient: str, status_topic: str) -> JsonObject:
        root, object_id = f"{TOPIC_ROOT}/{patient}", _object_id(patient)
        rules = all_rules() | {model.name: SCREENING for model in self._models}
        entities = {
            **{field: _sensor(root, field, *details) for field, details in _SENSORS.items()},
            "rhythm": _rhythm(root),
            **{f"total_{field}": _total(root, field, name) for field, name in _TOTALS.items()},
            "standby": {
                "platform": "binary_sensor",
                "name": "Standby",
                "state_topic": f"{root}/totals",
                "value_template": "{{ 'ON' if value_json.standby else 'OFF' }}",
            },
            "mark": {
                "platform": "button",
                "name": "Palpitations now",
                "command_topic": f"{root}/commands/mark",
                "payload_press": json.dumps({"note": "Palpitations"}),
                "qos": 1,
            },
            **{f"score_{model.name}": _score(root, model) for model in self._models},
            **{f"alert_{kind}": _alert(root, kind, rule) for kind, rule in rules.items()},
        }
        return {
            "device": {"identifiers": [object_id], "name": f"Precordia {patient}"},
            "origin": {"name": "Precordia", "sw_version": __version__},
            "availability_topic": status_topic,
            "components": {
                key: entity | {"unique_id": f"{object_id}_{key}"}
                for key, entity in entities.items()
            },
        }


def _object_id(patient: str) -> str:
    """A patient's id in the characters that Home Assistant allows, kept unique by a hash."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", patient)
    digest = "" if plain == patient else f"_{hashlib.sha256(patient.encode()).hexdigest()[:8]}"
    return f"precordia_{plain}{digest}"


def _sensor(root: str, field: str, subtopic: str, name: str, unit: str) -> JsonObject:
    """A sensor entity. Its state is unknown when the value is missing or late."""
    is_current = f"'{field}' in value_json and 'late' not in value_json"
    return {
        "platform": "sensor",
        "name": name,
        "state_topic": f"{root}/{subtopic}",
        "value_template": f"{{{{ value_json.{field} if {is_current} else None }}}}",
        "state_class": "measurement",
        "suggested_display_precision": 0 if unit else 2,
        "expire_after": _EXPIRE_AFTER_S[subtopic.partition("/")[0]],
    } | ({"unit_of_measurement": unit} if unit else {})


def _rhythm(root: str) -> JsonObject:
    """A sensor whose state is a word, and so has no statistics."""
    sensor = _sensor(root, "rhythm", "vitals", "Rhythm", unit="")
    del sensor["state_class"], sensor["suggested_display_precision"]
    return sensor


def _total(root: str, field: str, name: str) -> JsonObject:
    """A counter, from which Home Assistant makes each day's statistics."""
    return {
        "platform": "sensor",
        "name": name,
        "state_topic": f"{root}/totals",
        "value_template": f"{{{{ value_json.{field} }}}}",
        "state_class": "total_increasing",
    } | ({"device_class": "duration", "unit_of_measurement": "s"} if field.endswith("_s") else {})


def _score(root: str, model: Model) -> JsonObject:
    name = f"{title(model.name)} score ({model.evidence.replace('_', '-')})"
    return _sensor(root, "score", f"screening/{model.name}", name, unit="")


def _alert(root: str, kind: str, rule: Rule) -> JsonObject:
    return {
        "platform": "binary_sensor",
        "name": alert_title(kind, rule.category),
        "device_class": "problem",
        "state_topic": f"{root}/alerts/{kind}",
        "value_template": "{{ 'OFF' if value_json.state == 'cleared' else 'ON' }}",
        "json_attributes_topic": f"{root}/alerts/{kind}",
        # Home Assistant drops an attribute named `state`, so that is repeated as `alert_state`.
        "json_attributes_template": "{{ dict(value_json, alert_state=value_json.state) | tojson }}",
        "qos": 1,
    }
