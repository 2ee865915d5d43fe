"""One monitored patient."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import aclosing
from datetime import UTC, datetime, timedelta

from ...devices.supervisor import Supervisor
from ...models import Model
from ...stream.events import DeviceStatus, Event
from ...stream.intervals.change import ChangeWatch
from ..analysis.analyzer import Analyzer
from ..config.tables import Config, PatientSettings
from ..messages import Message
from ..storage.archive import Archive
from .chart import Chart
from .inbox import Inbox

log = logging.getLogger(__name__)

_LOG_FAULTS_EVERY_S = 60


class Patient:
    """Only the ward's worker thread may change `analyzer` or read its buffers.

    Stream time begins at `started`, on the monotonic clock.
    """

    def __init__(
        self, settings: PatientSettings, config: Config, models: Sequence[Model], started: float
    ) -> None:
        self.id = settings.id
        self.name = settings.name or settings.id
        self.started = started
        self.inbox = Inbox(started)
        self.chart = Chart()
        self.faults = 0
        self.archive = Archive(config.storage, self.id, len(config.patients), self.started_at())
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
        self.supervisors = {
            name: Supervisor(device, name, lambda: time.monotonic() - started)
            for name, device in settings.named_devices().items()
        }
        self.devices = {name: DeviceStatus(0, name, connected=False) for name in self.supervisors}
        self._fault_logged = -float("inf")

    def started_at(self) -> datetime:
        """Stream time 0 by the host's calendar clock as it stands now, which may have been set."""
        return datetime.now(UTC) - timedelta(seconds=time.monotonic() - self.started)

    async def listen(self, device: str) -> None:
        """Queue a device's events until it ends."""
        await asyncio.sleep(self.started - time.monotonic())
        async with aclosing(self.supervisors[device].events()) as events:
            async for event in events:
                if isinstance(event, DeviceStatus):
                    self._note(event)
                await self.inbox.put(event)
        log.info("%s: %s has ended", self.id, device)

    def analyse(self, events: Sequence[Event]) -> list[Message]:
        """A fault here costs this patient a few seconds, and no other patient anything."""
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
        self.archive.queue(events, messages)
        return messages

    def _note(self, status: DeviceStatus) -> None:
        before, self.devices[status.device] = self.devices.get(status.device), status
        if before is None or (before.connected, before.detail) != (status.connected, status.detail):
            state = "is connected" if status.connected else "is not connected"
            detail = status.detail and f": {status.detail}"
            log.info("%s: %s %s%s", self.id, status.device, state, detail)
