"""A live patient's analyzer. It may be in another process, so only plain data goes in and out."""

import logging
import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from ...models import Model
from ...stream.events import DeviceStatus, Event
from ...stream.intervals.change import Baseline, IntervalChangeDetector
from ...stream.messages import Message
from ...stream.tick import MotionBeat
from ..alarms.machine import Alarms
from ..alarms.rules import AlarmLimits, Condition
from ..analysis.analyzer import Analyzer
from ..analysis.settings import AnalysisSettings

log = logging.getLogger(__name__)

_LOG_FAULTS_EVERY_S = 60
_RECENT_BEATS = 16


class Handover(NamedTuple):
    """All that an analysis needs to start, or to take over from one that was lost."""

    limits: AlarmLimits
    settings: AnalysisSettings
    alarms: Alarms
    baseline: Baseline | None
    devices: Sequence[DeviceStatus]
    now_s: float


class Orders(NamedTuple):
    """One round's work."""

    events: Sequence[Event]
    acknowledged: Sequence[str]
    started_at: datetime
    troubles: Mapping[str, Condition]  # what only the service can know, such as a full disk
    resets_baseline: bool


class Readings(NamedTuple):
    """The state of an analysis, apart from its messages."""

    alarms: Alarms
    baseline: Baseline | None
    now_s: float = 0
    models: Mapping[str, int] = {}  # the faults of each model whose channels the patient has
    faults: int = 0
    gaps: int = 0
    overruns: int = 0


class Findings(NamedTuple):
    messages: list[Message]
    readings: Readings | None  # None when they cannot have changed


class Bedside:
    def __init__(self, handover: Handover, models: Sequence[Model]) -> None:
        self._letterhead = handover.alarms.letterhead
        self.analyzer = Analyzer(models=models, limits=handover.limits, settings=handover.settings)
        self.analyzer.take_over(handover.alarms, handover.now_s, handover.devices)
        self.analyzer.change = IntervalChangeDetector(handover.baseline)
        self.analyzer.screenings.defer_scoring()
        self.recent_beats: deque[MotionBeat] = deque(maxlen=_RECENT_BEATS)
        self.analyzer.observers.append(lambda tick: self.recent_beats.extend(tick.beats))
        self._faults = 0
        self._fault_logged = -math.inf

    def carry_out(self, orders: Orders) -> Findings:
        analyzer, messages = self.analyzer, []
        before_s = analyzer.inputs.signals.now_s
        self._letterhead.set_start(orders.started_at)
        analyzer.outside_conditions = orders.troubles
        analyzer.screenings.set_paused("overloaded" in orders.troubles)
        if orders.resets_baseline:
            analyzer.change.reset()
        for alert_id in orders.acknowledged:
            messages += analyzer.acknowledge(alert_id)
        for event in orders.events:
            messages += self._push(event)
        now_s = analyzer.inputs.signals.now_s
        if cut_off := orders.troubles.get("no_data"):
            messages += analyzer.alarms.interrupt(now_s, cut_off.message)
        has_changed = now_s != before_s or any(m.subject == "alerts" for m in messages)
        return Findings(messages, self._readings() if has_changed else None)

    def _push(self, event: Event) -> list[Message]:
        """A fault here costs this patient a few seconds, and no other patient anything."""
        try:
            return self.analyzer.push(event)
        except Exception:
            self._faults += 1
            if time.monotonic() - self._fault_logged > _LOG_FAULTS_EVERY_S:
                self._fault_logged = time.monotonic()
                log.exception("%s: the analysis failed and starts again", self._letterhead.patient)
            return self.analyzer.recover()

    def _readings(self) -> Readings:
        analyzer = self.analyzer
        signals, screens = analyzer.inputs.signals, analyzer.screenings.screens
        return Readings(
            analyzer.alarms,
            analyzer.change.baseline,
            signals.now_s,
            {s.model.name: s.faults for s in screens if signals.has(*s.model.channels)},
            self._faults,
            sum(track.gaps for track in signals.tracks),
            sum(track.ring.overruns for track in signals.tracks),
        )
