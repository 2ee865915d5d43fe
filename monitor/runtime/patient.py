"""One monitored patient, as the event loop knows them."""

import logging
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from ...devices.gateway.driver import Mqtt
from ...stream.messages import Message, Payload
from ..alarms.machine import Alarms
from ..alarms.rules import Condition
from ..config.tables import Config, PatientSettings
from ..messages import MessageFactory
from ..mqtt.client import ClientFactory
from ..storage.archive import Archive
from .bedside import Findings, Handover, Orders, Readings
from .chart import Chart
from .sensors import Sensors

log = logging.getLogger(__name__)

_CLOCK_STEP_S = 1.0
_GATEWAY_SILENT_S = 4.0
_LATE_S = 8.0
_CUT_OFF = Condition("No current data from the gateway")


class Patient:
    """Turns device events into orders for a `Bedside`, and keeps what comes back.

    Stream time begins at `started`, on the monotonic clock. `standing` holds the latest payload
    of each alert that an earlier run left uncleared.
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
        self.sensors = Sensors(self.id, drivers, started)
        self.chart = Chart()
        self.archive = Archive(config.storage, self.id, len(config.patients))
        self.started_at = self._calendar_start()
        alarms = Alarms(MessageFactory(self.id, self.started_at), latching=True)
        self.readings = Readings(alarms, self.archive.baseline)
        self._analysis = config.analysis
        self._acknowledged: list[str] = []
        self._resets_baseline = self._cut_off = False

    def acknowledge(self, alert_id: str) -> bool:
        """Acknowledge an alert in the next round. Returns whether it is open."""
        is_open = any(alert["id"] == alert_id for alert in self.chart.alerts.values())
        if is_open and alert_id not in self._acknowledged:
            self._acknowledged.append(alert_id)
        return is_open

    def reset_baseline(self) -> None:
        self._resets_baseline, self.readings = True, self.readings._replace(baseline=None)

    def note_silence(self, now: float) -> None:
        """Silence moves time on, except at a gateway: what it holds back is still to come."""
        inbox = self.sensors.inbox
        if self._gateway is None:
            inbox.note_silence(now)
        else:
            is_silent = now - inbox.heard > _GATEWAY_SILENT_S
            # It ends only once the analysis, too, has caught up.
            reached_s = self.readings.now_s if self._cut_off else inbox.heard_s
            self._cut_off = is_silent or self._now_s() - reached_s > _LATE_S

    @property
    def has_orders(self) -> bool:
        is_unannounced = self._cut_off and "no_data" not in self.chart.alerts
        return bool(len(self.sensors.inbox) or self._acknowledged or is_unannounced)

    def orders(self, troubles: Mapping[str, Condition]) -> Orders:
        self._follow_calendar()
        if failure := self.archive.failure:
            troubles = {**troubles, "storage_failed": Condition(failure)}
        if self._cut_off:
            troubles = {**troubles, "no_data": _CUT_OFF}
        events = self.sensors.inbox.take()
        orders = Orders(
            events, self._acknowledged, self.started_at, troubles, self._resets_baseline
        )
        self._acknowledged, self._resets_baseline = [], False
        return orders

    def record(self, orders: Orders, findings: Findings) -> None:
        if readings := findings.readings:
            self.readings = readings._replace(baseline=None) if self._resets_baseline else readings
        if self._gateway is None or self.sensors.inbox.heard_s:  # until then its start is unknown
            self.archive.queue(orders.events, findings.messages, self.started_at)

    def file(self, message: Message) -> Message:
        """Put a message on the chart, unless a gateway held it back; that is marked `late`."""
        payload = message.payload
        is_late = self._gateway is not None and payload["offset_s"] < self._now_s() - _LATE_S
        if is_late and payload.get("kind") != "no_data":
            message = Message(message.topic, payload | {"late": True})
        if not is_late or message.subject in ("beats", "alerts"):
            self.chart.add(message)
        return message

    def handover(self, now_s: float) -> Handover:
        alarms, baseline = self.readings.alarms, self.readings.baseline
        devices = [state for state in self.sensors.states.values() if now_s]
        return Handover(self.limits, self._analysis, alarms, baseline, devices, now_s)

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
