"""A gateway, Mosquitto and a monitor, each a process of its own."""

import json
import signal
import sys
import time

import pytest

from precordia.devices.simulator import Simulator
from precordia.recordings import open_recording
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import shared
from precordia.tests.support.services import (
    MonitorProcess,
    Mosquitto,
    Process,
    Subscriber,
    wait_for,
)

PATIENT = '[[patients]]\nid = "bed-1"\n[[patients.devices]]\n'
MONITORED = f'[analysis]\nmodels = []\n{PATIENT}driver = "mqtt"'


@pytest.fixture
def broker(tmp_path):
    """Remembers its subscribers through a restart."""
    settings = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    with Mosquitto(tmp_path, f"{settings}\nqueue_qos0_messages true") as running:
        yield running


def gateway(folder, broker, device):
    config = folder / "gateway.toml"
    config.write_text(f'[mqtt]\nurl = "{broker.url}"\n{PATIENT}{device}')
    return Process(
        [sys.executable, "-m", "precordia", "gateway", "-c", config], folder / "gateway.log"
    )


def essence(payloads):
    return [[p.get(key) for key in ("offset_s", "rr_s", "kind", "state")] for p in payloads]


def test_a_real_record_gives_what_it_gives_locally_and_a_dead_gateway_is_no_data(tmp_path, broker):
    path = shared("data/vhd/cp24.hea")
    device = f'driver = "replay"\nspeed = 100\npath = {json.dumps(str(path))}'
    with (
        Subscriber(broker.port) as client,
        MonitorProcess(tmp_path, MONITORED, broker.url) as monitor,
    ):
        client.wait_for("precordia/bed-1/alerts/no_data", state="raised")
        client.publish("precordia-gateway/bed-1/frames", b"not a packet")
        with gateway(tmp_path, broker, device) as room:
            client.wait_for("precordia/bed-1/alerts/no_data", state="cleared")
            client.wait_for("precordia/bed-1/vitals", offset_s=410)
            assert room.stop() == 0
        wait_for(lambda: client.payloads("precordia/bed-1/alerts/no_data")[-1]["state"] == "raised")
        assert (
            'corrupt_packets_total{device="mqtt",patient="bed-1"} 1.0' in monitor.get("/metrics")[1]
        )

    local = Results(open_recording(path).events(), latching=True)
    assert local.raised
    for subject in ("beats", "alerts"):
        remote, expected = (
            [p for p in payloads if p["offset_s"] < 405 and p.get("kind") != "no_data"]
            for payloads in (client.payloads(f"precordia/bed-1/{subject}/#"), local.of(subject))
        )
        assert essence(remote) == essence(expected)
    assert "Traceback" not in monitor.log + room.log


def test_what_a_broker_outage_held_back_comes_late_and_whole(tmp_path, broker):
    with (
        Subscriber(broker.port, session_id="nurse") as client,
        MonitorProcess(tmp_path, MONITORED, broker.url) as monitor,
        gateway(tmp_path, broker, 'driver = "simulator"\nchannels = "ecg"') as room,
    ):
        client.wait_for("precordia/bed-1/vitals", heart_rate_source="ecg")
        # Frozen first, so that no routine message is in flight when the broker goes.
        room.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: "precordia_heart_rate_bpm{" not in monitor.get("/metrics")[1])
        broker.stop()
        room.process.send_signal(signal.SIGCONT)
        resume = time.monotonic() + 6
        wait_for(lambda: time.monotonic() > resume)
        broker.start()
        client.wait_for("precordia/bed-1/vitals", late=True)
        wait_for(lambda: client.payloads("precordia/+/alerts/no_data")[-1]["state"] == "cleared")
        wait_for(lambda: "late" not in client.payloads("precordia/bed-1/vitals")[-1])

    beats = client.payloads("precordia/bed-1/beats")
    local = Results(Simulator(channels=("ecg",)).frames(beats[-1]["offset_s"] + 5)).of("beats")
    assert essence(beats) == essence(local[: len(beats)])
