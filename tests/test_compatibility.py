"""Everything that a release offered still exists, and the files that it wrote still open."""

import inspect
import json
import os
import pkgutil
import shutil
import subprocess
import sys
import time
from contextlib import closing
from http.client import HTTPConnection
from importlib import import_module
from pathlib import Path

import pytest
import typer
from prometheus_client.parser import text_string_to_metric_families

from precordia.cli import app
from precordia.devices import open_recording
from precordia.monitor.config import load_config
from precordia.stream import Frame
from precordia.tests.support.needs import ROOT, shared
from precordia.tests.support.services import Process, free_port, wait_for

SHARED = Path(os.environ.get("PRECORDIA_SHARED", ROOT.parent / "shared"))
# Without the reference data, one placeholder makes each test skip and say why.
RELEASES = sorted(path.parent.name for path in SHARED.glob("released/*/surface.json")) or ["any"]


@pytest.fixture(params=RELEASES)
def release(request, tmp_path):
    """A copy of what the release wrote, since opening a store may migrate it."""
    folder = shutil.copytree(shared(f"released/{request.param}"), tmp_path / "release")
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o700)
    subprocess.run(["tar", "-xzf", "bundle.tar.gz"], cwd=folder, check=True)
    return folder


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text())


def http_get(port, path):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", path)
        return connection.getresponse().read().decode()


def test_every_command_takes_every_flag(surface):
    commands = typer.main.get_command(app).commands
    for name, flags in surface["commands"].items():
        taken = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert set(flags) <= taken | {"--help"}, name


def test_every_python_name_is_exported_and_takes_its_arguments(surface):
    for dotted, arguments in surface["python"].items():
        package, _, name = dotted.rpartition(".")
        assert name in import_module(package).__all__
        found = pkgutil.resolve_name(f"{package}:{name}")
        if arguments:
            parameters = inspect.signature(found).parameters
            assert set(arguments) <= parameters.keys(), dotted
            positional = [n for n, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
            assert positional[: len(arguments)] == arguments[: len(positional)], dotted


def test_the_config_and_its_bundle_load(release):
    config = load_config(release / "config.toml")
    (model,) = config.prepare()
    card = json.loads((release / "bundle/card.json").read_text())
    assert (model.name, model.evidence) == ("bundle", card["evidence"])
    assert config.storage.dir == release / "storage"


def test_the_stored_recording_opens_whole(release, surface):
    (run,) = release.glob("storage/recordings/*/*")
    recording, seconds = open_recording(run), 0
    for event in recording.events():
        if isinstance(event, Frame) and "ecg" in event.channels:
            seconds += len(event) / event.rate_hz
    assert seconds == pytest.approx(surface["recording_s"], abs=1)
    assert not recording.warnings


def test_the_baseline_is_read(release, surface):
    command = [sys.executable, "-m", "precordia", "baseline"]
    assert surface["baseline_text"] in subprocess.check_output(command, cwd=release, text=True)


def test_a_monitor_on_the_old_storage_serves_its_alerts_and_every_metric(release, surface):
    config, port = release / "config.toml", free_port()
    text = config.read_text().replace(":8765", f":{port}").replace(":1883", f":{free_port()}")
    config.write_text(text)
    command = [sys.executable, "-m", "precordia", "run", "-c", str(config)]
    absent = set(surface["metrics"])

    def all_metrics_seen():
        for family in text_string_to_metric_families(http_get(port, "/metrics")):
            absent.difference_update({family.name, *(sample.name for sample in family.samples)})
        time.sleep(0.2)
        return not absent

    with Process(command, release / "monitor.log") as monitor:
        monitor.wait_for_port(port)
        history = http_get(port, surface["history_route"])
        assert [each for each in surface["alert_ids"] if each not in history] == []
        wait_for(all_metrics_seen, what=absent)
