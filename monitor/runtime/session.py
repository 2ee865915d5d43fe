"""One live patient's analysis. It may run in another process, so it exchanges plain data."""

import logging
import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from ...dashboards.waveforms import WaveformCursor
from ...models import Model
from ...stream.events import Event
from ...stream.messages import Message, Payload
from ...stream.stage import Stage
from ...stream.tick import MotionBeat
from ..alarms.rules import AlarmLimits, Condition
from ..analysis.analyzer import Analyzer, Checkpoint
from ..analysis.settings import AnalysisSettings

log = logging.getLogger(__name__)

_LOG_FAULTS_EVERY_S = 60
_RECENT_BEATS = 16


class SessionSetup(NamedTuple):
    """All that an analysis needs to start, or to take over from one that was lost."""

    patient: str
    started_at: datetime
    limits: AlarmLimits
    settings: AnalysisSettings
    checkpoint: Checkpoint


class AnalysisRequest(NamedTuple):
    """One patient's work for one round."""

    events: Sequence[Event]
    acknowledged: Sequence[str]
    started_at: datetime
    # Only the monitor's process can know these, such as a full disk.
    system_conditions: Sequence[Condition]
    resets_baseline: bool


class AnalysisStatus(NamedTuple):
    """The state of an analysis, apart from its messages."""

    checkpoint: Checkpoint
    model_faults: Mapping[str, int] = {}  # for each model whose channels the patient has
    faults: int = 0
    gaps: int = 0
    overruns: int = 0


class AnalysisResult(NamedTuple):
    messages: list[Message]
    status: AnalysisStatus | None  # None when it cannot have changed


class AnalysisSession(Stage[AnalysisRequest, AnalysisResult]):
    """Runs a patient's `Analyzer`, and restarts it after a fault."""

    def __init__(self, setup: SessionSetup, models: Sequence[Model]) -> None:
        self._patient = setup.patient
        self.analyzer = Analyzer(
            setup.patient,
            models=models,
            limits=setup.limits,
            settings=setup.settings,
            started_at=setup.started_at,
            latching=True,
        )
        self.analyzer.resume(setup.checkpoint)
        self.analyzer.screenings.defer_scoring()
        self._recent_beats: deque[MotionBeat] = deque(maxlen=_RECENT_BEATS)
        self.analyzer.add_observer(lambda tick: self._recent_beats.extend(tick.beats))
        self._faults = 0
        self._fault_logged = -math.inf

    def push(self, request: AnalysisRequest, /) -> AnalysisResult:
        analyzer, messages = self.analyzer, []
        before_s = analyzer.signals.now_s
        analyzer.set_start(request.started_at)
        analyzer.set_system_conditions(request.system_conditions)
        if request.resets_baseline:
            analyzer.reset_baseline()
        for alert_id in request.acknowledged:
            messages += analyzer.acknowledge(alert_id)
        for event in request.events:
            messages += self._push_event(event)
        now_s = analyzer.signals.now_s
        # A silent gateway stops stream time, so its alert cannot wait for the next second.
        for condition in request.system_conditions:
            if condition.kind == "no_data":
                messages += analyzer.alarms.raise_now(condition, now_s)
        has_changed = now_s != before_s or any(m.subject == "alerts" for m in messages)
        return AnalysisResult(messages, self._status() if has_changed else None)

    def read_waveforms(self, cursor: WaveformCursor) -> Payload | None:
        """What the live page draws of the signals after `cursor`, which moves on."""
        ensemble = self.analyzer.intervals.ensemble if cursor.detailed else None
        return cursor.read(self.analyzer.signals, self._recent_beats, ensemble)

    def _push_event(self, event: Event) -> list[Message]:
        """A fault here costs this patient a few seconds of analysis, and the others nothing."""
        try:
            return self.analyzer.push(event)
        except Exception:
            self._faults += 1
            if time.monotonic() - self._fault_logged > _LOG_FAULTS_EVERY_S:
                self._fault_logged = time.monotonic()
                log.exception("%s: the analysis failed and starts again", self._patient)
            return self.analyzer.recover()

    def _status(self) -> AnalysisStatus:
        signals, screens = self.analyzer.signals, self.analyzer.screenings.screens
        return AnalysisStatus(
            self.analyzer.checkpoint(),
            {s.model.name: s.faults for s in screens if signals.has(*s.model.channels)},
            self._faults,
            sum(track.gaps for track in signals.tracks),
            sum(track.ring.overruns for track in signals.tracks),
        )
