"""Ray nodes on this machine, in a network namespace that has only loopback."""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from .needs import missing, program
from .services import Process, wait_for


def is_isolated():
    return os.environ.get("PRECORDIA_ISOLATED") == "1"


def isolated(command):
    """The command, in a namespace whose processes share a Ray token and end with it."""
    token = "RAY_AUTH_MODE=token RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \\n')"
    variables = f"PRECORDIA_ISOLATED=1 RAY_USAGE_STATS_ENABLED=0 {token}"
    script = f"ip link set lo up && {variables} {shlex.join(map(str, command))}"
    namespaces = "--net", "--pid", "--fork", "--kill-child", "--mount-proc"
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    return ["unshare", *as_root, *namespaces, "sh", "-c", script]


def require_namespaces():
    program("unshare"), program("ip")
    if subprocess.run(isolated(["true"]), capture_output=True).returncode:
        missing("this user may not make a network namespace")


def _is_actor(process):
    return process.name().startswith("ray::_Actor")


class RayNode(Process):
    """The head, or with `head` a further node."""

    def __init__(self, folder, head=None):
        assert is_isolated(), "Ray listens on every interface"
        self.address = "127.0.0.1:6379"
        role = [f"--address={self.address}"]
        if head is None:
            role = ["--head", "--port=6379", "--include-dashboard=false"]
            role += [f"--temp-dir={folder / 'ray'}", "--disable-usage-stats"]
        sizes = "--num-cpus=1", "--object-store-memory=100000000"
        start = (
            Path(sys.executable).with_name("ray"),
            "start",
            "--block",
            "--node-ip-address=127.0.0.1",
        )
        log_path = folder / f"ray-{'node' if head else 'head'}.log"
        super().__init__([*start, *role, *sizes], log_path)

    def start(self):
        super().start()
        wait_for(lambda: "--block" in self.log or self.process.poll() is not None, 240, "Ray")
        assert self.process.poll() is None, self.log
        return self

    def processes(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def actors(self):
        return [process for process in self.processes() if _is_actor(process)]

    def stop(self, how=signal.SIGKILL, spare_actors=False):
        """Spared actors notice by themselves, a moment later, that their node is gone."""
        if self.process is not None and self.process.poll() is None:
            for process in self.processes():
                with suppress(psutil.Error):
                    if not (spare_actors and _is_actor(process)):
                        process.kill()
        return super().stop(how)
