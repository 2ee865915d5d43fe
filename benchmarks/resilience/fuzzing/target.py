"""What every fuzz target uses: its type, the permitted errors and the checks on events."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from precordia.devices.binary import CorruptPacket
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import UNITS, DeviceStatus, Event, Frame

BREAK = b"\xfe\xed\xfe"  # This separates the packets, reads or records of one input.


class Target(NamedTuple):
    """A function that parses untrusted bytes, and a function that makes valid inputs for it."""

    parse: Callable[[bytes], object]
    seeds: Callable[[], Iterable[bytes]]


def refusable() -> suppress:
    """Return a context that ignores the errors with which a parser may refuse its input."""
    return suppress(PrecordiaError, CorruptPacket)


def check(event: Event) -> None:
    if isinstance(event, Frame):
        assert set(event.channels) <= UNITS.keys(), "a channel is unknown"
        assert len(set(event.channels)) == len(event.channels), "a channel is there twice"
        assert "rr" not in event.channels or len(event.channels) == 1, "rr is not alone"
        assert not np.isinf(event.samples).any(), "a sample is infinite"
        assert -math.inf < event.start_s <= event.end_s < math.inf, "a frame has no time"
        return
    assert math.isfinite(event.time_s), "an event has no time"
    if isinstance(event, DeviceStatus):
        assert isinstance(event.device, str) and isinstance(event.detail, str), "a name is no text"
        assert 0 <= (event.battery_ratio or 0) <= 1, "a charge is impossible"


def saved(name: str, data: bytes) -> Path:
    Path(name).write_bytes(data)
    return Path(name)


def wave(count: int, size: float = 1000) -> np.ndarray:
    return size * np.sin(np.arange(count) / 3)
