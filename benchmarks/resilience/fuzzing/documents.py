"""Targets for small texts: tables, manifests, the config, commands, model cards and baselines."""

import json
import math
from dataclasses import astuple
from pathlib import Path
from unittest.mock import Mock

from precordia.models.bundle import CARD, Card, read_card
from precordia.models.recipes import RECIPES, make_recipe
from precordia.monitor.config import load_config
from precordia.monitor.mqtt.commands import carry_out, parse_command
from precordia.monitor.storage.baselines import BaselineStore
from precordia.recordings.table import read_table
from precordia.recordings.text import read_text
from precordia.training.manifest import LabelColumns, cohort_to_train, read_manifests

from .target import Target, refusable, saved

_TABLE = 'Cohort\npath;Label;Start S\n"é;b.wav";1;1.234,5\n# note\nc.wav;0;(2)\n'
_MANIFEST = """path,subject,site,age,start_s,end_s,valve,person
a.wav,Ann,north,61,0.5,20,Yes,1
b,bob,south,"7,5",,,absent,0
.\\a.wav,ann,North,,30,40,unknown,TRUE
"""
_CONFIG = """name = "ward"
[mqtt]
url = "mqtts://nurse:word@127.0.0.1:8883"
[http]
listen = "[::1]:8765"
allowed_hosts = ["localhost"]
[storage]
dir = "C:\\records"
record = True
quota_gb = 1,5
[analysis]
models = ["murmur", "mine"]
[alarms]
asystole_s = 4
[[patients]]
id = “bed-1”
alarms = { bradycardia_bpm = 35 }
[[patients.devices]]
"""
_DEVICES = (
    'driver = "simulator"',
    'driver = "replay"\npath = "a.hea"\nspeed = 2.0',
    'driver = "polar"\nchannels = ["ecg"]\naxes = ["-y", "x", "z"]',
    'driver = "serial"\nport = "COM3"\ncolumns = ["time_ms", "ecg"]\nrate = 250\nscale.ecg = 2',
)


def table(data: bytes) -> None:
    path = saved("table.csv", data)
    assert "\r" not in read_text(path), "a line ending is left"
    for row in read_table(path, ["path"]):
        for column in row:
            with refusable():
                assert math.isfinite(row.number(column) or 0), "a number is not finite"


def table_seeds() -> list[bytes]:
    return [_TABLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32-be", "cp1252")]


def manifest(data: bytes) -> None:
    for name in ("a.wav", "b.hea"):
        Path(name).touch()
    (entries,) = read_manifests([saved("manifest.csv", data)], LabelColumns(["valve"], ["person"]))
    cohort_to_train(entries, "valve", None)


def config(data: bytes) -> None:
    """Load a config. Nothing that it names is opened or connected to."""
    load_config(saved("config.toml", data))


def command(data: bytes) -> None:
    topic, _, payload = data.partition(b" ")
    if parsed := parse_command(topic.decode(errors="replace"), payload):
        carry_out(parsed, Mock())


def command_seeds() -> list[bytes]:
    return [b"precordia/bed-1/commands/acknowledge " + text for text in (b"a-1", b'{"id": "a-1"}')]


def card(data: bytes) -> None:
    found = read_card(saved(CARD, data).parent)
    make_recipe(found.recipe, found.parameters)


def card_seeds() -> list[bytes]:
    cards = (
        Card(
            recipe=name,
            parameters=make_recipe(name, {}).model_dump(mode="json"),
            sha256="0",
            label="valve",
            classes=["no", "yes"],
            threshold=0.5,
            evidence="exploratory",
        )
        for name in RECIPES.names()
    )
    return [each.model_dump_json().encode() for each in cards]


def baseline(data: bytes) -> None:
    saved("bed.json", data)
    found = BaselineStore(Path()).load("bed")
    assert found is not None
    json.dumps(astuple(found), allow_nan=False, default=bytes.hex)  # Every value must be finite.


def baseline_seeds() -> list[bytes]:
    values = {"heart_rate_bpm": 68.2, "pep_corrected_ms": 51.5, "lvet_corrected_ms": 362}
    intervals = {"supine": values | {"opening_s": 0.05, "shape": [0] * 81}}
    second = {"version": 2, "conduction": {"qrs_ms": 90}, "intervals": intervals}
    return [json.dumps(each).encode() for each in ({"version": 1, **values}, second)]


TARGETS = {
    "table": Target(table, table_seeds),
    "manifest": Target(manifest, lambda: [_MANIFEST.encode()]),
    "config": Target(config, lambda: [(_CONFIG + device).encode() for device in _DEVICES]),
    "command": Target(command, command_seeds),
    "card": Target(card, card_seeds),
    "baseline": Target(baseline, baseline_seeds),
}
