"""Writing every patient's files, on a thread of its own."""

import asyncio
from collections.abc import Sequence

from ..tasks import SerialExecutor
from .patient import Patient

_EVERY_S = 0.25
_BASELINES_EVERY_TURNS = 8


class StorageWriter:
    def __init__(self, patients: Sequence[Patient]) -> None:
        self._patients = patients
        self._disk = SerialExecutor("storage")

    async def keep_writing(self) -> None:
        while True:
            for _ in range(_BASELINES_EVERY_TURNS):
                await asyncio.sleep(_EVERY_S)
                await self._disk.call(self._write_news)
            for patient in await self._disk.call(self._write_baselines):
                patient.reset_baseline()

    async def close(self) -> None:
        await self._disk.call(self._write_news)
        await self._disk.call(self._write_baselines)
        for patient in self._patients:
            await self._disk.call(patient.files.close)
        self._disk.close()

    def _write_news(self) -> None:
        for patient in self._patients:
            patient.files.write_recording()
            patient.files.write_checkpoint(patient.status.checkpoint)

    def _write_baselines(self) -> list[Patient]:
        """Return the patients whose baseline the user has reset."""
        return [p for p in self._patients if p.files.write_baseline(p.status.checkpoint.baseline)]
