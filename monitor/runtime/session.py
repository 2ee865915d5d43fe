"""One live patient inside a worker: their devices and their analysis."""

import logging
import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from ...dashboards.waveforms import WaveformCursor
from ...devices.gateway.driver import Mqtt
from ...models import Model
from ...stream.events import DeviceStatus, Event
from ...stream.lockstep import Steps, meeting_point
from ...stream.messages import Message, Payload
from ...stream.tick import MotionBeat
from ..alarms.rules import Condition
from ..analysis.analyzer import Analyzer
from ..analysis.settings import AnalysisSettings
from ..history.collector import Analysed, HistoryCollector
from ..history.records import HistoryEvent, Record
from ..mqtt.client import ClientFactory
from .protocol import AnalysisResult, AnalysisStatus, SessionSetup
from .sensors import DeviceSetup, Sensors

log = logging.getLogger(__name__)

_LOG_FAULTS_EVERY_S = 60
_RECENT_BEATS = 16
_STATUS_EVERY_S = 2.0
_CLOCK_STEP_S = 1.0
_GATEWAY_SILENT_S = 4.0
_LATE_S = 8.0
_GATEWAY_CUT_OFF = Condition("no_data", "No current data from the gateway", source="gateway")
_BEFORE_HISTORY = meeting_point(20)


class AnalysisSession:
    """Runs a patient's devices and `Analyzer`, and restarts the analysis after a fault.

    `steps` and `read_waveforms` may run on another thread than the event loop, which calls the
    rest. The worker never lets the two overlap.
    """

    def __init__(
        self,
        setup: SessionSetup,
        models: Sequence[Model],
        settings: AnalysisSettings,
        clients: ClientFactory,
    ) -> None:
        self.sensors = Sensors(time.monotonic() - setup.age_s, setup.resume_s)
        self.analyzer = Analyzer(
            setup.patient, models=models, limits=setup.limits, settings=settings, latching=True
        )
        self._patient = setup.patient
        self._clients = clients
        self._devices: Mapping[str, DeviceSetup] = {}
        self._gateway: Mqtt | None = None
        self._is_cut_off = self._records = False
        self._system_conditions: Sequence[Condition] = ()
        self._started_at = datetime.fromtimestamp(0, UTC)
        self._outgoing: list[Message] = []
        self._recent_beats: deque[MotionBeat] = deque(maxlen=_RECENT_BEATS)
        self._faults = 0
        self._fault_logged = self._status_sent = -math.inf
        self.history = HistoryCollector(setup.patient, self._started_at, setup.history)
        self._follow_calendar()
        self.analyzer.resume(setup.checkpoint)
        self.analyzer.screenings.defer_scoring()
        self.analyzer.add_observer(lambda tick: self._recent_beats.extend(tick.beats))
        self.configure(setup)

    def configure(self, setup: SessionSetup) -> None:
        """Apply new limits, standby and devices. A device that has not changed runs on."""
        before, self._devices, self._records = self._devices, setup.devices, setup.records
        retired = [name for name in before if before[name] != setup.devices.get(name)]
        for name in retired:
            self.sensors.stop(name)
        if retired:
            self.analyzer.forget_devices(retired)
            self._gateway = None  # A gateway is always its patient's only device.
            self._set_cut_off(False)
        for name, device in setup.devices.items():
            if before.get(name) != device:
                # The copy keeps what a driver stores while it runs out of the comparison above.
                driver = device.driver.model_copy()
                if isinstance(driver, Mqtt):
                    self._gateway = driver = driver.bound(self._patient, self._clients.new)
                resume_s = 0 if before else setup.resume_s
                self.sensors.start(name, device._replace(driver=driver), resume_s)
        optional = {name for name, device in setup.devices.items() if device.driver.optional}
        self._outgoing += self.analyzer.configure(setup.limits, setup.in_standby, optional)
        self.history.configure(setup.limits, setup.in_standby)
        self._status_sent = -math.inf

    def set_system_conditions(self, conditions: Sequence[Condition]) -> None:
        self._system_conditions = conditions
        own = [_GATEWAY_CUT_OFF] if self._is_cut_off else []
        self.analyzer.set_system_conditions([*conditions, *own])

    def acknowledge(self, alert_id: str) -> None:
        self._outgoing += self.analyzer.acknowledge(alert_id)

    def reset_baseline(self) -> None:
        self.analyzer.reset_baseline()
        self._status_sent = -math.inf

    def note_silence(self, now: float) -> None:
        """Move stream time on through a silence, unless a gateway may still send that signal."""
        inbox = self.sensors.inbox
        if self._gateway is None:
            inbox.note_silence(now)
            return
        # After an outage, the analysis must catch up too before the patient is monitored again.
        reached_s = self.analyzer.signals.now_s if self._is_cut_off else inbox.heard_s
        is_cut_off = now - inbox.heard > _GATEWAY_SILENT_S or self._now_s() - reached_s > _LATE_S
        self._set_cut_off(is_cut_off)
        if is_cut_off:  # Stream time stands still, so this cannot wait for the next second.
            now_s = self.analyzer.signals.now_s
            self._outgoing += self.analyzer.alarms.raise_now(_GATEWAY_CUT_OFF, now_s)

    def has_work(self, now: float) -> bool:
        is_due = now - self._status_sent > _STATUS_EVERY_S
        return bool(len(self.sensors.inbox) or self._outgoing or is_due)

    def steps(self, events: Sequence[Event]) -> Steps[AnalysisResult]:
        """Analyse events that were taken from the inbox."""
        before_s, now = self.analyzer.signals.now_s, time.monotonic()
        has_changed = self._follow_calendar()
        messages, self._outgoing = self._outgoing, []
        has_changed |= bool(messages) or now - self._status_sent > _STATUS_EVERY_S
        for event in events:
            has_changed |= isinstance(event, DeviceStatus)
            try:
                messages += yield from self.analyzer.steps(event)
            except Exception:
                messages += self._recover(now)
                has_changed = True
        yield _BEFORE_HISTORY
        status = None
        if has_changed or self.analyzer.signals.now_s != before_s:
            status, self._status_sent = self._status(), now
        if self._gateway is not None:
            messages = [self._marked_if_late(message) for message in messages]
        # Until a gateway's first frame, the date of its stream's start is not known.
        is_dated = self._gateway is None or self.sensors.inbox.heard_s > 0
        standing = status.checkpoint.alerts if status else ()
        history = self._collect(Analysed(events, messages, standing), now)
        recorded = events if self._records and is_dated else ()
        return AnalysisResult(messages, status, recorded, self.analyzer.inputs.latest_s, history)

    def read_waveforms(self, cursor: WaveformCursor) -> Payload | None:
        """What the live page draws of the signals after `cursor`, which moves on."""
        try:
            ensemble = self.analyzer.intervals.ensemble if cursor.detailed else None
            return cursor.read(self.analyzer.signals, self._recent_beats, ensemble)
        except Exception as error:
            log.error("%s: the live page's waveforms failed: %r", self._patient, error)
            return None

    def _set_cut_off(self, is_cut_off: bool) -> None:
        if is_cut_off != self._is_cut_off:
            self._is_cut_off = is_cut_off
            self.set_system_conditions(self._system_conditions)

    def _collect(self, analysed: Analysed, now: float) -> list[Record]:
        """Collect the history. If that fails, the alerts at least are still stored."""
        try:
            return self.history.push(analysed)
        except Exception:
            self._log_fault("a part of the history is lost", now)
            alerts = (each.payload for each in analysed.messages if each.subject == "alerts")
            return [HistoryEvent.of_alert(alert) for alert in alerts]

    def _recover(self, now: float) -> list[Message]:
        """Restart the analysis, which costs this patient a few seconds and the others nothing."""
        self._faults += 1
        self._log_fault("the analysis failed and starts again", now)
        return self.analyzer.recover()

    def _log_fault(self, consequence: str, now: float) -> None:
        """Log the exception that is being handled, unless another was logged a moment ago."""
        if now - self._fault_logged > _LOG_FAULTS_EVERY_S:
            self._fault_logged = now
            log.exception("%s: %s", self._patient, consequence)

    def _status(self) -> AnalysisStatus:
        signals, screens = self.analyzer.signals, self.analyzer.screenings.screens
        # The event loop goes on changing the devices' states and counters, so they are copied.
        return AnalysisStatus(
            checkpoint=self.analyzer.checkpoint(),
            started_at=self._started_at,
            devices=self.sensors.states.copy(),
            counters={name: replace(each) for name, each in self.sensors.counters.copy().items()},
            model_faults={
                screen.model.name: screen.faults
                for screen in screens
                if signals.has(*screen.model.channels)
            },
            queued=len(self.sensors.inbox),
            faults=self._faults,
            gaps=sum(track.gaps for track in signals.tracks),
            overruns=sum(track.ring.overruns for track in signals.tracks),
        )

    def _marked_if_late(self, message: Message) -> Message:
        payload = message.payload
        if payload["offset_s"] < self._now_s() - _LATE_S and payload.get("kind") != "no_data":
            return Message(message.topic, payload | {"late": True})
        return message

    def _now_s(self) -> float:
        if self._gateway is None:
            return self.sensors.now_s()
        (device,) = self._devices.values()
        return self.sensors.now_s() - device.added_at_age_s + device.origin_s + self._gateway.lead_s

    def _follow_calendar(self) -> bool:
        """Keep dates true when the host's clock is set, and return whether they moved."""
        started_at = time.time() - self._now_s()
        if abs(started_at - self._started_at.timestamp()) <= _CLOCK_STEP_S:
            return False
        if self._gateway is None and self._devices:
            log.info("%s: the host's clock was set, and dates follow it", self._patient)
        self._started_at = datetime.fromtimestamp(started_at, UTC)
        self.analyzer.set_start(self._started_at)
        self.history.set_start(self._started_at)
        return True
