import ssl
import subprocess

import pytest

from precordia.cli.check import check
from precordia.stream import PrecordiaError
from precordia.tests.support.needs import program
from precordia.tests.support.services import MonitorProcess, Mosquitto, Subscriber, make_certificate

PATIENT = (
    '[analysis]\nmodels = []\n[[patients]]\nid = "a"\n[[patients.devices]]\ndriver = "simulator"'
)
KEYS = """ca_file = "broker.crt"
cert_file = "client.crt"
key_file = "client.key"
username = "nurse"
password_file = "password"
"""


@pytest.fixture
def broker(tmp_path):
    """Wants a client certificate and a password."""
    for name in ("broker", "client"):
        make_certificate(tmp_path, name)
    (tmp_path / "password").write_text("s3cret\n")
    users = [program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "nurse", "s3cret"]
    subprocess.run(users, check=True)
    files = {
        "cafile": "client.crt",
        "certfile": "broker.crt",
        "keyfile": "broker.key",
        "password_file": "users",
    }
    lines = [f"{key} {tmp_path / name}" for key, name in files.items()]
    with Mosquitto(tmp_path, "\n".join([*lines, "require_certificate true"])) as running:
        running.url = running.url.replace("mqtt:", "mqtts:")
        yield running


def test_beats_arrive_over_tls_with_a_certificate_and_a_password(broker, tmp_path):
    tls = ssl.create_default_context(cafile=tmp_path / "broker.crt")
    tls.load_cert_chain(tmp_path / "client.crt", tmp_path / "client.key")
    with (
        Subscriber(broker.port, login=("nurse", "s3cret"), tls=tls) as client,
        MonitorProcess(tmp_path, PATIENT, broker.url, mqtt=KEYS) as monitor,
    ):
        client.wait_for("precordia/a/beats")
        assert "s3cret" not in monitor.log + monitor.get("/metrics")[1]


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ('ca_file = "broker', 'ca_file = "client', "certificate verify failed"),
        ('ca_file = "broker', 'ca_file = "absent', r"mqtt.ca_file: .*absent.crt: No such file"),
        ("client.key", "broker.key", "matching PEM"),
        ("nurse", "stranger", "Not authorized"),
    ],
)
def test_check_names_what_keeps_it_from_the_broker(
    broker, tmp_path, capsys, right, wrong, complaint
):
    check(MonitorProcess(tmp_path, PATIENT, broker.url, mqtt=KEYS).config)
    assert "reached" in capsys.readouterr().out
    with pytest.raises(PrecordiaError, match=complaint):
        check(MonitorProcess(tmp_path, PATIENT, broker.url, mqtt=KEYS.replace(right, wrong)).config)
