"""One patient's devices, running."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import aclosing

from ...devices.driver import Driver
from ...devices.supervisor import Supervisor
from ...stream.events import DeviceStatus
from ..tasks import Job
from .inbox import Inbox

log = logging.getLogger(__name__)


class Sensors:
    """Their stream time begins at `started`, on the monotonic clock."""

    def __init__(self, patient: str, drivers: Mapping[str, Driver], started: float) -> None:
        self.patient = patient
        self.inbox = Inbox(started)
        self.supervisors = {
            name: Supervisor(driver, name, self.now_s) for name, driver in drivers.items()
        }
        self.states = {name: DeviceStatus(0, name, connected=False) for name in drivers}
        self._started = started

    def now_s(self) -> float:
        return time.monotonic() - self._started

    def listeners(self) -> list[Job]:
        """A job for each device, which queues its events until it ends."""
        return [self._listen(name) for name in self.supervisors]

    async def _listen(self, device: str) -> None:
        await asyncio.sleep(-self.now_s())
        async with aclosing(self.supervisors[device].events()) as events:
            async for event in events:
                if isinstance(event, DeviceStatus):
                    self._note(event)
                await self.inbox.put(event)
        log.info("%s: %s has ended", self.patient, device)

    def _note(self, status: DeviceStatus) -> None:
        before, self.states[status.device] = self.states.get(status.device), status
        if before is None or (before.connected, before.detail) != (status.connected, status.detail):
            state = "is connected" if status.connected else "is not connected"
            detail = status.detail and f": {status.detail}"
            log.info("%s: %s %s%s", self.patient, status.device, state, detail)
