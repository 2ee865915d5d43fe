"""The chores beside the analysis: files, the host's clock, and the monitor's own troubles."""

import asyncio
from collections.abc import Sequence

from ..alarms.rules import Condition
from ..storage.outbox import Outbox
from ..tasks import Worker
from .patient import Patient
from .ward import Ward

_EVERY_S = 0.25
_BASELINES_EVERY = 8


class Upkeep:
    def __init__(self, ward: Ward, outbox: Outbox) -> None:
        self._ward = ward
        self._outbox = outbox
        self._patients = list(ward.patients.values())
        self._disk = Worker("archive")

    async def keep_writing(self) -> None:
        while True:
            for _ in range(_BASELINES_EVERY):
                await asyncio.sleep(_EVERY_S)
                await self._disk.call(_write_backlogs, self._patients)
            for patient in await self._disk.call(_sync_baselines, self._patients):
                await self._ward.worker.call(patient.analyzer.change.reset)

    async def keep_reporting(self) -> None:
        """Apart from the writing, so that it goes on when the disk hangs."""
        while True:
            await self._ward.worker.call(self._report)
            await asyncio.sleep(2 * _EVERY_S)

    async def close(self) -> None:
        await self._disk.call(_sync_baselines, self._patients)
        for patient in self._patients:
            await self._disk.call(patient.archive.close)
        self._disk.close()

    def _report(self) -> None:
        load = self._ward.load
        for patient in self._patients:
            analyzer, conditions = patient.analyzer, {}
            if failure := patient.archive.failure or self._outbox.failure:
                conditions["storage_failed"] = Condition(failure)
            if load.overloaded:
                message = "The monitor cannot keep up; screening is paused"
                conditions["overloaded"] = Condition(message, load.lag_s)
            patient.troubles = conditions
            analyzer.screenings.paused = load.overloaded


def _write_backlogs(patients: Sequence[Patient]) -> None:
    for patient in patients:
        patient.archive.write_backlog()


def _sync_baselines(patients: Sequence[Patient]) -> list[Patient]:
    """Returns the patients whose baseline the user has reset."""
    return [p for p in patients if p.archive.sync_baseline(p.analyzer.change.baseline)]
