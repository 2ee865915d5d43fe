"""Patients' resting baselines on disk: one small JSON file each."""

import json
from dataclasses import asdict
from pathlib import Path

from ...recordings.files import atomic_write
from ...recordings.text import read_text
from ...stream.errors import PrecordiaError
from ...stream.intervals.change import Baseline

VERSION = 1

# Wider than anything that can be measured, so a value outside was never learnt.
_BOUNDS = {
    "heart_rate_bpm": (10, 300),
    "pep_corrected_ms": (-100, 1000),
    "lvet_corrected_ms": (1, 2000),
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

    def load(self, patient: str) -> Baseline | None:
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
            values = {name: document[name] for name in _BOUNDS}
            if version == VERSION and all(lo <= values[k] <= hi for k, (lo, hi) in _BOUNDS.items()):
                return Baseline(**values)
        except (ValueError, TypeError, KeyError, RecursionError):
            pass
        raise PrecordiaError(f"{path}: the baseline is damaged; {afresh}")

    def save(self, patient: str, baseline: Baseline) -> None:
        """A power cut leaves the old file or the new one. Disk trouble raises OSError."""
        self.load(patient)
        document = json.dumps({"version": VERSION, **asdict(baseline)}, indent=2) + "\n"
        with atomic_write(self.path(patient)) as file:
            file.write(document.encode())

    def delete(self, patient: str) -> None:
        self.path(patient).unlink(missing_ok=True)
