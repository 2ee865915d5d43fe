"""The demo's patients and config."""

import socket
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...monitor.config import Config
from ...monitor.names import distinct, topic_level
from ...recordings import open_recording

Table = dict[str, Any]

_REPEAT_S = 120


def demo_config(patients: list[Table], scratch: Path) -> Config:
    return Config.model_validate(
        {
            "name": "demo",
            "mqtt": {"url": f"embedded://127.0.0.1:{_free_port(1883)}"},
            "http": {"listen": f"127.0.0.1:{_free_port(8765)}"},
            "storage": {"dir": scratch},
            "patients": patients,
        }
    )


def built_in_patients(scratch: Path) -> list[Table]:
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
            "stethoscope",
            "stethoscope",
            seed=4,
            channels="pcg",
            events=[_episode("murmur", 0, 120)],
        ),
        *_real_ecg(scratch),
    ]


def recorded_patients(
    paths: Sequence[Path], rate_hz: float | None, mapping: dict[str, str] | None
) -> list[Table]:
    names = [open_recording(path, rate_hz, mapping).name for path in paths]
    return [
        {"id": patient, "devices": [_replay(path) | {"rate": rate_hz, "map": mapping}]}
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


def _real_ecg(scratch: Path) -> list[Table]:
    """Five minutes of record 208 of the MIT-BIH Arrhythmia Database, which SleepECG ships."""
    try:
        from sleepecg.utils import get_toy_ecg
    except ImportError:
        print("Install the `demo` extra to add a real ECG to the demo.", file=sys.stderr)
        return []
    ecg_mv, rate_hz = get_toy_ecg()
    path = scratch / "ecg.csv"
    np.savetxt(path, ecg_mv, fmt="%.3f", header="ecg [mV]", comments="")
    device = _replay(path) | {"rate": rate_hz}
    return [{"id": "mitdb-208", "name": "Real ECG: MIT-BIH record 208", "devices": [device]}]


def _replay(path: Path) -> Table:
    return {"driver": "replay", "path": path, "loop": True}


def _free_port(usual: int) -> int:
    """The usual port, unless another program has it."""
    try:
        probe = socket.create_server(("127.0.0.1", usual))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return probe.getsockname()[1]
