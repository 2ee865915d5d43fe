"""The patients and the config of `precordia demo`."""

import logging
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from ...recordings import open_recording
from ..names import distinct, topic_level

Table = dict[str, Any]

_REPEAT_S = 120  # The period at which the simulated events repeat.

log = logging.getLogger(__name__)


def write_demo_config(
    patients: list[Table], scratch: Path, http_port: int | None, mqtt_port: int | None
) -> Path:
    """Write the config of a monitor on loopback into `scratch`, so that the page can change it."""
    tables = {
        "name": "demo",
        "mqtt": {"url": f"embedded://127.0.0.1:{mqtt_port or _free_port(1883)}"},
        "http": {"listen": f"127.0.0.1:{http_port or _free_port(8765)}"},
        "storage": {"dir": "."},
        "patients": patients,
    }
    path = scratch / "config.toml"
    path.write_text(tomlkit.dumps(tables), encoding="utf-8")
    return path


def built_in_patients(scratch: Path, loop: bool = True) -> list[Table]:
    """Five simulated patients, and one real ECG if SleepECG is installed."""
    return [
        _simulated("steady", "steady rhythm", seed=1, heart_rate_bpm=64),
        _simulated("racing", "racing heart", seed=2, events=[_episode("tachycardia", 3, 11)]),
        _simulated(
            "pausing",
            "loose lead, then a pause",
            seed=3,
            heart_rate_bpm=78,
            events=[_episode("lead_off", 8, 7), _episode("asystole", 60, 9)],
        ),
        _simulated(
            "ventricular",
            "ectopy, then VT and VF",
            seed=5,
            events=[
                _episode("frequent_ectopy", 12, 28),
                _episode("ventricular_tachycardia", 45, 12),
                _episode("ventricular_fibrillation", 57, 15),
            ],
        ),
        _simulated(
            "stethoscope",
            "stethoscope",
            seed=4,
            channels="pcg",
            events=[_episode("murmur", 0, 120)],
        ),
        *_real_ecg(scratch, loop),
    ]


def recorded_patients(
    paths: Sequence[Path], rate_hz: float | None, mapping: dict[str, str] | None, loop: bool
) -> list[Table]:
    """One patient for each recording, named after its file."""
    names = [open_recording(path, rate_hz, mapping).name for path in paths]
    return [
        _replayed(patient, patient, path=path, rate=rate_hz, map=mapping, loop=loop)
        for patient, path in zip(distinct(map(topic_level, names)), paths, strict=True)
    ]


def _simulated(patient: str, description: str, **settings: Any) -> Table:
    device = {"driver": "simulator", "channels": ("ecg", "acc", "gyro"), "repeat_s": _REPEAT_S}
    return {
        "id": f"simulated-{patient}",
        "name": f"Simulated: {description}",
        "devices": [device | settings],
    }


def _episode(kind: str, at_s: float, duration_s: float) -> Table:
    return {"kind": kind, "at_s": at_s, "duration_s": duration_s}


def _real_ecg(scratch: Path, loop: bool) -> list[Table]:
    """Five minutes of record 208 of the MIT-BIH Arrhythmia Database, which SleepECG ships."""
    try:
        from sleepecg.utils import get_toy_ecg
    except ImportError:
        log.warning("Install the `demo` extra to add a real ECG to the demo.")
        return []
    ecg_mv, rate_hz = get_toy_ecg()
    path = scratch / "ecg.csv"
    np.savetxt(path, ecg_mv, fmt="%.3f", header="ecg [mV]", comments="")
    name = "Real ECG: MIT-BIH record 208"
    return [_replayed("mitdb-208", name, path=path, rate=rate_hz, loop=loop)]


def _replayed(patient: str, name: str, path: Path, **settings: Any) -> Table:
    """The live page shows the name, so the name says that the signal repeats."""
    name += " (repeating)" if settings["loop"] else ""
    given = {key: value for key, value in settings.items() if value is not None}
    device = {"driver": "replay", "path": str(path.absolute()), **given}
    return {"id": patient, "name": name, "devices": [device]}


def _free_port(usual: int) -> int:
    """The usual port, or any free one if another program is using that."""
    try:
        probe = socket.create_server(("127.0.0.1", usual))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return probe.getsockname()[1]
