"""A plug-in is found by its entry point. A broken one is named, and harms nothing else."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from importlib import import_module

import numpy as np
import pytest
from scipy.signal import resample_poly

from precordia.cli import app
from precordia.devices.registry import DRIVERS
from precordia.monitor.config import load_config
from precordia.plugins import PluginError
from precordia.stream import Frame, PrecordiaError
from precordia.tests.support.analysis import Results
from precordia.tests.support.cohorts import write_manifest
from precordia.tests.support.needs import ROOT
from precordia.tests.support.plugins import write_plugin
from precordia.tests.support.records import record
from precordia.tests.support.services import MonitorProcess, Subscriber

DRIVER = """
    from precordia.devices.driver import Driver

    class Plugin(Driver):
        port: int = 1

        async def run(self, sink): ...
"""


def device_of(folder, keys):
    path = folder / "config.toml"
    path.write_text(f'[[patients]]\nid = "a"\n[[patients.devices]]\n{keys}')
    return load_config(path).patients[0].devices[0]


def test_a_config_names_a_driver_of_another_package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write_plugin(tmp_path, "precordia.drivers", "patch", DRIVER))
    assert device_of(tmp_path, 'driver = "Patch"\nport = 7').port == 7
    with pytest.raises(PrecordiaError, match=r"devices\[1\].prot: unknown key; did you mean port"):
        device_of(tmp_path, 'driver = "patch"\nprot = 7')
    with pytest.raises(PrecordiaError, match=r"'pach' is none of 'replay', .*'patch'"):
        device_of(tmp_path, 'driver = "pach"')


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_library", "ModuleNotFoundError: No module named 'no_such_library'"),
        ("raise SystemExit('install\\nthe SDK')", "SystemExit: install the SDK"),
        ("def Plugin(:", "SyntaxError"),
        ("", "has no attribute 'Plugin'"),
        ("Plugin = 3", "is not a subclass of Driver"),
        (DRIVER.replace("def run", "def go"), "lacks run"),
    ],
    ids=["import", "exit", "syntax", "absent", "no class", "abstract"],
)
def test_a_broken_plugin_is_named_and_the_others_work(source, cause, tmp_path, monkeypatch, caplog):
    write_plugin(tmp_path, "precordia.drivers", "patch", DRIVER)
    write_plugin(tmp_path, "precordia.drivers", "broken", source, package="his-lab")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(PrecordiaError, match=f"devices.1.: the plug-in 'broken'.*his-lab.*{cause}"):
        device_of(tmp_path, 'driver = "broken"')
    with pytest.raises(PluginError):
        DRIVERS.load("broken")
    for _ in range(2):
        assert list(DRIVERS.load_all()) == [*DRIVERS.built_in, "patch"]
    assert caplog.text.count("'broken'") == 1


def test_a_plugin_cannot_take_a_name_that_is_in_use(tmp_path, monkeypatch, caplog):
    for name in "polar", "patch", "patch":
        write_plugin(tmp_path, "precordia.drivers", name, DRIVER)
    monkeypatch.syspath_prepend(tmp_path)
    assert DRIVERS.load_all()["polar"].__name__ == "Polar"
    assert caplog.text.count("its name is taken") == 2


def test_damaged_metadata_hides_no_other_package(tmp_path, monkeypatch, caplog):
    write_plugin(tmp_path, "precordia.drivers", "damaged\nline", DRIVER, package="his-lab")
    monkeypatch.syspath_prepend(write_plugin(tmp_path, "precordia.drivers", "patch", DRIVER))
    assert "patch" in DRIVERS
    assert "the entry points of his-lab cannot be read" in caplog.text


@pytest.mark.parametrize(
    ("name", "body", "cause"),
    [
        ("hers", "def check(self, vitals): return vitals['absent']", "failed: KeyError"),
        ("hers", "priority = 'urgent'", "ValidationError"),
        ("asystole", "def check(self, vitals): return 'always'", "its name is taken"),
        ("a/b", "def check(self, vitals): return 'always'", "not a word"),
    ],
)
def test_a_broken_alert_rule_is_named_once(name, body, cause, tmp_path, monkeypatch, caplog):
    source = f"from precordia.monitor import AlertRule\nclass Plugin(AlertRule):\n    {body}"
    monkeypatch.syspath_prepend(write_plugin(tmp_path, "precordia.alerts", name, source))
    results = Results([Frame(("rr",), 0, 0, [0.4] * 60)])
    assert {alert["kind"] for alert in results.of("alerts")} == {"tachycardia"}
    assert (caplog.text.count(f"the plug-in {name!r}"), cause in caplog.text) == (1, True)


def test_a_plugins_alert_of_high_priority_is_not_weakened_unconfirmed(tmp_path, monkeypatch):
    source = """
        from precordia.monitor import AlertRule
        class Plugin(AlertRule):
            priority = "high"
            def check(self, vitals): ...
    """
    monkeypatch.syspath_prepend(write_plugin(tmp_path, "precordia.alerts", "hers", source))
    (tmp_path / "config.toml").write_text("[alarms.policy.hers]\noff = true")
    with pytest.raises(PrecordiaError, match="add confirmed = true"):
        load_config(tmp_path / "config.toml")


def test_a_recipe_without_channels_is_named_and_the_rest_are_listed(tmp_path, monkeypatch, capsys):
    source = """
        from precordia.models import Recipe
        class Plugin(Recipe):
            def extractor(self): ...
            def learner(self): ...
    """
    monkeypatch.syspath_prepend(write_plugin(tmp_path, "precordia.recipes", "hers", source))
    app(["models"], standalone_mode=False)
    printed, warned = capsys.readouterr()
    assert ("axes=acc,gyro" in printed, "the plug-in 'hers'" in warned) == (True, True)


def test_the_example_package_installs_and_each_of_its_plugins_runs(tmp_path, monkeypatch):
    source, site = shutil.copytree(ROOT / "examples/plugin", tmp_path / "source"), tmp_path / "site"
    offline = "--quiet", "--no-deps", "--no-index", "--no-build-isolation"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "-t", site, source], check=True
    )
    monkeypatch.syspath_prepend(site)
    monkeypatch.chdir(tmp_path)

    rows = []
    for number, name in enumerate(["100", "103", "106", "119"]):
        packets = np.zeros(200, import_module("precordia_patch").PACKET)
        packets["time_s"] = np.arange(200) / 10
        ecg_mv = resample_poly(record(f"mitdb/{name}", 100, 120).samples[0], 25, 36)
        packets["ecg_uv"] = 1000 * ecg_mv.reshape(200, 25)
        packets.tofile(f"{name}.patch")
        rows.append({"path": f"{name}.patch", "subject": name, "ectopy": number // 2})
    write_manifest(tmp_path / "cohort.csv", rows)
    train = "train rr-spread cohort.csv --label ectopy --folds 2 --threshold-folds 0 --out spread"
    app([*train.split(), "--set", "beats=5"], standalone_mode=False)
    assert json.loads((tmp_path / "spread/card.json").read_text())["parameters"] == {"beats": 5}

    with socket.create_server(("127.0.0.1", 0)) as patch:
        tables = f"""
            [analysis]
            models = ["spread"]
            [[patients]]
            id = "patch"
            devices = [{{ driver = "patch", port = {patch.getsockname()[1]} }}]
            [[patients]]
            id = "fast"
            devices = [{{ driver = "simulator", heart_rate_bpm = 120, speed = 5 }}]
        """
        env = {"PYTHONPATH": os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])}
        with MonitorProcess(tmp_path, tables, env=env) as monitor:
            patch.settimeout(60)
            with Subscriber(monitor.mqtt_port) as subscriber, patch.accept()[0] as link:
                for packet in packets:
                    link.sendall(packet.tobytes())
                    time.sleep(0.1)
                    if subscriber.payloads("precordia/patch/beats"):
                        break
                subscriber.wait_for("precordia/patch/beats")
                subscriber.wait_for("precordia/fast/screening/spread", evidence="exploratory")
                alert = subscriber.wait_for("precordia/fast/alerts/above_resting_rate")
    assert (alert["category"], alert["priority"]) == ("physiological", "low")
    assert alert["message"].startswith("Heart rate 1")
