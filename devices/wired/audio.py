"""The `audio` driver: a stethoscope that is a sound input."""

import asyncio
import threading
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from ...stream.errors import PrecordiaError
from ...stream.events import Samples
from ..driver import Driver, tidy_up
from ..feed import Feed
from ..settings import Name
from ..timing.counted import CountedSamples
from .sound_inputs import capturing, portaudio

_RATE_HZ = 4000.0
_BLOCK_S = 0.1
_FASTEST = 1.025  # no sound card drifts this far, but a virtual input has no pace at all
_BLOCKS_AHEAD = 50  # of a busy event loop; beyond that PortAudio overruns, and says so
_FIRST_WITHIN_S = 10.0


class _Block(NamedTuple):
    samples: Samples
    arrival_s: float
    overrun: bool


class Audio(Driver):
    driver: Literal["audio"] = "audio"
    name: Name
    channel: int = Field(default=1, ge=1)

    def check(self) -> None:
        portaudio()

    async def run(self, feed: Feed) -> None:
        capture = _Capture(self, feed.now_s)
        counted = CountedSamples(("pcg",), _RATE_HZ)
        silent = f"the sound input {self.name!r} gives nothing: unplug it and plug it in again"
        feed.watchdog.expect("pcg", _FIRST_WITHIN_S, silent)
        try:
            while True:
                block = await capture.next_block()
                for packet in counted.packets(*block):
                    feed.packet(packet, block.arrival_s)
        finally:
            await tidy_up(capture.stop())


class _Capture:
    """Reads and resamples in a daemon thread, because a read can hang when the input is pulled."""

    def __init__(self, settings: Audio, now_s: Callable[[], float]) -> None:
        self._settings = settings
        self._now_s = now_s
        self._loop = asyncio.get_running_loop()
        self._results: asyncio.Queue[_Block | Exception] = asyncio.Queue()
        self._room = threading.Semaphore(_BLOCKS_AHEAD)
        self._stopping = False
        self._thread = threading.Thread(target=self._work, name="sound input", daemon=True)
        self._thread.start()

    async def next_block(self) -> _Block:
        result = await self._results.get()
        if isinstance(result, Exception):
            raise result
        self._room.release()
        return result

    async def stop(self) -> None:
        self._stopping = True
        self._room.release()
        await asyncio.to_thread(self._thread.join, 1.5)

    def _work(self) -> None:
        try:
            try:
                self._read()
            except portaudio().PortAudioError as error:
                raise PrecordiaError(
                    f"the sound input {self._settings.name!r} failed ({error}): check that it is "
                    "plugged in, that no other program has it, and that microphones are allowed"
                ) from error
        except Exception as error:
            self._send(error)

    def _read(self) -> None:
        import soxr

        with capturing(self._settings.name, self._settings.channel) as stream:
            resampler = soxr.ResampleStream(stream.samplerate, _RATE_HZ, 1)
            earliest_s = time.monotonic()
            while self._room.acquire() and not self._stopping:
                time.sleep(max(0.0, earliest_s - time.monotonic()))
                earliest_s += _BLOCK_S / _FASTEST
                sound, overrun = stream.read(round(_BLOCK_S * stream.samplerate))
                if overrun:
                    resampler.clear()
                samples = resampler.resample_chunk(np.ascontiguousarray(sound[:, -1]))
                # What the resampler still holds is newer than what it gave out.
                arrival_s = self._now_s() - resampler.delay() / _RATE_HZ
                self._send(_Block(samples[np.newaxis], arrival_s, bool(overrun)))

    def _send(self, result: _Block | Exception) -> None:
        if not self._stopping:
            self._loop.call_soon_threadsafe(self._results.put_nowait, result)
