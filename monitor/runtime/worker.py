"""The worker, which owns whole patients.

The same class runs in the monitor's process, in a child process and in a Ray actor.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from ...models import Model
from ...stream.events import Event
from ...stream.lockstep import run_together
from ..analysis.screening import score_together
from ..analysis.settings import AnalysisSettings
from ..config.network import MqttSettings
from ..mqtt.client import ClientFactory
from ..tasks import Result
from .protocol import AnalysisResult, Waveform, WorkerReport, WorkerRequest
from .session import AnalysisSession

# A round ends after this long, so that an overloaded worker is not taken for a frozen one.
_LONGEST_ROUND_S = 0.2
# A pause this long between rounds was a stall of the monitor itself, not a silence of the devices.
_STALLED_S = 0.5
_DISCONNECT_S = 3.0
_MOST_SCORED_IN_FULL = 50  # With more patients, screening rests after each stable result.
_GROUP = 250  # This many patients are analysed in lockstep, between two looks at the clock.

Argument = TypeVar("Argument")


class AnalysisWorker:
    """Reads and analyses its patients in rounds, one for each call of `exchange`.

    Screening models run on a thread of their own, so that no beat waits for one. With
    `shares_process`, the analysis does too, to keep the monitor's event loop free. Otherwise the
    analysis runs on the event loop, in longer rounds, which costs less.
    """

    def __init__(
        self,
        models: Sequence[Model],
        settings: AnalysisSettings,
        mqtt: MqttSettings,
        shares_process: bool,
    ) -> None:
        self.sessions: dict[str, AnalysisSession] = {}
        self._models = models
        self._settings = settings
        self._clients = ClientFactory(mqtt)
        self._thread = ThreadPoolExecutor(1, "analysis") if shares_process else None
        self._round_s = 0.025 if shares_process else 0.04
        self._round_began = self._round_ended = time.monotonic()
        self._scorer = ThreadPoolExecutor(1, "models")
        self._scorings: deque[tuple[float, Future[float]]] = deque()  # with when each was begun
        self._closing: set[asyncio.Task[None]] = set()

    async def exchange(self, request: WorkerRequest) -> WorkerReport:
        """Wait until the next round is due, carry out the commands, and report that round."""
        await asyncio.sleep(self._round_began + self._round_s - time.monotonic())
        leaving = {id_: self.sessions[id_] for id_ in request.discharges if id_ in self.sessions}
        self._apply(request)
        if request.is_last:
            leaving = self.sessions | leaving
            await self._stop_devices()
        self._round_began = began = time.monotonic()
        # After a stall of the monitor itself, devices get a turn before they count as silent.
        if began - self._round_ended < _STALLED_S:
            for session in self.sessions.values():
                session.note_silence(began)
        waiting = [item for item in self.sessions.items() if item[1].has_work(began)]
        waiting.sort(key=lambda item: item[1].sensors.inbox.oldest)
        oldest = min(began, waiting[0][1].sensors.inbox.oldest) if waiting else began
        results = await self._analyse_in_groups(waiting, everything=request.is_last)
        waveforms = await self._run(self._read_waveforms, request) if request.cursors else []
        self._round_ended = now = time.monotonic()
        screenings = (self.sessions[id_].analyzer.screenings for id_ in results)
        self._scorings += ((now, each) for each in score_together(screenings, self._scorer))
        scorings_s = self._take_finished_scorings()
        return WorkerReport(
            results,
            waveforms,
            queue_s=began - oldest,
            analysis_s=now - began,
            scorings_s=scorings_s,
            scoring_lag_s=now - self._scorings[0][0] if self._scorings else 0.0,
            last_history={id_: session.history.flush() for id_, session in leaving.items()},
        )

    async def close(self) -> None:
        await self._stop_devices()
        for pool in filter(None, (self._thread, self._scorer)):
            pool.shutdown(wait=False, cancel_futures=True)

    def _apply(self, request: WorkerRequest) -> None:
        sessions = self.sessions
        for patient in request.discharges:
            if session := sessions.pop(patient, None):
                self._disconnect(session)
        for setup in request.setups:
            if setup.patient in sessions:
                sessions[setup.patient].configure(setup)
            else:
                session = AnalysisSession(setup, self._models, self._settings, self._clients)
                sessions[setup.patient] = session
        if request.setups or request.discharges:
            for session in sessions.values():
                session.analyzer.screenings.set_resting(len(sessions) > _MOST_SCORED_IN_FULL)
        for patient, conditions in request.system_conditions.items():
            sessions[patient].set_system_conditions(conditions)
        for patient in request.baseline_resets:
            sessions[patient].reset_baseline()
        for patient, alert_id in request.acknowledgements:
            sessions[patient].acknowledge(alert_id)
        for patient, at in request.marks:
            if patient in sessions:
                sessions[patient].history.keep_strip(at)

    async def _analyse_in_groups(
        self, waiting: list[tuple[str, AnalysisSession]], everything: bool
    ) -> dict[str, AnalysisResult]:
        """Analyse in the order given, and leave the rest for the next round if time runs out."""
        results: dict[str, AnalysisResult] = {}
        while waiting and (everything or time.monotonic() - self._round_began < _LONGEST_ROUND_S):
            group, waiting = waiting[:_GROUP], waiting[_GROUP:]
            events = {id_: session.sensors.inbox.take(everything) for id_, session in group}
            results |= await self._run(self._analyse, events)
        return results

    def _take_finished_scorings(self) -> list[float]:
        """How long each scoring took that has ended since the last call."""
        taken_s = []
        while self._scorings and self._scorings[0][1].done():
            _, scoring = self._scorings.popleft()
            taken_s.append(scoring.result())
        return taken_s

    async def _run(self, function: Callable[[Argument], Result], argument: Argument) -> Result:
        if self._thread is None:
            return function(argument)
        return await asyncio.wrap_future(self._thread.submit(function, argument))

    def _analyse(self, events: dict[str, list[Event]]) -> dict[str, AnalysisResult]:
        return run_together({id_: self.sessions[id_].steps(own) for id_, own in events.items()})

    def _read_waveforms(self, request: WorkerRequest) -> list[Waveform]:
        waveforms = []
        for patient, cursor in request.cursors:
            session = self.sessions.get(patient)
            waveforms.append((cursor, session.read_waveforms(cursor) if session else None))
        return waveforms

    def _disconnect(self, session: AnalysisSession) -> None:
        task = asyncio.create_task(session.sensors.close())
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)

    async def _stop_devices(self) -> None:
        for session in self.sessions.values():
            self._disconnect(session)
        if self._closing:
            await asyncio.wait(self._closing, timeout=_DISCONNECT_S)
