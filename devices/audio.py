"""The `audio` driver: a digital stethoscope that the computer sees as a sound input."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from ..stream.errors import PrecordiaError
from ..stream.events import Samples
from .driver import Driver, run_cleanup
from .settings import Name
from .sink import EventSink
from .timing.packets import CountedSamples

_RATE_HZ = 4000.0
_BLOCK_S = 0.1
# A virtual input delivers as fast as it is read, so reading is limited to this multiple of real
# time. No sound card's clock is this far off.
_MAX_SPEED = 1.025
# If the event loop falls further behind than this, PortAudio overruns and reports it.
_BLOCKS_AHEAD = 50
_FIRST_WITHIN_S = 10.0
_POLL_S = 0.02
_MME_NAME_LENGTH = 31  # Windows' oldest host API cuts every name to this many characters.

Result = TypeVar("Result")

_lock = threading.RLock()
_open_streams: set[Any] = set()


class _Block(NamedTuple):
    """Resampled sound, its arrival in stream time, and whether samples were lost before it."""

    samples: Samples
    arrival_s: float
    overrun: bool


class Audio(Driver):
    """Reads heart sounds from the input whose name contains `name`. Channels count from 1."""

    driver: str = "audio"
    name: Name
    channel: int = Field(default=1, ge=1)

    def check(self) -> None:
        portaudio()

    async def run(self, sink: EventSink) -> None:
        capture = _Capture(self, sink.now_s)
        counted = CountedSamples(("pcg",), _RATE_HZ)
        timeout_message = (
            f"the sound input {self.name!r} gives nothing: unplug it and plug it in again"
        )
        sink.watchdog.expect("pcg", _FIRST_WITHIN_S, timeout_message)
        try:
            while True:
                block = await capture.next_block()
                for packet in counted.packets(*block):
                    sink.add_packet(packet, block.arrival_s)
        finally:
            await run_cleanup(capture.stop())


class _Capture:
    """Reads and resamples in a daemon thread, because any call into PortAudio may block."""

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
            self._read()
        except Exception as error:
            self._send(error)

    def _read(self) -> None:
        import soxr

        with capturing(self._settings.name, self._settings.channel) as stream:
            resampler = soxr.ResampleStream(stream.samplerate, _RATE_HZ, 1)
            earliest_s = time.monotonic()
            while self._room.acquire() and not self._stopping:
                time.sleep(max(0.0, earliest_s - time.monotonic()))
                earliest_s += _BLOCK_S / _MAX_SPEED
                if (block := self._read_block(stream)) is None:
                    return
                sound, overrun = block
                if overrun:
                    resampler.clear()
                samples = resampler.resample_chunk(sound)
                # The output lags the input by the samples that the resampler still holds.
                arrival_s = self._now_s() - resampler.delay() / _RATE_HZ
                self._send(_Block(samples[np.newaxis], arrival_s, overrun))

    def _read_block(self, stream: Any) -> tuple[Samples, bool] | None:
        """Return a block and whether samples were lost before it, or None when told to stop.

        Only samples that are ready are read. A read that waits never returns if the input is
        unplugged. Its stream would stay open, and no input could be found again.
        """
        parts, overrun, wanted = [], False, round(_BLOCK_S * stream.samplerate)
        while wanted:
            if self._stopping:
                return None
            if ready := min(stream.read_available, wanted):
                sound, lost = stream.read(ready)
                parts.append(sound[:, -1])
                overrun, wanted = overrun or bool(lost), wanted - ready
            if wanted:
                time.sleep(_POLL_S)
        return np.concatenate(parts), overrun

    def _send(self, result: _Block | Exception) -> None:
        if not self._stopping:
            self._loop.call_soon_threadsafe(self._results.put_nowait, result)


class SoundInput(NamedTuple):
    """A capture device, as PortAudio describes it."""

    number: int
    name: str
    rate_hz: float
    channels: int


def portaudio() -> Any:
    """Load PortAudio and return the module `sounddevice`."""
    return _on_another_thread(_import_portaudio)


def sound_inputs() -> list[SoundInput]:
    """List each input once, although Windows shows it under several host APIs."""
    return _on_another_thread(_list_inputs)


def _on_another_thread(call: Callable[[], Result]) -> Result:
    """Keep PortAudio's start-up off the caller's thread.

    On Windows it makes its thread a single-threaded COM apartment, in which bleak refuses to scan.
    """
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


def _import_portaudio() -> Any:
    try:
        import sounddevice
    except OSError as error:
        raise PrecordiaError(
            "sound inputs need PortAudio: install it, as with `sudo apt install libportaudio2`"
        ) from error
    return sounddevice


def _list_inputs() -> list[SoundInput]:
    with _lock:
        library = _import_portaudio()
        if not _open_streams:
            # PortAudio finds new devices only on a restart, which would close any open stream.
            library._terminate()
            library._initialize()
        devices = [each for each in library.query_devices() if each["max_input_channels"]]
    found: dict[str, SoundInput] = {}
    for device in devices:
        names = _full_names(device, devices)
        if len(names) == 1:  # A cut name that fits several inputs is left to their other entries.
            name, channels = names.pop(), device["max_input_channels"]
            each = SoundInput(device["index"], name, device["default_samplerate"], channels)
            found.setdefault(name, each)
    return list(found.values())


def _full_names(device: dict[str, Any], devices: list[dict[str, Any]]) -> set[str]:
    """Return a device's name, or if MME may have cut it, the names that other host APIs give it."""
    name, names = device["name"], set()
    if len(name) == _MME_NAME_LENGTH:
        others = (each["name"] for each in devices if each["hostapi"] != device["hostapi"])
        names = {other.strip() for other in others if other.startswith(name)}
    return names or {name.strip()}


@contextmanager
def capturing(name: str, channel: int) -> Iterator[Any]:
    """Open a stream, at its native rate, from the input whose name is or contains `name`."""
    library, stream = portaudio(), None
    try:
        with _lock:
            number, full_name, rate_hz, channels = _find(name)
            if channel > channels:
                raise PrecordiaError(f"{full_name!r} has no channel {channel}: lower `channel`")
            stream = library.InputStream(
                rate_hz, device=number, channels=channel, dtype="float32", latency=0.25
            )
            _open_streams.add(stream)
        stream.start()
        yield stream
    except library.PortAudioError as error:
        raise PrecordiaError(
            f"the sound input {name!r} failed ({error}): check that it is plugged in, "
            "that no other program has it, and that microphones are allowed"
        ) from error
    finally:
        if stream is not None:
            with _lock:
                _open_streams.remove(stream)
                stream.close()


def _find(name: str) -> SoundInput:
    inputs, wanted = _list_inputs(), name.casefold()
    matches = [each for each in inputs if wanted == each.name.casefold()]
    matches = matches or [each for each in inputs if wanted in each.name.casefold()]
    if not matches:
        raise PrecordiaError(
            f"no sound input is called {name!r}: plug it in; `precordia scan` lists the inputs"
        )
    if len(matches) > 1:
        names = ", ".join(repr(each.name) for each in matches)
        raise PrecordiaError(f"several sound inputs fit {name!r} ({names}): give more of the name")
    return matches[0]
