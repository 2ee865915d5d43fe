"""Edits of config.toml keep its comments and the rest of its text, whatever its layout."""

import re
import tomllib

import pytest

from precordia.monitor.config import editing, load_config
from precordia.tests.support.needs import ROOT

POLAR = {"driver": "polar", "name": 'Polar "H10" #1'}
LAYOUTS = {
    "as init writes it": (ROOT / "config.toml").read_text().replace("simulated-1", "a"),
    "scattered": """[[patients]] # first
id = "a" # by the window
alarms = { asystole_s = 5 }
[[patients.devices]]
# to be swapped
driver = "simulator"
[[patients.devices.events]]
kind = "asystole"
at_s = 5
duration_s = 5

# about the ward's limits
[alarms]
pause_s = 2.5 # as agreed

# about z
[[patients]]
id = "z"
devices = [{ driver = "simulator" }]

# about ectopy
[alarms.policy.frequent_ectopy]
off = true
""",
    "inline": """# one line each
alarms.pause_s = 2.5
patients = [
  { id = "a", devices = [{ driver = "simulator" }] },
  { id = "z", devices = [{ driver = "simulator" }] },
]
# the end
""",
    "tables of alarms": """[[patients]]
id = "a"
[patients.alarms]
# an athlete
bradycardia_bpm = 30
[patients.alarms.policy.asystole]
delay_s = 1
[[patients.devices]]
driver = "simulator"
[alarms.policy.pause]
delay_s = 1""",
    "from a word processor": "My ward\r\n[[Patients]]\r\n# Zoë\r\nID = “a”\r\n"
    "[[Patients.Devices]]\r\nDriver = “Simulator”\r\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_edit_has_its_effect_and_loses_no_comment(tmp_path, layout):
    path, link = tmp_path / "real.toml", tmp_path / "config.toml"
    path.write_bytes(LAYOUTS[layout].encode("cp1252"))
    path.chmod(0o640)
    link.symlink_to(path)
    others = load_config(link).patients[1:]

    def edit(change, *arguments):
        editing.save(link, change(editing.editable_text(link), *arguments))
        for comment in re.findall(r"^#[^\r\n]*", LAYOUTS[layout], re.MULTILINE):
            assert comment in path.read_text(encoding="utf-8")
        config = load_config(link)
        return config, {patient.id: patient for patient in config.patients}

    _, patients = edit(editing.admit, {"id": "b", "name": "B\n[x]", "devices": [POLAR]})
    assert (patients["b"].name, patients["b"].devices[0].name) == ("B\n[x]", POLAR["name"])
    edit(editing.set_device, "a", "simulator", POLAR)
    _, patients = edit(editing.set_device, "a", None, {"driver": "polar", "address": "A"})
    assert [device.name for device in patients["a"].devices] == [POLAR["name"], None]
    _, patients = edit(editing.set_device, "a", "polar", None)
    assert [device.address for device in patients["a"].devices] == ["A"]

    off = {"off": True, "confirmed": True, "delay_s": None}
    _, patients = edit(
        editing.set_alarms, "a", {"bradycardia_bpm": 33, "policy": {"asystole": off}}
    )
    assert patients["a"].alarms.bradycardia_bpm == 33
    assert patients["a"].alarms.policy["asystole"].model_dump(include=set(off)) == off
    assert [patients[each.id] for each in others] == list(others)
    edit(editing.set_alarms, "a", {"bradycardia_bpm": None, "policy": {"asystole": None}})
    changes = {"bradycardia_bpm": 45, "policy": {"lead_off": {"priority": "low"}}}
    config, patients = edit(editing.set_alarms, None, changes)
    assert config.alarms.bradycardia_bpm == patients["a"].alarms.bradycardia_bpm == 45
    assert patients["b"].alarms.policy["lead_off"].priority == "low"
    assert "asystole" not in patients["a"].alarms.policy

    _, patients = edit(editing.discharge, "a")
    assert list(patients) == [*(each.id for each in others), "b"]
    for id_ in list(patients):
        _, patients = edit(editing.discharge, id_)
    assert not patients
    assert list(edit(editing.admit, {"id": "c", "devices": [POLAR]})[1]) == ["c"]
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    assert (b"\r\n" in path.read_bytes()) == ("\r\n" in LAYOUTS[layout])


def test_a_changed_limit_changes_one_line():
    before = LAYOUTS["scattered"]
    after = editing.set_alarms(before, "a", {"asystole_s": 6, "policy": {}})
    assert after == before.replace("asystole_s = 5", "asystole_s = 6")
    assert tomllib.loads(after)["patients"][0]["alarms"] == {"asystole_s": 6}
