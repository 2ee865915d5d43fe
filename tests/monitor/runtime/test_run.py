"""`precordia run` as a process, with real brokers and an ordinary client."""

import json
import signal
import socket
import urllib.parse
import urllib.request

import pytest

from precordia.models import load_model
from precordia.recordings import open_recording
from precordia.tests.support.analysis import Results
from precordia.tests.support.needs import program, shared
from precordia.tests.support.services import (
    MonitorProcess,
    Mosquitto,
    Process,
    Subscriber,
    free_port,
    wait_for,
)

PAUSING = """
[analysis]
models = []
[[patients]]
id = "bed-1"
[[patients.devices]]
driver = "simulator"
channels = "ecg"
speed = 10
events = [{kind = "asystole", at_s = 12, duration_s = 8}]
"""


def replaying(path, speed):
    device = f'driver = "replay"\npath = {json.dumps(str(path))}\nspeed = {speed}'
    return f'[[patients]]\nid = "bed-1"\n[[patients.devices]]\n{device}\n'


def without_dates(payloads):
    return [
        {k: v for k, v in payload.items() if k not in ("time", "id", "onset")}
        for payload in payloads
    ]


def test_a_real_recording_gives_over_mosquitto_what_it_gives_offline(tmp_path):
    path = shared("data/vhd/up03.hea")
    tables = "[storage]\nrecord = true\n" + replaying(path, speed=60)
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as client,
        MonitorProcess(tmp_path, tables, broker.url) as monitor,
    ):
        ended = client.wait_for("precordia/bed-1/alerts/no_data", state="raised")
        assert monitor.stop() == 0
        wait_for(lambda: client.payloads("precordia/status/test") == ["online", "offline"])

    model = load_model("aortic_stenosis")
    offline = Results(open_recording(path).events(), patient="bed-1", models=[model])
    assert ended["offset_s"] > 361
    for subject in ("beats", "vitals", "intervals", "alerts"):
        live = [p for p in client.payloads(f"precordia/bed-1/{subject}/#") if p["offset_s"] < 360]
        assert without_dates(live) == without_dates(offline.of(subject, 0, 360))
    scores = [p["score"] for p in client.payloads("precordia/bed-1/screening/aortic_stenosis")]
    expected = [payload["score"] for payload in offline.of("screening", 0, 360)]
    assert len(expected) > 30
    assert scores[: len(expected)] == pytest.approx(expected, abs=2e-4)

    (run,) = (tmp_path / "precordia-data/recordings/bed-1").iterdir()
    stored = Results(open_recording(run).events(), patient="bed-1")
    for subject in ("beats", "alerts"):
        live = [p for p in client.payloads(f"precordia/bed-1/{subject}/#") if p["offset_s"] < 360]
        assert without_dates(stored.of(subject, 0, 360)) == without_dates(live)
    assert "Traceback" not in monitor.log


def test_the_embedded_broker_serves_a_client_while_prometheus_scrapes(tmp_path):
    with MonitorProcess(tmp_path, replaying(shared("data/vhd/up03.hea"), speed=4)) as monitor:
        port, config = free_port(), tmp_path / "prometheus.yml"
        job = {"job_name": "precordia", "static_configs": [{"targets": [monitor.url[7:]]}]}
        config.write_text(
            json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]})
        )
        flags = f"--config.file={config}", f"--storage.tsdb.path={tmp_path / 'tsdb'}"
        command = [program("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{port}"]

        def scraped():
            query = urllib.parse.quote('precordia_heart_rate_bpm{patient="bed-1"}')
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            try:
                with opener.open(f"http://127.0.0.1:{port}/api/v1/query?query={query}") as answer:
                    return json.load(answer)["data"]["result"]
            except OSError:
                return None

        with Process(command, tmp_path / "prometheus.log"), Subscriber(monitor.mqtt_port) as client:
            assert 60 < float(wait_for(scraped)[0]["value"][1]) < 110
            assert 0 < client.wait_for("precordia/bed-1/beats")["offset_s"] < 361
            assert client.wait_for("precordia/bed-1/vitals", heart_rate_source="ecg")
            assert client.wait_for(
                "precordia/bed-1/screening/aortic_stenosis", evidence="exploratory"
            )
            assert monitor.get("/healthz")[0] == 200
            assert monitor.stop(signal.SIGINT) == 0
            assert wait_for(lambda: client.payloads("precordia/status/test")[-1] == "offline")
    assert "Traceback" not in monitor.log


def test_alerts_wait_for_a_broker_that_is_down_and_latch_until_acknowledged(tmp_path):
    broker = Mosquitto(tmp_path)
    with MonitorProcess(tmp_path, PAUSING, broker.url) as monitor:
        wait_for(lambda: "bed-1: asystole raised" in monitor.log)
        assert monitor.get("/healthz")[0] == 200
        with broker, Subscriber(broker.port) as client:
            alert = client.wait_for("precordia/bed-1/alerts/asystole", state="raised")
            wait_for(lambda: any(v["offset_s"] > 40 for v in client.payloads("precordia/+/vitals")))
            assert len(client.payloads("precordia/bed-1/alerts/asystole")) == 1

            for nonsense in (b"\xff\xfe", b"[" * 2000, b'{"id": 5}', b"", b"another-id"):
                client.publish("precordia/bed-1/commands/acknowledge", nonsense)
            client.publish("precordia/bed-1/commands/acknowledge", json.dumps({"id": alert["id"]}))
            client.wait_for("precordia/bed-1/alerts/asystole", state="cleared", id=alert["id"])
    states = [alert["state"] for alert in client.payloads("precordia/bed-1/alerts/asystole")]
    assert states == ["raised", "acknowledged", "cleared"]


def test_an_alert_survives_a_broker_restart_and_a_kill_of_the_monitor(tmp_path):
    topic = "precordia/bed-1/alerts/asystole"
    with Mosquitto(tmp_path) as broker, MonitorProcess(tmp_path, PAUSING, broker.url) as monitor:
        with Subscriber(broker.port) as client:
            alert = client.wait_for(topic, state="raised")
        broker.stop(signal.SIGKILL)
        broker.start()
        with Subscriber(broker.port) as client:
            client.wait_for(topic, state="raised", id=alert["id"])
            wait_for(lambda: client.payloads("precordia/status/test") == ["online"])
            monitor.stop(signal.SIGKILL)
            wait_for(lambda: client.payloads("precordia/status/test")[-1] == "offline")
            monitor.start()
            wait_for(lambda: client.payloads("precordia/status/test")[-1] == "online")
            assert alert["id"] in monitor.get("/api/ward")[1]
            assert {payload["state"] for payload in client.payloads(topic)} == {"raised"}


def test_the_embedded_broker_checks_its_password(tmp_path):
    keys = 'username = "nurse"\npassword_env = "BROKER_PASSWORD"'
    with MonitorProcess(tmp_path, PAUSING, mqtt=keys, env={"BROKER_PASSWORD": "s3cret"}) as monitor:
        for login in (None, ("nurse", "wrong"), ("other", "s3cret")):
            stranger, answers = Subscriber(monitor.mqtt_port, login=login), []
            stranger.client.on_connect = lambda _, __, ___, code, ____, seen=answers: seen.append(
                code
            )
            stranger.client.loop_start()
            assert wait_for(lambda seen=answers: seen)[0].is_failure
            stranger.__exit__()
        with Subscriber(monitor.mqtt_port, login=("nurse", "s3cret")) as client:
            client.wait_for("precordia/bed-1/beats")
        assert "s3cret" not in monitor.log + monitor.get("/metrics")[1] + monitor.get("/healthz")[1]


@pytest.mark.parametrize("key", ["http.listen", "mqtt.url"])
def test_a_busy_port_is_one_line_and_status_2(tmp_path, key):
    monitor = MonitorProcess(tmp_path, PAUSING)
    port = monitor.http_port if key == "http.listen" else monitor.mqtt_port
    with (
        socket.create_server(("127.0.0.1", port)),
        Process(monitor.command, monitor.log_path) as run,
    ):
        assert run.process.wait(120) == 2
    (line,) = run.log.splitlines()
    assert f"{key}: cannot listen on 127.0.0.1:{port}: address already in use" in line
