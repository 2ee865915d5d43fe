"""A real Prometheus, on the stack's own config, scraping the demo's patients."""

import json
import re
import shutil
import subprocess
import time
import urllib.request
from base64 import b64encode
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from precordia.dashboards.grafana import dashboard_files
from precordia.monitor.config.demo import built_in_patients
from precordia.tests.support.needs import ROOT, program
from precordia.tests.support.services import MonitorProcess, Process, free_port, wait_for
from precordia.tests.support.web import as_toml, episode, simulated

STACK = ROOT / "dashboards/stack/prometheus"
LOGIN = {"Authorization": "Basic " + b64encode(b"precordia:secret").decode()}
SPEED = 10


def promtool(*arguments, text=None):
    command = [program("promtool"), *map(str, arguments)]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitor")
    # One more patient has every sensor, and in turn an alert of every priority.
    troubles = [episode("asystole", 4, 9), episode("tachycardia", 60, 15)]
    troubles += [episode("irregular_rhythm", 75, 75)]
    patients = [*built_in_patients(folder), simulated("all", events=troubles, repeat_s=150)]
    for patient in patients:
        patient["devices"][0]["speed"] = SPEED
    http = 'username = "precordia"\npassword = "secret"'
    with MonitorProcess(folder, as_toml(patients), http=http) as process:
        yield process


@pytest.fixture(scope="module")
def query(monitor, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("prometheus"), free_port()
    shutil.copy(STACK / "rules.yml", folder)
    (folder / "http_password").write_text("secret")
    config = (STACK / "prometheus.yml").read_text().replace("/run/secrets", str(folder))
    config = config.replace("monitor:8765", f"127.0.0.1:{monitor.http_port}")
    (folder / "prometheus.yml").write_text(re.sub(r": \ds\n", ": 1s\n", config))
    promtool("check", "config", folder / "prometheus.yml")
    flags = f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"
    command = [program("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{port}"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(expression):
        url = f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': expression})}"
        with opener.open(url, timeout=60) as response:
            return [
                row for row in json.load(response)["data"]["result"] if row["value"][1] != "NaN"
            ]

    with Process(command, folder / "log") as prometheus:
        wait_for(lambda: "ready to receive" in prometheus.log, what="Prometheus")
        yield ask


def test_the_rules_fire_when_they_should():
    promtool("test", "rules", Path(__file__).with_name("rules_test.yml"))


def test_every_query_of_every_dashboard_returns_data(query):
    unanswered = set()
    for dashboard in map(json.loads, dashboard_files().values()):
        targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
        for target in targets + dashboard["annotations"]["list"]:
            expression = target["expr"].replace("$patient", "all")
            unanswered.add(re.sub(r"\$__(rate_)?interval", "1m", expression))
    assert len(unanswered) > 40

    def all_answered():
        time.sleep(0.5)  # each round is many queries
        unanswered.difference_update(list(filter(query, unanswered)))
        return not unanswered

    with suppress(TimeoutError):
        wait_for(all_answered)
    assert not unanswered


def test_the_metrics_pass_the_linter_and_hold_all_that_the_rules_use(monitor):
    status, text = monitor.get("/metrics", LOGIN)
    assert status == 200
    promtool("check", "metrics", text=text)
    (group,) = yaml.safe_load((STACK / "rules.yml").read_text())["groups"]
    used = {name for rule in group["rules"] for name in re.findall(r"precordia_\w+", rule["expr"])}
    assert used <= set(re.findall(r"^\w+", text, re.MULTILINE))
