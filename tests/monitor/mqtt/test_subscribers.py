"""What people build on the topics: the schemas, the example, and Home Assistant."""

import json
import re
import sys

import jinja2
import pytest
from jsonschema import Draft202012Validator

from precordia.tests.support.needs import ROOT, shared
from precordia.tests.support.services import (
    MonitorProcess,
    Mosquitto,
    Process,
    Subscriber,
    wait_for,
)
from precordia.tests.support.web import as_toml, episode, simulated

SCHEMAS = {path.stem: json.loads(path.read_text()) for path in ROOT.glob("docs/schemas/*.json")}
DISCOVERY = "homeassistant/device/+/config"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as process:
        yield process


@pytest.fixture(scope="module")
def subscriber(broker, tmp_path_factory):
    """It has heard a real recording, and an alert go through all its states."""
    real = {"driver": "replay", "path": shared("data/vhd/up03.hea"), "speed": 20, "loop": True}
    pausing = {"speed": 20, "events": [episode("asystole", 50, 9)]}
    patients = [{"id": "bed_1", "devices": [real]}, simulated("bed.1", **pausing)]
    folder = tmp_path_factory.mktemp("monitor")
    with (
        Subscriber(broker.port, "#") as client,
        MonitorProcess(folder, as_toml(patients), broker.url, mqtt="home_assistant = true"),
    ):
        alert = client.wait_for("precordia/bed.1/alerts/asystole", state="raised")
        client.publish("precordia/bed.1/commands/acknowledge", json.dumps({"id": alert["id"]}))
        client.wait_for("precordia/bed.1/alerts/asystole", state="cleared")
        for topic in ("screening/aortic_stenosis", "intervals"):
            client.wait_for(f"precordia/bed_1/{topic}")
        client.wait_for("precordia/bed.1/totals", pauses=1)
        yield client


def test_every_message_fits_its_schema_and_every_field_is_described(subscriber):
    validators = {name: Draft202012Validator(schema) for name, schema in SCHEMAS.items()}
    met = set()
    for topic, payload in subscriber.received[:]:
        root, owner, subject, *rest = topic.split("/")
        if root == "precordia":
            name = owner if owner == "status" else rest[0] if subject == "commands" else subject
            validators[name].validate(payload)
            if "properties" in SCHEMAS[name]:
                assert payload.keys() <= SCHEMAS[name]["properties"].keys()
            met.add(name)
    assert met == SCHEMAS.keys()
    assert not validators["vitals"].is_valid(subscriber.payloads("+/+/vitals")[0] | {"time": "now"})

    manual = (ROOT / "docs/reference/mqtt.md").read_text(encoding="utf-8")
    for schema in SCHEMAS.values():
        Draft202012Validator.check_schema(schema)
        assert [field for field in schema.get("properties", ()) if f"`{field}`" not in manual] == []


def test_the_example_prints_rates_and_alerts(subscriber, broker, tmp_path):
    command = [sys.executable, str(ROOT / "examples/subscribe.py"), str(broker.port)]
    with Process(command, tmp_path / "log") as example:
        wait_for(lambda: re.search(r"Z bed_1 \d\d\.\d", example.log), what="a rate")
        assert "bed.1 asystole cleared" in example.log


def states(entity, subscriber):
    """What Home Assistant would make of the messages so far."""
    template = jinja2.Template(entity["value_template"], undefined=jinja2.StrictUndefined)
    return [template.render(value_json=each) for each in subscriber.payloads(entity["state_topic"])]


def test_home_assistant_gets_a_device_for_each_patient(subscriber):
    devices = {t: payload for t, payload in subscriber.received[:] if t.endswith("/config")}
    assert len(devices) == 2
    assert all(re.fullmatch(r"homeassistant/device/[\w-]+/config", t, re.ASCII) for t in devices)
    entities = [entity for device in devices.values() for entity in device["components"].values()]
    assert len({entity["unique_id"] for entity in entities}) == len(entities)
    real, pausing = devices.values()
    assert (
        real["origin"]["name"] and real["device"]["identifiers"] != pausing["device"]["identifiers"]
    )
    assert subscriber.payloads(real["availability_topic"]) == ["online"]

    rates = states(real["components"]["heart_rate_bpm"], subscriber)
    assert rates[0] == "None" and 70 < float(rates[20]) < 100
    assert 0 <= float(states(real["components"]["score_aortic_stenosis"], subscriber)[0]) <= 1
    assert states(pausing["components"]["alert_asystole"], subscriber) == ["ON", "ON", "OFF"]
    for entity in pausing["components"].values():
        if entity["platform"] == "sensor" and "screening" not in entity["state_topic"]:
            assert set(states(entity, subscriber)) - {"None"}, entity["name"]


def test_discovery_is_sent_again_when_home_assistant_starts(subscriber):
    before = len(subscriber.payloads(DISCOVERY))
    subscriber.publish("homeassistant/status", "online")
    wait_for(lambda: len(subscriber.payloads(DISCOVERY)) == before + 2, what="the discovery")
