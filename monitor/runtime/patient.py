"""One monitored patient, as the monitor's own process knows them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from ...devices.gateway.driver import Mqtt
from ...stream.events import Event
from ...stream.messages import Message, Payload
from ..alarms.engine import AlarmEngine
from ..alarms.rules import Condition
from ..config.tables import Config, PatientSettings
from ..messages import MessageFactory
from ..mqtt.client import ClientFactory
from ..storage.patient_files import PatientFiles
from .patient_state import PatientState
from .sensors import Sensors
from .session import AnalysisRequest, AnalysisResult, AnalysisStatus, SessionSetup

log = logging.getLogger(__name__)

_CLOCK_STEP_S = 1.0
_GATEWAY_SILENT_S = 4.0
_LATE_S = 8.0
_GATEWAY_CUT_OFF = Condition("no_data", "No current data from the gateway", source="gateway")


class Patient:
    """Turns device events into requests for an `AnalysisSession`, and keeps what comes back.

    Stream time begins at `started`, on the monotonic clock. `standing` holds the last message of
    each alert that an earlier run left uncleared.
    """

    def __init__(
        self,
        settings: PatientSettings,
        config: Config,
        clients: ClientFactory,
        started: float,
        standing: Sequence[Payload] = (),
    ) -> None:
        self.id = settings.id
        self.name = settings.name or settings.id
        self.limits = settings.alarms
        drivers, self._gateway = settings.named_devices(), None
        if isinstance(only := settings.devices[0], Mqtt):
            self._gateway = drivers["mqtt"] = only.bound(self.id, clients.new)
        self.files = PatientFiles(config.storage, self.id, len(config.patients))
        self.sensors = Sensors(self.id, drivers, started, self._record)
        self.state = PatientState(standing)
        self.started_at = self._calendar_start()
        self.status = AnalysisStatus(self.files.load_checkpoint(standing))
        self._analysis = config.analysis
        self._acknowledged: list[str] = []
        self._resets_baseline = self._cut_off = False

    def acknowledge(self, alert_id: str) -> bool:
        """Acknowledge an alert in the next round, and return whether it stands."""
        stands = alert_id in self.state.alerts
        if stands and alert_id not in self._acknowledged:
            self._acknowledged.append(alert_id)
        return stands

    def reset_baseline(self) -> None:
        self._resets_baseline = True
        self._keep(self.status)

    def note_silence(self, now: float) -> None:
        """Move stream time on through a silence, unless a gateway may still send that signal."""
        inbox = self.sensors.inbox
        if self._gateway is None:
            inbox.note_silence(now)
        else:
            is_silent = now - inbox.heard > _GATEWAY_SILENT_S
            # After an outage, the analysis must catch up too before the patient is monitored again.
            reached_s = self.status.checkpoint.now_s if self._cut_off else inbox.heard_s
            self._cut_off = is_silent or self._now_s() - reached_s > _LATE_S

    @property
    def has_request(self) -> bool:
        is_unannounced = self._cut_off and not self.state.alert("no_data", "gateway")
        return bool(len(self.sensors.inbox) or self._acknowledged or is_unannounced)

    def request(self, system_conditions: Sequence[Condition]) -> AnalysisRequest:
        """The next round's work. Commands are asked again until `accept` has seen them done."""
        self._follow_calendar()
        conditions = [*system_conditions]
        for source, failure in self.files.failures().items():
            conditions.append(Condition("storage_failed", failure, source=source))
        if self._cut_off:
            conditions.append(_GATEWAY_CUT_OFF)
        events, acknowledged = self.sensors.inbox.take(), list(self._acknowledged)
        return AnalysisRequest(
            events, acknowledged, self.started_at, conditions, self._resets_baseline
        )

    def accept(self, request: AnalysisRequest, result: AnalysisResult) -> list[Message]:
        """Take in the result of a request, and return its messages as they are to be published."""
        del self._acknowledged[: len(request.acknowledged)]
        self._resets_baseline &= not request.resets_baseline
        self._keep(result.status or self.status)
        self.files.annotate(result.messages)
        return [self._shown(message) for message in result.messages]

    def skip_analysis(self, cause: Condition) -> list[Message]:
        """Stand in for a lost worker: raise `cause`, take acknowledgements and drop the frames.

        The frames have been recorded, and would be analysed too late to be of use.
        """
        request = self.request([])._replace(resets_baseline=False)
        now_s, checkpoint = self.sensors.inbox.heard_s, self.status.checkpoint
        alarms = AlarmEngine(MessageFactory(self.id, self.started_at), latching=True)
        alarms.restore(checkpoint.alerts, now_s)
        messages = alarms.raise_now(cause, now_s)
        for alert_id in request.acknowledged:
            messages += alarms.acknowledge(alert_id, now_s)
        status = self.status._replace(checkpoint=replace(checkpoint, alerts=alarms.snapshot()))
        return self.accept(request, AnalysisResult(messages, status))

    def session_setup(self, now_s: float) -> SessionSetup:
        """What a worker needs to analyse this patient from `now_s` on."""
        devices = list(self.sensors.states.values()) if now_s else []
        checkpoint = replace(self.status.checkpoint, now_s=now_s, devices=devices)
        return SessionSetup(self.id, self.started_at, self.limits, self._analysis, checkpoint)

    def _keep(self, status: AnalysisStatus) -> None:
        if self._resets_baseline:
            status = status._replace(checkpoint=replace(status.checkpoint, baseline=None))
        self.status = status

    def _record(self, event: Event) -> None:
        """Record an event as it arrives, so that the loss of a worker cannot lose it."""
        # Until a gateway's first frame, the date of its stream's start is not known.
        if self.files.records and (self._gateway is None or self.sensors.inbox.heard_s):
            self._follow_calendar()
            self.files.record(event, self.started_at)

    def _shown(self, message: Message) -> Message:
        """Add a message to the state. One that a gateway held back is marked `late` instead."""
        payload = message.payload
        is_late = self._gateway is not None and payload["offset_s"] < self._now_s() - _LATE_S
        if is_late and payload.get("kind") != "no_data":
            message = Message(message.topic, payload | {"late": True})
        if not is_late or message.subject in ("beats", "alerts"):
            self.state.add(message)
        return message

    def _now_s(self) -> float:
        return self.sensors.now_s() + (self._gateway.lead_s if self._gateway else 0)

    def _calendar_start(self) -> datetime:
        return datetime.now(UTC) - timedelta(seconds=self._now_s())

    def _follow_calendar(self) -> None:
        started_at = self._calendar_start()
        if abs((started_at - self.started_at).total_seconds()) > _CLOCK_STEP_S:
            self.started_at = started_at
            if self._gateway is None:
                log.info("%s: the host's clock was set, and dates follow it", self.id)
