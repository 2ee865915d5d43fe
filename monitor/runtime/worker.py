"""The worker that analyses a group of patients, and the pool of places where workers run."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import compress
from typing import NamedTuple, Protocol

from ...dashboards.waveforms import WaveformCursor
from ...models import Model
from ...stream.messages import Payload
from ..analysis.screening import score_together
from ..tasks import SerialExecutor, running
from .session import AnalysisRequest, AnalysisResult, AnalysisSession, SessionSetup

_PROBE_S = 1.0

# Each patient's cursor after a read, and the waveforms that it passed over, if there were any.
Waveforms = dict[str, tuple[WaveformCursor, Payload | None]]


class WorkerLost(Exception):
    """The worker has died, or has come back without its patients."""


class RoundResult(NamedTuple):
    results: dict[str, AnalysisResult]
    scorings_s: list[float]  # how long each scoring took that has ended since the last round
    scoring_lag_s: float  # how long the oldest unfinished scoring has waited


class AnalysisWorker:
    """Holds patients' sessions by id. Models run on a second thread, so no beat waits for one."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.sessions: dict[str, AnalysisSession] = {}
        self._models = models
        self._scorer = ThreadPoolExecutor(1, "models")
        self._scorings: deque[tuple[float, Future[float]]] = deque()  # with when each was begun

    def admit(self, setups: Sequence[SessionSetup]) -> None:
        self.sessions |= {each.patient: AnalysisSession(each, self._models) for each in setups}

    def analyse(self, requests: Mapping[str, AnalysisRequest]) -> RoundResult:
        results = {id_: self._session(id_).push(request) for id_, request in requests.items()}
        screenings = (self.sessions[id_].analyzer.screenings for id_ in requests)
        now, scorings, taken_s = time.monotonic(), self._scorings, []
        scorings += ((now, scoring) for scoring in score_together(screenings, self._scorer))
        while scorings and scorings[0][1].done():
            taken_s.append(scorings.popleft()[1].result())
        return RoundResult(results, taken_s, now - scorings[0][0] if scorings else 0.0)

    def read_waveforms(self, cursors: Mapping[str, WaveformCursor]) -> Waveforms:
        """The cursors are returned as well, because in another process they are copies."""
        return {
            id_: (cursor, self._session(id_).read_waveforms(cursor))
            for id_, cursor in cursors.items()
        }

    def _session(self, patient: str) -> AnalysisSession:
        if patient not in self.sessions:
            raise WorkerLost("it has started again")
        return self.sessions[patient]


class WorkerClient(Protocol):
    """Calls an `AnalysisWorker` away from the event loop, one call at a time."""

    round_s: float  # how often it is worth calling

    async def admit(self, setups: Sequence[SessionSetup]) -> None: ...

    async def analyse(self, requests: Mapping[str, AnalysisRequest]) -> RoundResult: ...

    async def read_waveforms(self, cursors: Mapping[str, WaveformCursor]) -> Waveforms: ...

    def close(self) -> None: ...


class ThreadWorker(WorkerClient):
    """A worker on a thread of the monitor's own process."""

    round_s = 0.025

    def __init__(self, models: Sequence[Model]) -> None:
        self.worker = AnalysisWorker(models)
        self._thread = SerialExecutor("analysis")

    async def admit(self, setups: Sequence[SessionSetup]) -> None:
        await self._thread.call(self.worker.admit, setups)

    async def analyse(self, requests: Mapping[str, AnalysisRequest]) -> RoundResult:
        return await self._thread.call(self.worker.analyse, requests)

    async def read_waveforms(self, cursors: Mapping[str, WaveformCursor]) -> Waveforms:
        return await self._thread.call(self.worker.read_waveforms, cursors)

    def close(self) -> None:
        self._thread.close()


class WorkerPool:
    """Shares out workers. One that was lost is used again once it has been restarted."""

    def __init__(self, workers: Sequence[WorkerClient]) -> None:
        self._users = dict.fromkeys(workers, 0)

    def take(self, among: Iterable[WorkerClient] | None = None) -> WorkerClient:
        worker = min(among or self._users, key=self._users.__getitem__)
        self._users[worker] += 1
        return worker

    async def replace(self, lost: WorkerClient) -> WorkerClient:
        """The least used worker that answers, as soon as there is one."""
        self._users[lost] -= 1
        while True:
            async with running(*(worker.admit([]) for worker in self._users)) as probes:
                await asyncio.wait(probes, timeout=_PROBE_S)
                answers = [probe.done() and probe.exception() is None for probe in probes]
            if any(answers):
                return self.take(list(compress(self._users, answers)))
            await asyncio.sleep(_PROBE_S)
