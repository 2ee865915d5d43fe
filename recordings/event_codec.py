"""What the two binary encodings of events share: stored segments and gateway packets.

A checksum shows that bytes arrived as they were written, but not that the writer was correct, so
every decoded event is also checked against what a device can deliver.
"""

import struct
from typing import Any

import numpy as np

from ..stream.errors import PrecordiaError
from ..stream.events import UNITS, DeviceStatus, Frame, Samples

_MAX_TIME_S = 1e9
_MIN_RATE_HZ, _MAX_RATE_HZ = 1, 384_000
_MAX_INTERVAL_S = 100
_MAX_SAMPLE = 1e12


class MalformedData(PrecordiaError):
    """Bytes that do not decode to valid events. The message gives the reason."""


def require(condition: object, reason: str) -> None:
    """Raise `MalformedData` with the reason unless the condition holds."""
    if not condition:
        raise MalformedData(reason)


class ByteReader:
    """Reads fields one after another. Reading past the end raises `MalformedData`."""

    def __init__(self, data: bytes | memoryview) -> None:
        self.remaining = memoryview(data)

    def take(self, count: int) -> bytes:
        require(count <= len(self.remaining), "it is cut short")
        taken, self.remaining = self.remaining[:count], self.remaining[count:]
        return bytes(taken)

    def fields(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack(self.take(layout.size))


def encode_text(text: str) -> bytes:
    return text.encode(errors="replace")


def encode_samples(frame: Frame) -> bytes:
    """Return a frame's samples as little-endian float32, one channel after another."""
    return frame.samples.astype("<f4", copy=False).tobytes()


def decode_frame(
    channels: tuple[str, ...], rate_hz: float, start_s: float, data: bytes, clock: str
) -> Frame:
    """Build a frame from the output of `encode_samples`, refusing one that no device can send."""
    require(0 < len(channels) == len(UNITS.keys() & channels), "its channels are unknown")
    samples = with_gaps(np.frombuffer(data, "<f4").reshape(len(channels), -1))
    if "rr" in channels:
        require(rate_hz == 0 and len(channels) == 1, "its rate is impossible")
        require(
            ((samples >= 0) & (samples < _MAX_INTERVAL_S)).all(), "its intervals are impossible"
        )
    else:
        require(_MIN_RATE_HZ <= rate_hz <= _MAX_RATE_HZ, "its rate is impossible")
    return Frame(channels, rate_hz, checked_time(start_s), samples, clock)


def decode_status(fields: dict[str, Any]) -> DeviceStatus:
    """Build a status from decoded JSON, in which any field can have any type."""
    checked_time(fields["time_s"])
    battery = fields.get("battery_ratio")
    require(
        type(fields["device"]) is type(fields.get("detail", "")) is str
        and isinstance(fields["connected"], bool)
        and isinstance(fields.get("skin_contact"), bool | None)
        and (battery is None or 0 <= battery <= 1),
        "its device's state is impossible",
    )
    return DeviceStatus(**fields)


def checked_time(time_s: float) -> float:
    """Return a decoded stream time, refusing NaN and times beyond about 30 years."""
    require(abs(time_s) < _MAX_TIME_S, "its time is impossible")
    return time_s


def with_gaps(samples: Samples) -> Samples:
    """Return a copy with NaN in place of values too large for any sensor to have measured."""
    return np.where(np.abs(samples) <= _MAX_SAMPLE, samples, np.nan)
