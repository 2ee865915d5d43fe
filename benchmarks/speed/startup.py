"""From starting `precordia run` to the first beat at a subscriber, with the kernels cached."""

from precordia.tests.support import harness  # isort: skip

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from precordia.models import shipped_models
from precordia.tests.support.services import MonitorProcess, Mosquitto, Subscriber
from precordia.tests.support.ward import replaying


def first_beat_s() -> float:
    tables = replaying([harness.data("vhd/up03.hea")], models=shipped_models())
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        Subscriber(broker.port) as client,
    ):
        began = time.monotonic()
        with MonitorProcess(Path(scratch), tables, broker.url):
            client.wait_for("precordia/+/beats")
            return time.monotonic() - began


def peer_import_s() -> float:
    began = time.monotonic()
    subprocess.run([sys.executable, "-c", "import neurokit2"], check=True)
    return time.monotonic() - began


if __name__ == "__main__":
    first_beat_s()  # fills the cache
    ours_s, peer_s = (sorted(run() for _ in range(3))[1] for run in (first_beat_s, peer_import_s))
    rows = [("Start to first beat", f"{ours_s:.1f}"), ("`import neurokit2` alone", f"{peer_s:.1f}")]
    harness.print_table(("Median of three", "Seconds"), rows)
    harness.require({"first beat within 5 s": ours_s < 5})
