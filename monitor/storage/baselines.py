"""Patients' resting baselines on disk: one small JSON file each."""

import json
from array import array
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

from ...recordings.files import atomic_write
from ...recordings.text import read_text
from ...stream.conduction.change import ConductionBaseline
from ...stream.errors import PrecordiaError
from ...stream.intervals.change import UNKNOWN_POSTURE, Baseline
from ...stream.intervals.opening import SHAPE_LENGTH, OpeningTemplate
from ...stream.posture import Posture
from ..analysis.changes import Baselines

# Version 1 held the three numbers of one `Baseline`, with no posture.
VERSION = 2

_POSTURES = {UNKNOWN_POSTURE, *get_args(Posture)}
_INTERVALS = ("heart_rate_bpm", "pep_corrected_ms", "lvet_corrected_ms")
# Wider than anything that can be measured, so a value outside was never learnt.
_BOUNDS = {
    "heart_rate_bpm": (10, 300),
    "pep_corrected_ms": (-100, 1000),
    "lvet_corrected_ms": (1, 2000),
    "opening_s": (-1, 1),
    "pr_ms": (0, 2000),
    "qrs_ms": (0, 2000),
}


class BaselineStore:
    """Both `load` and `save` refuse a file that they cannot understand: `delete` it first."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, patient: str) -> Path:
        path = self._folder / f"{patient}.json"
        if not patient or path.name != f"{patient}.json" or "\0" in patient:
            raise PrecordiaError(f"{patient!r} is not a patient's id")
        return path

    def patients(self) -> list[str]:
        """Those who have a file, whatever its state."""
        return sorted(path.name.removesuffix(".json") for path in self._folder.glob("?*.json"))

    def load(self, patient: str) -> Baselines | None:
        path = self.path(patient)
        if not path.exists():
            return None
        afresh = f"`precordia baseline --reset {patient}` starts afresh"
        try:
            document = json.loads(read_text(path))
            version = document["version"]
            if version > VERSION:
                raise PrecordiaError(
                    f"{path}: version {version} needs a newer Precordia; upgrade, or {afresh}"
                )
            if version == 1:
                return Baselines({UNKNOWN_POSTURE: _read_intervals(document)})
            if version == VERSION and document["intervals"].keys() <= _POSTURES:
                return _read_baselines(document)
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            pass
        raise PrecordiaError(f"{path}: the baseline is damaged; {afresh}")

    def save(self, patient: str, baselines: Baselines) -> None:
        """A power cut leaves the old file or the new one. Disk trouble raises OSError."""
        self.load(patient)
        document = {
            "version": VERSION,
            "conduction": asdict(baselines.conduction),
            "intervals": {name: _as_json(each) for name, each in baselines.intervals.items()},
        }
        with atomic_write(self.path(patient)) as file:
            file.write(f"{json.dumps(document)}\n".encode())

    def delete(self, patient: str) -> None:
        self.path(patient).unlink(missing_ok=True)


def _as_json(baseline: Baseline) -> dict[str, Any]:
    values = {name: getattr(baseline, name) for name in _INTERVALS}
    if template := baseline.template:
        values |= {"opening_s": template.opening_s, "shape": array("b", template.shape).tolist()}
    return values


def _read_baselines(document: dict[str, Any]) -> Baselines:
    conduction = document["conduction"]
    known = {name: _number(conduction, name) for name in conduction if conduction[name] is not None}
    intervals = {name: _read_intervals(each) for name, each in document["intervals"].items()}
    return Baselines(intervals, ConductionBaseline(**known))


def _read_intervals(values: dict[str, Any]) -> Baseline:
    bpm, pep_ms, lvet_ms = (_number(values, name) for name in _INTERVALS)
    if "shape" not in values:
        return Baseline(bpm, pep_ms, lvet_ms)
    shape = array("b", values["shape"]).tobytes()
    if len(shape) != SHAPE_LENGTH:
        raise ValueError("shape")
    return Baseline(bpm, pep_ms, lvet_ms, OpeningTemplate(shape, _number(values, "opening_s")))


def _number(values: dict[str, Any], name: str) -> float:
    low, high = _BOUNDS[name]
    if not low <= values[name] <= high:
        raise ValueError(name)
    return values[name]
