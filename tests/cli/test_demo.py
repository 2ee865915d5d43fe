import re
import signal
import sys

from precordia.devices.simulator import Simulator
from precordia.monitor.config.demo import built_in_patients, recorded_patients
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import shared
from precordia.tests.support.services import Process, Subscriber, free_port, wait_for


def test_an_alert_is_raised_and_cleared_in_the_first_30_s(tmp_path):
    racing, *others = sorted(built_in_patients(tmp_path), key=lambda p: "racing" not in p["id"])
    results = Results(Simulator(**racing["devices"][0]).frames(28), latching=True)
    assert results.episode("tachycardia")
    for patient in others:
        is_simulated = patient["devices"][0]["driver"] == "simulator"
        assert is_simulated == ("simulated" in patient["id"]) == ("Simulated" in patient["name"])
    assert sum(patient["devices"][0]["driver"] == "replay" for patient in others) == 1


def test_a_recording_that_repeats_says_so_in_its_name():
    for loop, name in (True, "up03 (repeating)"), (False, "up03"):
        (patient,) = recorded_patients([shared("data/vhd/up03.hea")], None, None, loop)
        assert (patient["name"], patient["devices"][0]["loop"]) == (name, loop)


def test_given_a_recording_it_replays_that_and_says_where_to_subscribe(tmp_path):
    command = [sys.executable, "-m", "precordia", "demo", str(shared("data/vhd/up03.hea"))]
    http_port, mqtt_port = free_port(), free_port()
    command += ["--http-port", str(http_port), "--mqtt-port", str(mqtt_port)]
    with Process(command, tmp_path / "demo.log") as demo:
        wait_for(lambda: re.search(f"mosquitto_sub .* -p {mqtt_port}", demo.log))
        assert f"http://127.0.0.1:{http_port}/" in demo.log and "Recordings repeat" in demo.log
        with Subscriber(mqtt_port) as client:
            client.wait_for("precordia/up03/beats")
        wait_for(lambda: re.search(r"up03 +\d\d +\d+", demo.log), what="the table")
        assert demo.stop(signal.SIGINT) == 0
    assert "Traceback" not in demo.log
