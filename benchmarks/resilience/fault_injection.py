"""Faults to inject into a running monitor, its broker and its machine."""

import json
import os
import pty
import re
import shutil
import signal
import sqlite3
import subprocess
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import onnx

from precordia.models import load_model
from precordia.models.bundle import SHIPPED, checksum
from precordia.stream.messages import Payload
from precordia.tests.support.services import MonitorProcess, Mosquitto, Subscriber, wait_for


@dataclass
class Testbed:
    """The running processes that a fault acts on."""

    folder: Path
    monitor: MonitorProcess
    broker: Mosquitto
    client: Subscriber
    # This counts the transitions that had been logged, but not yet stored, when the monitor was
    # killed. No subscriber or store can have them.
    cut_off: int = 0

    def stored(self) -> list[tuple[str, Payload]]:
        """The topic and payload of every stored transition, while the monitor is not running."""
        with TemporaryDirectory() as copy:  # Recovery from a crash is left to the monitor.
            for path in self.folder.glob("precordia-data/events.sqlite3*"):
                shutil.copy(path, copy)
            with closing(sqlite3.connect(Path(copy, "events.sqlite3"))) as store:
                rows = store.execute("SELECT topic, payload FROM transitions ORDER BY number")
                return [(topic, json.loads(payload)) for topic, payload in rows]

    def unstored(self) -> int:
        """How many transitions are in the log but not in the store, apart from `cut_off`."""
        logged = re.findall(r": \w+ (?:raised|acknowledged|cleared): ", self.monitor.log)
        return max(0, len(logged) - len(self.stored()) - self.cut_off)


@dataclass
class Fault:
    """A fault that can be injected again and again.

    Attributes:
        inject: Causes the fault once and ends it. It is given the testbed, and the fraction of the
            fault's full length for which it should last.
        evidence: Text that must be in the monitor's log afterwards, to prove that it took effect.
        tables, env: What the monitor's config and environment need for it.
    """

    inject: Callable[[Testbed, float], object]
    evidence: str
    tables: str = ""
    env: dict[str, str] = field(default_factory=dict)
    cuts_the_broker: bool = False
    restarts_the_monitor: bool = False


class Unavailable(Exception):
    """This machine cannot cause the fault."""


@contextmanager
def killed_broker(_: Path) -> Iterator[Fault]:
    def inject(testbed: Testbed, length: float) -> None:
        testbed.broker.stop(signal.SIGKILL)
        time.sleep(4 * length)
        testbed.broker.start()

    yield Fault(inject, "No broker", cuts_the_broker=True)


@contextmanager
def frozen_broker(_: Path) -> Iterator[Fault]:
    def inject(testbed: Testbed, length: float) -> None:
        testbed.broker.process.send_signal(signal.SIGSTOP)
        time.sleep(14 * length)  # The monitor gives the connection up after 8 s.
        testbed.broker.process.send_signal(signal.SIGCONT)

    yield Fault(inject, "No broker", cuts_the_broker=True)


@contextmanager
def killed_monitor(_: Path) -> Iterator[Fault]:
    """The monitor is killed within 50 ms of raising an alert, while that is on its way out."""

    def inject(testbed: Testbed, length: float) -> None:
        raised = testbed.monitor.log.count("tachycardia raised")
        wait_for(lambda: testbed.monitor.log.count("tachycardia raised") > raised)
        time.sleep(0.05 * length)
        testbed.monitor.stop(signal.SIGKILL)
        testbed.cut_off += testbed.unstored()
        testbed.monitor.start()

    yield Fault(inject, "Monitoring", restarts_the_monitor=True)


@contextmanager
def locked_store(folder: Path) -> Iterator[Fault]:
    def inject(_: Testbed, length: float) -> None:
        with closing(sqlite3.connect(folder / "precordia-data/events.sqlite3", 60)) as store:
            store.execute("BEGIN EXCLUSIVE")
            time.sleep(6 * length)
        time.sleep(3)  # The monitor tries again every 2 s.

    yield Fault(inject, "Alerts cannot be stored")


@contextmanager
def full_disk(folder: Path) -> Iterator[Fault]:
    disk = folder / "precordia-data"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128m", "tmpfs", disk]).returncode:
        raise Unavailable("needs root, to mount a small disk")

    def inject(_: Testbed, length: float) -> None:
        with suppress(OSError):
            (disk / "ballast").write_bytes(bytes(128 << 20))
        time.sleep(5 * length)
        (disk / "ballast").unlink()
        time.sleep(4)

    try:
        yield Fault(inject, "storage_failed cleared", "[storage]\nrecord = true\n")
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@contextmanager
def stepped_clock(folder: Path) -> Iterator[Fault]:
    """Only the monitor's view of the calendar clock is stepped, through libfaketime."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        raise Unavailable("needs libfaketime")
    setting, steps = folder / "faketime", cycle(["+1h", "-1h", "+0"])
    setting.write_text("+0")

    def inject(_: Testbed, length: float) -> None:
        (folder / "next").write_text(next(steps))
        (folder / "next").replace(setting)
        time.sleep(3 * length)

    env = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(setting),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        "NO_FAKE_STAT": "1",
    }
    yield Fault(inject, "clock was set", env=env)


@contextmanager
def flooded_device(_: Path) -> Iterator[Fault]:
    sender, port = pty.openpty()
    tty.setraw(port)
    os.set_blocking(sender, False)

    def inject(_: Testbed, length: float) -> None:
        until = time.monotonic() + 4 * length
        while time.monotonic() < until:
            try:
                os.write(sender, os.urandom(4096) + b"\n1e38\n-7\nnan\n" * 50)
            except BlockingIOError:
                time.sleep(0.001)

    device = f'driver = "serial"\nport = "{os.ttyname(port)}"\ncolumns = ["ecg"]\nrate = 250\n'
    try:
        yield Fault(
            inject,
            "flooded: no_data",
            f'[[patients]]\nid = "flooded"\n[[patients.devices]]\n{device}',
        )
    finally:
        os.close(sender)
        os.close(port)


@contextmanager
def raising_model(folder: Path) -> Iterator[Fault]:
    """A model that passes the test run at loading, but indexes out of bounds on real signal."""
    bundle = Path(shutil.copytree(SHIPPED / "aortic_stenosis", folder / "broken"))
    shape = ",".join(map(str, load_model(bundle)._runner.feature_shape))
    network = onnx.parser.parse_model(f"""
        <ir_version: 8, opset_import: ["" : 17]>
        broken (float[N,{shape}] features) => (float[N,2] probabilities)
        <float[1,2] table = {{0.5, 0.5}}, float far = {{1e6}}> {{
            flat = Flatten(features)
            size = ReduceL1<axes = [1], keepdims = 0>(flat)
            scaled = Mul(size, far)
            rows = Cast<to = 7>(scaled)
            probabilities = Gather(table, rows)
        }}""").SerializeToString()
    card = json.loads((bundle / "card.json").read_text()) | {"sha256": checksum(network)}
    (bundle / "card.json").write_text(json.dumps(card))
    (bundle / "model.onnx").write_bytes(network)

    def inject(testbed: Testbed, _: float) -> None:
        faults = testbed.monitor.log.count("model broken failed")
        wait_for(lambda: testbed.monitor.log.count("model broken failed") > faults)

    yield Fault(inject, "model broken failed", '[analysis]\nmodels = ["broken"]\n')


FAULTS: dict[str, Callable[[Path], AbstractContextManager[Fault]]] = {
    fault.__name__: fault
    for fault in (
        killed_broker,
        frozen_broker,
        killed_monitor,
        locked_store,
        full_disk,
        stepped_clock,
        flooded_device,
        raising_model,
    )
}
