"""Faults that can be done to a running monitor, again and again."""

import json
import os
import pty
import shutil
import signal
import subprocess
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import onnx

from precordia.models import load_model
from precordia.models.bundle import SHIPPED, checksum
from precordia.tests.support.services import MonitorProcess, Mosquitto, Subscriber, wait_for


@dataclass
class Scene:
    monitor: MonitorProcess
    broker: Mosquitto
    client: Subscriber


@dataclass
class Injury:
    """`inflict` does it once. `trace` must then be found in the log, or it never took effect."""

    inflict: Callable[[Scene], object]
    trace: str
    tables: str = ""
    env: dict[str, str] = field(default_factory=dict)
    cuts_the_broker: bool = False
    restarts_the_monitor: bool = False


class Unavailable(Exception):
    pass


@contextmanager
def killed_broker(_: Path) -> Iterator[Injury]:
    def inflict(scene: Scene) -> None:
        scene.broker.stop(signal.SIGKILL)
        time.sleep(4)
        scene.broker.start()

    yield Injury(inflict, "No broker", cuts_the_broker=True)


@contextmanager
def frozen_broker(_: Path) -> Iterator[Injury]:
    def inflict(scene: Scene) -> None:
        scene.broker.process.send_signal(signal.SIGSTOP)
        time.sleep(14)  # long enough for the monitor to give the connection up
        scene.broker.process.send_signal(signal.SIGCONT)

    yield Injury(inflict, "No broker", cuts_the_broker=True)


@contextmanager
def killed_monitor(_: Path) -> Iterator[Injury]:
    def inflict(scene: Scene) -> None:
        raised = scene.monitor.log.count("tachycardia raised")
        wait_for(lambda: scene.monitor.log.count("tachycardia raised") > raised)
        time.sleep(0.05)
        scene.monitor.stop(signal.SIGKILL)
        scene.monitor.start()

    yield Injury(inflict, "Monitoring", restarts_the_monitor=True)


@contextmanager
def full_disk(folder: Path) -> Iterator[Injury]:
    disk = folder / "precordia-data"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk]).returncode:
        raise Unavailable("needs root, to mount a small disk")

    def inflict(_: Scene) -> None:
        with suppress(OSError):
            (disk / "ballast").write_bytes(bytes(16 << 20))
        time.sleep(5)
        (disk / "ballast").unlink()
        time.sleep(4)

    try:
        yield Injury(inflict, "storage_failed cleared", "[storage]\nrecord = true\n")
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@contextmanager
def stepped_clock(folder: Path) -> Iterator[Injury]:
    """Only the monitor's view of the calendar clock is stepped, through libfaketime."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        raise Unavailable("needs libfaketime")
    setting, steps = folder / "faketime", iter(["+1h", "-1h", "+0"] * 100)
    setting.write_text("+0")

    def inflict(_: Scene) -> None:
        (folder / "next").write_text(next(steps))
        (folder / "next").replace(setting)
        time.sleep(3)

    env = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(setting),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        "NO_FAKE_STAT": "1",
    }
    yield Injury(inflict, "clock was set", env=env)


@contextmanager
def flooded_device(_: Path) -> Iterator[Injury]:
    sender, port = pty.openpty()
    tty.setraw(port)
    os.set_blocking(sender, False)

    def inflict(_: Scene) -> None:
        until = time.monotonic() + 4
        while time.monotonic() < until:
            try:
                os.write(sender, os.urandom(4096) + b"\n1e38\n-7\nnan\n" * 50)
            except BlockingIOError:
                time.sleep(0.001)

    device = f'driver = "serial"\nport = "{os.ttyname(port)}"\ncolumns = ["ecg"]\nrate = 250\n'
    try:
        yield Injury(
            inflict,
            "flooded: no_data",
            f'[[patients]]\nid = "flooded"\n[[patients.devices]]\n{device}',
        )
    finally:
        os.close(sender)
        os.close(port)


@contextmanager
def raising_model(folder: Path) -> Iterator[Injury]:
    """A bundle that passes the trial at loading, and indexes out of bounds on real signal."""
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

    def inflict(scene: Scene) -> None:
        faults = scene.monitor.log.count("model broken failed")
        wait_for(lambda: scene.monitor.log.count("model broken failed") > faults)

    yield Injury(inflict, "model broken failed", '[analysis]\nmodels = ["broken"]\n')


INJURIES: dict[str, Callable[[Path], AbstractContextManager[Injury]]] = {
    injury.__name__: injury
    for injury in (
        killed_broker,
        frozen_broker,
        killed_monitor,
        full_disk,
        stepped_clock,
        flooded_device,
        raising_model,
    )
}
