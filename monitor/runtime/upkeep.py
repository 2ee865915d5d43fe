"""Writing patients' recordings and baselines, on a thread of its own."""

import asyncio
from collections.abc import Sequence

from ..tasks import Worker
from .patient import Patient

_EVERY_S = 0.25
_BASELINES_EVERY = 8


class Upkeep:
    def __init__(self, patients: Sequence[Patient]) -> None:
        self._patients = patients
        self._disk = Worker("archive")

    async def keep_writing(self) -> None:
        while True:
            for _ in range(_BASELINES_EVERY):
                await asyncio.sleep(_EVERY_S)
                await self._disk.call(self._write_backlogs)
            for patient in await self._disk.call(self._sync_baselines):
                patient.reset_baseline()

    async def close(self) -> None:
        await self._disk.call(self._sync_baselines)
        for patient in self._patients:
            await self._disk.call(patient.archive.close)
        self._disk.close()

    def _write_backlogs(self) -> None:
        for patient in self._patients:
            patient.archive.write_backlog()

    def _sync_baselines(self) -> list[Patient]:
        """Returns the patients whose baseline the user has reset."""
        return [p for p in self._patients if p.archive.sync_baseline(p.readings.baseline)]
