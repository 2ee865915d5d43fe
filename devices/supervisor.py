"""Keeps one device connected."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncGenerator, Callable

from ..stream.errors import PrecordiaError
from ..stream.events import Event
from .binary import CorruptPacket
from .driver import Driver, SensorUnreachable, run_cleanup
from .sink import EventSink

log = logging.getLogger(__name__)

_EXPECTED_ERRORS = (PrecordiaError, OSError, CorruptPacket)
_BACK_OFF_S = (0.5, 1.0, 2.0, 4.0, 8.0, 15.0)
_STABLE_S = 20.0  # The back-off starts again after a connection that streamed this long.
# Advice is added after this many failures in a row, or this many drops in `_DROPS_WITHIN_S`.
_FAULTS_BEFORE_ADVICE = 3
_DROPS_WITHIN_S = 600.0


class Supervisor:
    """Runs a driver, and restarts it with exponential back-off after every fault.

    `name` distinguishes the device from the patient's others. `now_s` returns the stream time.
    """

    def __init__(
        self, settings: Driver, name: str, now_s: Callable[[], float], resume_s: float = 0
    ) -> None:
        self._driver = settings
        self._sink = EventSink(name, now_s, resume_s)
        self.counters = self._sink.counters
        self._failures = 0
        self._drops_s: deque[float] = deque(maxlen=_FAULTS_BEFORE_ADVICE)

    async def events(self) -> AsyncGenerator[Event, None]:
        """Yield the device's events. A fault is reported as a `DeviceStatus`, and is never raised.

        Iterate under `contextlib.aclosing`, because closing the generator stops the device.
        """
        task = asyncio.create_task(self._keep_running(), name=f"supervise {self._sink.name}")
        try:
            while (event := await self._sink.take()) is not None:
                yield event
        finally:
            self._sink.end()
            task.cancel()
            await asyncio.wait([task])

    async def _keep_running(self) -> None:
        while (error := await self._one_connection()) is not None:
            since_s = self._sink.streaming_since_s
            if since_s is not None:
                self._drops_s.append(self._sink.now_s())
                if self._drops_s[-1] - since_s >= _STABLE_S:
                    self._failures = 0
            self._failures += 1
            self._report_fault(error, dropped=since_s is not None)
            await asyncio.sleep(_BACK_OFF_S[min(self._failures, len(_BACK_OFF_S)) - 1])
        self._sink.end()

    async def _one_connection(self) -> BaseException | None:
        task = asyncio.create_task(self._driver.run(self._sink), name=f"read {self._sink.name}")
        try:
            return await self._sink.watchdog.watch(task)
        finally:
            # Cancel only once, so that the driver's cleanup can stop the device's streams.
            task.cancel()
            await run_cleanup(task, within_s=15)

    def _report_fault(self, error: BaseException, dropped: bool) -> None:
        detail = " ".join(_describe(error).split())
        drops_s = self._drops_s
        if (
            dropped
            and len(drops_s) == _FAULTS_BEFORE_ADVICE
            and drops_s[-1] - drops_s[0] < _DROPS_WITHIN_S
        ):
            detail += f". The link keeps dropping: {self._driver.advice_on_drops}"
        elif isinstance(error, SensorUnreachable) and self._failures >= _FAULTS_BEFORE_ADVICE:
            detail += f". {error.advice_if_repeated}"
        if not isinstance(error, _EXPECTED_ERRORS) and detail != self._sink.status.detail:
            log.error("the driver of %s failed", self._sink.name, exc_info=error)
        self._sink.disconnect(detail)


def _describe(error: BaseException) -> str:
    if isinstance(error, CorruptPacket):
        return f"the device's answer makes no sense ({error}): check `driver`"
    return str(error) if isinstance(error, _EXPECTED_ERRORS) else f"the driver failed: {error!r}"
