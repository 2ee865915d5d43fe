"""One monitored patient."""

import logging
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from ...devices.gateway.driver import Mqtt
from ...models import Model
from ...stream.events import Event
from ...stream.intervals.change import ChangeWatch
from ..alarms.rules import Condition
from ..analysis.analyzer import Analyzer
from ..config.tables import Config, PatientSettings
from ..messages import Message
from ..mqtt.client import ClientFactory
from ..storage.archive import Archive
from .chart import Chart
from .sensors import Sensors

log = logging.getLogger(__name__)

_LOG_FAULTS_EVERY_S = 60
_CLOCK_STEP_S = 1.0
_GATEWAY_SILENT_S = 4.0
_LATE_S = 8.0
_CUT_OFF = Condition("No current data from the gateway")


class Patient:
    """Only the ward's worker thread may change `analyzer` or read its buffers.

    Stream time begins at `started`, on the monotonic clock.
    """

    def __init__(
        self,
        settings: PatientSettings,
        config: Config,
        models: Sequence[Model],
        clients: ClientFactory,
        started: float,
    ) -> None:
        self.id = settings.id
        self.name = settings.name or settings.id
        drivers = settings.named_devices()
        self._gateway = None
        if isinstance(only := settings.devices[0], Mqtt):
            self._gateway = drivers["mqtt"] = only.bound(self.id, clients.new)
        self.sensors = Sensors(self.id, drivers, started)
        self.inbox, self.supervisors = self.sensors.inbox, self.sensors.supervisors
        self.devices = self.sensors.states
        self._cut_off = False
        self.chart = Chart()
        self.faults = 0
        self.troubles: dict[str, Condition] = {}  # the monitor's own
        self.archive = Archive(config.storage, self.id, len(config.patients))
        self.analyzer = Analyzer(
            self.id,
            models=models,
            limits=settings.alarms,
            settings=config.analysis,
            started_at=self.started_at(),
            latching=True,
        )
        self.analyzer.change = ChangeWatch(self.archive.baseline)
        self.analyzer.screenings.deferred = True
        self._fault_logged = -float("inf")

    def now_s(self) -> float:
        return self.sensors.now_s() + (self._gateway.lead_s if self._gateway else 0)

    def started_at(self) -> datetime:
        """Stream time 0 by the host's calendar clock as it stands now, which may have been set."""
        return datetime.now(UTC) - timedelta(seconds=self.now_s())

    def note_silence(self, now: float) -> None:
        """Silence moves time on, except at a gateway: what it holds back is still to come."""
        inbox = self.inbox
        if self._gateway is None:
            inbox.note_silence(now)
            return
        cut_off = now - inbox.heard > _GATEWAY_SILENT_S or self.now_s() - inbox.heard_s > _LATE_S
        self._cut_off = cut_off
        if cut_off and "no_data" not in self.chart.alerts:
            inbox.nudge(now)

    def marked(self, message: Message) -> Message:
        """The message, with `late` if it was held back at a gateway."""
        payload = message.payload
        if self._gateway is None or payload.get("kind") == "no_data":
            return message
        is_late = payload["offset_s"] < self.now_s() - _LATE_S
        return Message(message.topic, payload | {"late": True}) if is_late else message

    def analyse(self, events: Sequence[Event]) -> list[Message]:
        """A fault here costs this patient a few seconds, and no other patient anything."""
        analyzer, started_at = self.analyzer, self.started_at()
        if abs((started_at - analyzer.letterhead.started_at).total_seconds()) > _CLOCK_STEP_S:
            analyzer.letterhead.started_at = started_at
            if self._gateway is None:
                log.info("%s: the host's clock was set, and dates follow it", self.id)
        analyzer.outside_conditions = self.troubles | (
            {"no_data": _CUT_OFF} if self._cut_off else {}
        )
        messages = []
        for event in events:
            try:
                messages += self.analyzer.push(event)
            except Exception:
                self.faults += 1
                if time.monotonic() - self._fault_logged > _LOG_FAULTS_EVERY_S:
                    self._fault_logged = time.monotonic()
                    log.exception("%s: the analysis failed and starts again", self.id)
                messages += self.analyzer.recover()
        if self._cut_off:
            messages += analyzer.alarms.interrupt(analyzer.inputs.signals.now_s, _CUT_OFF.message)
        if self._gateway is None or self.inbox.heard_s:  # until then its start is not known
            self.archive.queue(events, messages, started_at)
        return messages
