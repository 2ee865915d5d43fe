"""One monitored patient, as the monitor's own process knows them."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from ...stream.errors import PrecordiaError
from ...stream.events import DeviceStatus
from ...stream.messages import Message
from ..alarms.engine import AlarmEngine
from ..alarms.rules import Condition
from ..analysis.analyzer import Checkpoint
from ..config.tables import PatientSettings
from ..history.collector import CollectorSettings
from ..history.records import HistoryEvent, event_id
from ..history.tallies import Tallies
from ..history.writing import HistoryWriter
from ..messages import MessageFactory
from ..storage.admissions import Admission
from ..storage.patient_files import PatientFiles
from .patient_state import PatientState
from .protocol import AnalysisResult, AnalysisStatus, SessionSetup
from .sensors import DeviceSetup, log_device_change

# Signal that is older than this would be analysed too late to pass as current.
_CATCH_UP_S = 6.0
_MOST_MARKS_A_MINUTE = 20
# A mark's id holds its time, so marks of the same moment are moved apart by this spacing.
_SAME_MOMENT_S, _MARK_SPACING_S = 0.1, 0.002


class Patient:
    """Keeps what a patient's session reports, and all that another worker needs to take it over.

    Stream time begins at `started`, on the monotonic clock.
    """

    def __init__(
        self,
        settings: PatientSettings,
        admission: Admission,
        files: PatientFiles,
        checkpoint: Checkpoint,
        started: float,
        history: HistoryWriter,
        collecting: CollectorSettings,
    ) -> None:
        self.id = settings.id
        self.admission = admission
        self.files = files
        files.describe(admission.number, settings.alarms)
        self.history = history
        self.settings = settings
        self.state = PatientState(checkpoint.alerts)
        self.tallies = Tallies()
        self._has_new_totals, self._published_standby = False, self.in_standby
        self.acknowledged_by: dict[str, str] = {}  # for each standing alert's id
        self._started = started
        self._collecting = collecting
        self._marked = deque[float](maxlen=_MOST_MARKS_A_MINUTE)
        self._last_mark_at = 0.0
        self._reached_s = 0.0
        self._devices = {name: DeviceSetup(d) for name, d in settings.named_devices().items()}
        self.status = AnalysisStatus(
            checkpoint,
            datetime.now(UTC) - timedelta(seconds=self._age_s()),
            {name: DeviceStatus(0, name, connected=False) for name in self._devices},
        )

    @property
    def name(self) -> str:
        return self.settings.name or self.id

    @property
    def in_standby(self) -> bool:
        return self.admission.standby_until is not None

    def configure(self, settings: PatientSettings) -> None:
        """Take new settings. A device that has changed starts its own time from now."""
        self.settings, before = settings, self._devices
        self.files.describe(self.admission.number, settings.alarms)
        self._devices = {
            name: before[name]
            if name in before and before[name].driver == driver
            else DeviceSetup(driver, self._present_s(), self._age_s())
            for name, driver in settings.named_devices().items()
        }

    def setup(self) -> SessionSetup:
        """The patient's settings for their worker."""
        return SessionSetup(
            self.id,
            self.settings.alarms,
            self._devices,
            self.in_standby,
            self.files.records,
            self.status.checkpoint,
            self._age_s(),
            self._reached_s,
            self._collecting,
        )

    def prepare_takeover(self) -> None:
        """Move the checkpoint on, so that a new worker analyses and records nothing twice.

        A replay or a simulator catches up on a short outage, and so loses nothing.
        """
        self._reached_s = max(self._reached_s, self._present_s() - _CATCH_UP_S)
        if self.settings.is_at_gateway:  # Its receiver counts time from its first packet.
            self._reached_s = math.ceil(self._reached_s)
            self._devices = {
                name: DeviceSetup(device.driver, self._reached_s, self._age_s())
                for name, device in self._devices.items()
            }
        now_s = max(self.status.checkpoint.now_s, math.floor(self._reached_s))
        self._change_checkpoint(now_s=float(now_s), devices=())

    def mark(self, note: str, user: str) -> HistoryEvent:
        """Store a mark of this moment, with the rate and the rhythm."""
        now, vitals = time.monotonic(), self.state.vitals
        if len(self._marked) == _MOST_MARKS_A_MINUTE and now - self._marked[0] < 60:
            raise PrecordiaError(f"mark: a patient can have {_MOST_MARKS_A_MINUTE} in a minute")
        self._marked.append(now)
        # A fast replay is ahead of the clock.
        at = max(time.time(), self.status.started_at.timestamp() + self._reached_s)
        if abs(at - self._last_mark_at) < _SAME_MOMENT_S:
            at = max(at, self._last_mark_at + _MARK_SPACING_S)
        self._last_mark_at = at
        irregular = {True: "irregular", False: "regular"}.get(vitals.get("irregular_rhythm", ""))
        event = HistoryEvent(
            event_id(self.id, "mark", at),
            kind="mark",
            category="mark",
            priority="medium",
            began_at=at,
            ended_at=at,
            message=note,
            value=vitals.get("heart_rate_bpm"),
            source=user,
            rhythm=vitals.get("rhythm", irregular),
        )
        self.history.store([event])
        self.tallies.add_mark()
        self._has_new_totals = True
        return event

    def take_totals(self) -> Message | None:
        """The `totals` message, if anything in it has changed since the last."""
        if not self._has_new_totals and self._published_standby == self.in_standby:
            return None
        self._has_new_totals, self._published_standby = False, self.in_standby
        return MessageFactory(self.id, self.status.started_at).message(
            "totals", self.status.checkpoint.now_s, standby=self.in_standby, **self.tallies.values()
        )

    def note_acknowledgement(self, alert_id: str, user: str) -> None:
        standing = self.acknowledged_by.items()
        self.acknowledged_by = {id_: who for id_, who in standing if id_ in self.state.alerts}
        self.acknowledged_by.setdefault(alert_id, user)
        self.history.acknowledge(alert_id, user, time.time())

    def forget_baseline(self) -> None:
        self._change_checkpoint(baseline=None)

    def accept(self, result: AnalysisResult) -> None:
        """Take in one round's result."""
        self._reached_s = max(self._reached_s, result.reached_s)
        if status := result.status:
            if status.devices != self.status.devices:
                for name, device in status.devices.items():
                    log_device_change(self.id, self.status.devices.get(name), device)
            self.status = status
        if result.history:
            self.history.store(result.history)
            self._has_new_totals |= self.tallies.add(result.history)
        if self.files.records:
            self.files.record(result.recorded, result.messages, self.status.started_at)
        for message in result.messages:
            # What a gateway has held back is no longer current.
            if "late" not in message.payload or message.subject in ("beats", "alerts"):
                self.state.add(message)

    def alarm_without_worker(self, cause: Condition, acknowledged: Sequence[str]) -> list[Message]:
        """Stand in for a lost worker: raise `cause`, and carry out acknowledgements and standby."""
        alarms = AlarmEngine(MessageFactory(self.id, self.status.started_at), latching=True)
        now_s = self._present_s()
        alarms.restore(self.status.checkpoint.alerts, now_s)
        messages = alarms.configure(self.settings.alarms.policy, self.in_standby, now_s)
        messages += alarms.raise_now(cause, now_s)
        for alert_id in acknowledged:
            messages += alarms.acknowledge(alert_id, now_s)
        self._change_checkpoint(alerts=alarms.snapshot())
        events = [HistoryEvent.of_alert(message.payload) for message in messages]
        self.accept(AnalysisResult(messages, history=events))
        return messages

    def _age_s(self) -> float:
        return time.monotonic() - self._started

    def _present_s(self) -> float:
        """The stream time now. A fast replay is ahead of the clock, and a gateway has its own."""
        age_s = self._age_s()
        is_self_timed = self.settings.is_at_gateway or self._reached_s > age_s + 1
        return math.ceil(self._reached_s) + 1 if is_self_timed else max(0.0, age_s)

    def _change_checkpoint(self, **changes: object) -> None:
        self.status = self.status._replace(checkpoint=replace(self.status.checkpoint, **changes))
