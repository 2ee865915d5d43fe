import socket
import subprocess
import sys

import pytest

from precordia.cli.check import check
from precordia.monitor.cluster import ray_cluster
from precordia.stream import PrecordiaError
from precordia.tests.support.cluster import isolated, require_namespaces
from precordia.tests.support.needs import ROOT
from precordia.tests.support.services import free_port


def test_patients_and_their_alerts_survive_the_death_of_a_node():
    require_namespaces()
    command = isolated(
        [sys.executable, ROOT / "benchmarks/resilience/failover.py", "--patients", 4]
    )
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize(("address", "complaint"), [("127.0.0.1:{}", "refused"), ("auto", "6379")])
def test_a_cluster_that_cannot_be_joined_is_refused_at_once(address, complaint):
    with pytest.raises(PrecordiaError, match=complaint), ray_cluster(address.format(free_port())):
        pass


def test_check_needs_ray_and_a_head_that_answers(tmp_path, monkeypatch, capsys):
    config = tmp_path / "config.toml"
    with socket.create_server(("127.0.0.1", 0)) as head:
        address = f"127.0.0.1:{head.getsockname()[1]}"
        patient = '[[patients]]\nid = "a"\n[[patients.devices]]\ndriver = "simulator"\n'
        config.write_text(f'[cluster]\naddress = "{address}"\n{patient}')
        check(config)
    assert f"Cluster {address}: its head answers" in capsys.readouterr().out
    with pytest.raises(PrecordiaError, match="refused"):
        check(config)
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(PrecordiaError, match=r"\[cluster\]"):
        check(config)
