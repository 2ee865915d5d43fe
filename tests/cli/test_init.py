"""`precordia init`, and as much of the stack as runs without a Docker engine."""

import getpass
import grp
import os
import stat
import subprocess
import sys
import tomllib

import pytest
import yaml
from paho.mqtt import MQTTException, publish

from precordia.cli.init import init
from precordia.monitor.config import Config, load_config
from precordia.monitor.web.access import KnownHosts
from precordia.tests.support.needs import program
from precordia.tests.support.services import Process, Subscriber, free_port


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, umask = tmp_path_factory.mktemp("init") / "my ward", os.umask(0o077)
    try:
        init(path)
    finally:
        os.umask(umask)
    return path


def loaded(path):
    return yaml.safe_load(path.read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_second_run_fills_gaps_and_overwrites_nothing(folder, tmp_path, capsys):
    (tmp_path / "config.toml").write_text("# mine")
    init(tmp_path)
    (wheel,) = tmp_path.glob("stack/image/*.whl")
    wheel.rename(wheel.with_name("precordia-0.0.1-py3-none-any.whl"))
    before = contents(tmp_path)
    (tmp_path / "compose.yaml").unlink()
    capsys.readouterr()
    init(tmp_path)
    assert contents(tmp_path) == before and before[tmp_path / "config.toml"] == b"# mine"
    written = [line for line in capsys.readouterr().out.splitlines() if line.startswith("wrote")]
    assert written == [f"wrote {tmp_path / 'compose.yaml'}"]
    passwords = [
        p.read_text() for f in (folder, tmp_path) for p in f.glob("stack/secrets/*_password")
    ]
    assert len(set(passwords)) == 6 and min(map(len, passwords)) >= 32


def test_the_config_is_ready_to_run(folder):
    assert load_config(folder / "config.toml").prepare()


def test_compose_publishes_on_loopback_and_mounts_what_containers_can_read(folder):
    compose = loaded(folder / "compose.yaml")
    assert stat.S_IMODE((folder / "stack/secrets").stat().st_mode) == 0o700
    mounted = [secret["file"] for secret in compose["secrets"].values()]
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert set(service["secrets"]) <= compose["secrets"].keys()
        sources = {volume.partition(":")[0] for volume in service["volumes"]}
        mounted += sources - compose["volumes"].keys()
    for source in mounted:
        for path in (folder / source, *(folder / source).rglob("*")):
            assert path.stat().st_mode & stat.S_IROTH, path
    assert (folder / compose["services"]["monitor"]["build"] / "Dockerfile").is_file()


def test_the_services_agree_on_names_ports_and_logins(folder):
    services, stack = loaded(folder / "compose.yaml")["services"], folder / "stack"
    config = Config.model_validate(tomllib.loads((stack / "monitor.toml").read_text()))
    (job,) = loaded(stack / "prometheus/prometheus.yml")["scrape_configs"]
    (target,) = job["static_configs"][0]["targets"]
    assert target == f"monitor:{config.http.address.port}" and target in KnownHosts(config.http)
    login = {
        "username": config.http.username,
        "password_file": config.http.password_file.as_posix(),
    }
    assert job["basic_auth"] == login
    assert config.http.password_file.name in services["prometheus"]["secrets"]
    assert {config.http.password_file.name, config.mqtt.password_file.name} == set(
        services["monitor"]["secrets"]
    )
    assert config.mqtt.password_file.name in services[config.mqtt.address.host]["secrets"]
    (provider,) = loaded(stack / "grafana/provisioning/dashboards/precordia.yaml")["providers"]
    mount = f"./stack/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in services["grafana"]["volumes"]


def test_the_stacks_mosquitto_takes_the_generated_password_only(folder, tmp_path):
    port, user = free_port(), getpass.getuser()
    as_here = {
        "/mosquitto/config": str(tmp_path),
        "/mosquitto/data": str(tmp_path),
        "/run/secrets": f'"{folder}/stack/secrets"',
        "listener 1883 0.0.0.0": f"user {user}\nlistener {port} 127.0.0.1",
        "mosquitto:mosquitto": f"{user}:{grp.getgrgid(os.getgid()).gr_name}",
        "exec mosquitto": f"exec {program('mosquitto')}",
    }
    for path in folder.glob("stack/mosquitto/*"):
        text = path.read_text()
        for in_container, here in as_here.items():
            text = text.replace(in_container, here)
        (tmp_path / path.name).write_text(text)
    password = (folder / "stack/secrets/mqtt_password").read_text()
    with Process(["sh", str(tmp_path / "start.sh")], tmp_path / "log") as broker:
        broker.wait_for_port(port)
        with Subscriber(port, login=("precordia", password)) as client:
            assert client.subscribed
        with pytest.raises(MQTTException, match=r"(?i)not authori[sz]ed"):
            publish.single("precordia/x", hostname="127.0.0.1", port=port)


def test_the_wheel_for_the_image_installs_and_is_whole(folder, tmp_path):
    (wheel,) = folder.glob("stack/image/*.whl")
    install = ["install", "--quiet", "--no-deps", "--no-index", "--no-compile", "--target", "site"]
    subprocess.run([sys.executable, "-m", "pip", *install, wheel], cwd=tmp_path, check=True)
    site = tmp_path / "site"
    needs = next(site.glob("*.dist-info/METADATA")).read_text()
    assert "Requires-Dist: numba" in needs and "torch" not in needs
    assert (site / "precordia/dashboards/page/index.html").is_file()
    assert list(site.glob("precordia/models/weights/*/model.onnx"))
    assert (site / "precordia/notebook/analysis.py").is_file()
    assert (site / "bin/precordia").is_file()
    # The installed copy can write the same stack again.
    again = "from precordia.dashboards.scaffold import *; write_scaffold(Path('../again'))"
    subprocess.run([sys.executable, "-c", again], cwd=site, check=True)
    assert len(contents(tmp_path / "again")) == len(contents(folder))
