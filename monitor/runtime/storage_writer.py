"""Writing every patient's files, on a thread of its own."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from ..storage.patient_files import PatientFiles
from ..tasks import SerialExecutor
from .patient import Patient

_EVERY_S = 0.25
_BASELINES_EVERY_TURNS = 8


class StorageWriter:
    """Follows `patients`, and calls `on_reset` for one whose baseline the user has deleted."""

    def __init__(
        self, patients: Mapping[str, Patient], on_reset: Callable[[Patient], None]
    ) -> None:
        self._patients = patients
        self._on_reset = on_reset
        self._retired: deque[tuple[PatientFiles, int]] = deque()
        self._disk = SerialExecutor("storage")

    def retire(self, files: PatientFiles, admission: int) -> None:
        """Close a discharged patient's files, before anything is written for their successor."""
        self._retired.append((files, admission))

    async def keep_writing(self) -> None:
        while True:
            for _ in range(_BASELINES_EVERY_TURNS):
                await asyncio.sleep(_EVERY_S)
                await self._disk.call(self._write_queued, list(self._patients.values()))
            for patient in await self._disk.call(self._write_baselines, [*self._patients.values()]):
                self._on_reset(patient)

    async def close(self) -> None:
        patients = list(self._patients.values())
        await self._disk.call(self._write_queued, patients)
        await self._disk.call(self._write_baselines, patients)
        await self._disk.call(lambda: [patient.files.close() for patient in patients])
        self._disk.close()

    def _write_queued(self, patients: Sequence[Patient]) -> None:
        self._retire_files()
        for patient in patients:
            patient.files.write_recording()
            patient.files.write_checkpoint(patient.status.checkpoint)

    def _write_baselines(self, patients: Sequence[Patient]) -> list[Patient]:
        """Return the patients whose baseline the user has reset."""
        self._retire_files()
        return [p for p in patients if p.files.write_baseline(p.status.checkpoint.baseline)]

    def _retire_files(self) -> None:
        while self._retired:
            files, admission = self._retired.popleft()
            files.retire(admission)
