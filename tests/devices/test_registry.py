import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pydantic import TypeAdapter, ValidationError

from precordia.devices.registry import DRIVERS, DeviceConfig
from precordia.tests.support.needs import ROOT

validate = TypeAdapter(DeviceConfig).validate_python
SERIAL = {"driver": "serial", "port": "COM3", "columns": ["ecg"], "rate": 250}


def test_paths_are_relative_to_the_config():
    table = {"driver": "replay", "path": ["a.hea", "~/b.wav"]}
    assert validate(table, context={"base_dir": Path("ward")}).path == (
        Path("ward/a.hea"),
        Path.home() / "b.wav",
    )


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"driver": "polar", "nmae": "x"}, "nmae"),
        ({"driver": "polar", "name": " "}, "at least 1 character"),
        ({"driver": "polar", "axes": ["x", "-x", "z"]}, "each of x, y and z once"),
        ({"driver": "movesense", "ecg_rate": 130}, "125, 128"),
        ({"driver": "simulator", "speed": float("inf")}, "speed"),
        ({"driver": "replay", "path": []}, "at least 1 item"),
        (SERIAL | {"columns": ["ekg"]}, "'ekg' is not one of ecg"),
        (SERIAL | {"columns": ["ecg", "ECG"]}, "twice"),
        (SERIAL | {"columns": ["time_ms"]}, "must name a signal"),
        (SERIAL | {"columns": ["pcg", "ecg"], "format": "pcm16"}, "one signal"),
        (SERIAL | {"rate": 8000}, "100 to 2000"),
        (SERIAL | {"scale": {"acc": 2}}, "'acc' is not among the columns"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, complaint):
    with pytest.raises(ValidationError, match=complaint):
        validate(table)


def test_the_manual_names_every_key_and_its_examples_are_valid():
    manual = (ROOT / "docs/reference/devices.md").read_text(encoding="utf-8")
    for block in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL):
        for table in tomllib.loads(block)["patients"]["devices"]:
            validate(table)
    for driver in DRIVERS.load_all().values():
        assert [key for key in driver.model_fields if f"`{key}`" not in manual] == []


def test_no_transport_is_imported_until_it_is_used():
    code = "import sys, precordia.devices.registry as r; r.DRIVERS.load_all(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"bleak", "sounddevice", "serial", "wfdb"} & set(loaded.stdout.split())
