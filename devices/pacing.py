"""Sources that keep their own time, and are paced to look like a live device."""

import asyncio
from collections.abc import Iterable
from typing import Annotated

from pydantic import Field

from ..stream.events import Event
from .sink import EventSink, due_s

Speed = Annotated[float, Field(ge=0.01, le=1e6)]


def frame_length_s(speed: float) -> float:
    """As long as a sensor's packets; longer when fast, to keep their number down."""
    return 0.2 if speed < 5 else 1.0


class Pacer:
    """Sends each event when it is due. Every deadline counts from one origin, so none drifts."""

    def __init__(self, sink: EventSink, speed: float) -> None:
        self._sink = sink
        self._speed = speed
        self._clock_s = asyncio.get_running_loop().time
        self._origin_s = self._clock_s() - max(sink.now_s(), sink.played_s or 0.0) / speed
        sink.use_source_time()

    async def play(self, events: Iterable[Event]) -> None:
        for event in events:
            wait_s = self._origin_s + due_s(event) / self._speed - self._clock_s()
            if wait_s > 0:
                await asyncio.sleep(wait_s)
            await self._sink.play(event)
