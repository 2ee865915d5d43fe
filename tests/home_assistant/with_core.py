"""Precordia against Home Assistant's real core. `make home-assistant` runs this; CI does not.

Home Assistant listens on every interface, so each test runs in a network namespace.
"""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from precordia.tests.support.cluster import is_isolated, isolated, require_namespaces
from precordia.tests.support.needs import ROOT
from precordia.tests.support.services import MonitorProcess, Mosquitto, Process, wait_for

PATIENT = """
[[patients]]
id = "bed-1"
alarms = { tachycardia_bpm = 100 }
devices = [{ driver = "simulator", heart_rate_bpm = 120 }]
"""
RATE, ALERT = "sensor.precordia_bed_1_heart_rate", "binary_sensor.precordia_bed_1_tachycardia"


class HomeAssistant(Process):
    def __init__(self, folder, port, protocol):
        self.folder = folder / "home"
        self.folder.mkdir()
        (self.folder / "configuration.yaml").touch()
        script = Path(__file__).with_name("run_core.py")
        python = os.environ["PRECORDIA_HOME_ASSISTANT"]
        super().__init__(
            [python, "-I", script, self.folder, str(port), protocol], folder / "ha.log"
        )

    def wait_for(self, entity, holds):
        def state():
            assert self.process.poll() is None, self.log
            file = self.folder / "states.json"
            found = json.loads(file.read_text()).get(entity) if file.exists() else None
            return found if found and holds(found) else None

        return wait_for(state, what=entity)


@pytest.mark.parametrize(
    ("broker", "protocol"), [("mosquitto", "5"), ("embedded", "3.1.1"), ("embedded", "5")]
)
def test_a_patient_appears_and_an_alert_is_acknowledged(broker, protocol, tmp_path, request):
    if not is_isolated():
        require_namespaces()
        again = [sys.executable, "-m", "pytest", request.node.nodeid, "--basetemp", tmp_path / "t"]
        run = subprocess.run(isolated(again), cwd=ROOT, capture_output=True, text=True, timeout=600)
        assert run.returncode == 0, run.stdout
        return
    with ExitStack() as stack:
        url = stack.enter_context(Mosquitto(tmp_path)).url if broker == "mosquitto" else None
        monitor = MonitorProcess(tmp_path, PATIENT, url, mqtt="home_assistant = true")
        stack.enter_context(monitor)
        home = stack.enter_context(HomeAssistant(tmp_path, monitor.mqtt_port, protocol))
        if (broker, protocol) == ("embedded", "5"):
            wait_for(lambda: "set the client's protocol to 3.1.1" in monitor.log)
            return
        rate = home.wait_for(RATE, lambda state: state["is"][0].isdigit())
        assert (float(rate["is"]), rate["unit_of_measurement"]) == (
            pytest.approx(120, abs=8),
            "bpm",
        )
        assert home.wait_for(ALERT, lambda state: "id" in state)["alert_state"] == "raised"
        (home.folder / "acknowledge").write_text(ALERT)
        seen = home.wait_for(ALERT, lambda state: state["alert_state"] == "acknowledged")
        assert seen["is"] == "on"
        assert "homeassistant.components.mqtt" not in home.log
        assert "homeassistant.helpers.template" not in home.log
        monitor.stop()
        home.wait_for(RATE, lambda state: state["is"] == "unavailable")
