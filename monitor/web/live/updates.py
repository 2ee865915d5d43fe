"""Updates that all browsers on a view share.

A browser asks for what follows the last update that it saw, and is answered once there is one.
Nothing is queued for it, so a slow one only misses updates. Unlike a WebSocket, such a request
carries a login in every browser.
"""

import asyncio
import json
import logging
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from itertools import count
from typing import Any

from ....stream.messages import Payload
from .views import View

log = logging.getLogger(__name__)

_EVERY_S = 0.4
_KEPT_UPDATES = 32  # These fill one screen with waveform.
_IDLE_S = 5.0


class UpdateStream:
    """Works out a view's updates for as long as someone asks for them."""

    def __init__(self, view: View, header: Callable[[], Payload], numbers: Iterator[int]) -> None:
        self._view = view
        self._header = header
        self._numbers = numbers
        self._news: deque[tuple[int, str]] = deque(maxlen=_KEPT_UPDATES)
        self._state = ""
        self._asked = time.monotonic()
        self._updated = asyncio.Event()
        self.task = asyncio.create_task(self._keep_updating())

    async def after(self, seen: int) -> str | None:
        """The state and the news after update `seen` as JSON, or None if the stream has ended."""
        self._asked = time.monotonic()
        if not self._news or seen == self._news[-1][0]:
            await self._updated.wait()
        if self.task.done():
            return None
        latest = self._news[-1][0]
        news = ",".join(
            text for number, text in self._news if text and not number <= seen <= latest
        )
        return f'{{"update":{latest},"state":{self._state},"news":[{news}]}}'

    async def _keep_updating(self) -> None:
        fetching = None
        try:
            while (began := time.monotonic()) < self._asked + _IDLE_S:
                # Alerts go out on time even when the analysis thread is too busy for waveforms.
                fetching = fetching or asyncio.create_task(self._view.news())
                await asyncio.wait([fetching], timeout=_EVERY_S)
                news = []
                if fetching.done():
                    news, fetching = _outcome(fetching), None
                self._publish(news)
                await asyncio.sleep(began + _EVERY_S - time.monotonic())
        finally:
            self._updated.set()
            if fetching is not None:
                fetching.cancel()

    def _publish(self, news: list[Payload]) -> None:
        self._state = _json(self._header() | self._view.state())
        self._news.append((next(self._numbers), ",".join(map(_json, news))))
        self._updated.set()
        self._updated.clear()


class UpdateStreams:
    """At most one stream for each view. No two of their updates have the same number."""

    def __init__(self, first_number: int) -> None:
        self._numbers = count(first_number)
        self.running: dict[Hashable, UpdateStream] = {}

    def get(
        self, name: Hashable, make_view: Callable[[], View], header: Callable[[], Payload]
    ) -> UpdateStream:
        if name not in self.running or self.running[name].task.done():
            stream = self.running[name] = UpdateStream(make_view(), header, self._numbers)
            stream.task.add_done_callback(self._forget_ended)
        return self.running[name]

    def close(self) -> None:
        for stream in self.running.values():
            stream.task.cancel()

    def _forget_ended(self, _: object) -> None:
        self.running = {
            name: stream for name, stream in self.running.items() if not stream.task.done()
        }


def _outcome(fetching: asyncio.Task[list[Payload]]) -> list[Payload]:
    """A fault in a waveform must not cost the page its alerts."""
    if error := fetching.exception():
        log.error("The live page's waveforms failed: %r", error)
        return []
    return fetching.result()


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
