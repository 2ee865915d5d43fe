"""The computer's sound inputs, through PortAudio."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ...stream.errors import PrecordiaError

_lock = threading.RLock()
_open_streams: set[Any] = set()


class SoundInput(NamedTuple):
    number: int
    name: str
    rate_hz: float
    channels: int


def portaudio() -> Any:
    try:
        import sounddevice
    except OSError as error:
        raise PrecordiaError(
            "sound inputs need PortAudio: install it, as with `sudo apt install libportaudio2`"
        ) from error
    return sounddevice


def sound_inputs() -> list[SoundInput]:
    """Each input once, though Windows lists it under several of its interfaces."""
    with _lock:
        library = portaudio()
        if not _open_streams:
            # PortAudio lists devices only as it starts, and starting again closes every stream.
            library._terminate()
            library._initialize()
        found: dict[str, SoundInput] = {}
        for device in library.query_devices():
            name, channels = device["name"].strip(), device["max_input_channels"]
            if channels:
                each = SoundInput(device["index"], name, device["default_samplerate"], channels)
                found.setdefault(name, each)
        return list(found.values())


@contextmanager
def capturing(name: str, channel: int) -> Iterator[Any]:
    """A running stream from the input whose name is or contains `name`, at the input's own rate."""
    with _lock:
        source = _find(name)
        if channel > source.channels:
            raise PrecordiaError(f"{source.name!r} has no channel {channel}: lower `channel`")
        stream = portaudio().InputStream(
            source.rate_hz,
            device=source.number,
            channels=channel,
            dtype="float32",
            latency=0.25,
        )
        _open_streams.add(stream)
    try:
        stream.start()
        yield stream
    finally:
        with _lock:
            _open_streams.remove(stream)
            stream.close()


def _find(name: str) -> SoundInput:
    inputs, wanted = sound_inputs(), name.casefold()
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
