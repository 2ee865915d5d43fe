"""The Polar Measurement Data (PMD) protocol: commands, answers and data frames."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...stream.events import Samples
from ..binary import CorruptPacket, byte_weights, sign_extended, unpack

CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

ECG, ACC, GYRO = 0, 2, 5
LIST_SETTINGS, START, STOP = 1, 2, 3
_TYPE_BITS = 0x3F
_ANSWER, _STOPPED, _FEATURES = 0xF0, 0x01, 0x0F
_HEADER = struct.Struct("<BQB")
# No Bluetooth attribute is longer. The limit matters because two bytes of deltas can expand to
# 255 samples.
_MAX_NOTIFICATION_BYTES = 512
_MILLI_G = 9.80665e-3
_COMPRESSED = 0x80  # This bit of a frame's layout marks delta compression.

# The settings in the order of their ids, each with the struct format of one value.
_SETTINGS = {
    "sample_rate": "H",
    "resolution": "H",
    "range": "H",
    "range_milli": "I",
    "channels": "B",
    "factor": "f",
    "security": "16s",
}

# The control point's status codes, from 0 upwards.
STATUSES = (
    *("success", "unknown command", "unknown measurement", "not supported", "bad length"),
    *("bad parameter", "already in that state", "bad resolution", "bad sample rate", "bad range"),
    "mtu too small: use an adapter of Bluetooth 4.2 or later",
    *("bad channel count", "wrong state", "on the charger", "storage full"),
)
ALREADY_IN_THAT_STATE, MTU_TOO_SMALL = 6, 10


class Answer(NamedTuple):
    """The control point's answer to a command."""

    opcode: int
    type: int
    status: int
    more: bool  # If true, another answer follows, and its `body` continues this one.
    body: bytes


class SampleFrame(NamedTuple):
    """One data notification: raw counts shaped (sample, axis), and the time of the last sample."""

    type: int
    timestamp_ns: int
    layout: int
    counts: NDArray[np.int64] | Samples

    def in_units(self, factor: float = 1.0) -> Samples:
        """Return (axis, sample) in mV, m/s² or deg/s.

        `factor` applies only to compressed frames.
        """
        unit = _LAYOUTS[self.type, self.layout].unit * (
            factor if self.layout & _COMPRESSED else 1.0
        )
        with np.errstate(over="ignore", invalid="ignore"):
            samples = (self.counts.T * unit).astype(np.float32, order="C")
        if not np.isfinite(samples).all():
            raise CorruptPacket("a sample is not a number")
        return samples


class _SampleFormat(NamedTuple):
    axes: int
    value_bytes: int
    unit: float  # This is the size of one count, in the channel's unit.


# The key is a frame's measurement type and layout.
_LAYOUTS = {
    (ECG, 0x00): _SampleFormat(1, 3, 1e-3),
    (ACC, 0x00): _SampleFormat(3, 1, _MILLI_G),
    (ACC, 0x01): _SampleFormat(3, 2, _MILLI_G),
    (ACC, 0x02): _SampleFormat(3, 3, _MILLI_G),
    (ACC, 0x80): _SampleFormat(3, 2, 1000 * _MILLI_G),
    (ACC, 0x81): _SampleFormat(3, 2, _MILLI_G),
    (GYRO, 0x80): _SampleFormat(3, 2, 1.0),
    (GYRO, 0x81): _SampleFormat(3, 4, 1.0),
}


def offered_types(features: bytes) -> list[int]:
    """Decode the supported measurement types from the value read from the control point."""
    mark, bits = unpack("<BH", features)
    if mark != _FEATURES:
        raise CorruptPacket("not a list of features")
    return [bit for bit in range(16) if bits >> bit & 1]


def command(opcode: int, measurement: int, chosen: Mapping[str, float] | None = None) -> bytes:
    records = (
        struct.pack(f"<BB{_SETTINGS[name]}", list(_SETTINGS).index(name), 1, value)
        for name, value in (chosen or {}).items()
    )
    return bytes([opcode, measurement]) + b"".join(records)


def stopped_types(indication: bytes) -> list[int]:
    """Return the measurement types that the sensor reports having stopped by itself."""
    unasked = indication.startswith(bytes([_STOPPED]))
    return [byte & _TYPE_BITS for byte in indication[1:]] if unasked else []


def answer(indication: bytes) -> Answer:
    mark, opcode, measurement, status = unpack("4B", indication)
    if mark != _ANSWER:
        raise CorruptPacket("not an answer")
    return Answer(opcode, measurement & _TYPE_BITS, status, any(indication[4:5]), indication[5:])


def settings(body: bytes) -> dict[str, list[float]]:
    """Decode the values of each setting in an answer's body. A single last byte is reserved."""
    found, offset = {}, 0
    while len(body) - offset >= 2:
        number, count = body[offset : offset + 2]
        if number >= len(_SETTINGS):
            # Newer firmware added this setting. Its width is unknown, so the rest is unreadable.
            break
        name = list(_SETTINGS)[number]
        layout = "<" + _SETTINGS[name] * count
        found[name] = list(unpack(layout, body, offset + 2))
        offset += 2 + struct.calcsize(layout)
    return found


def data_frame(notification: bytes) -> SampleFrame:
    if len(notification) > _MAX_NOTIFICATION_BYTES:
        raise CorruptPacket("the frame is longer than a notification can be")
    measurement, timestamp_ns, layout = unpack(_HEADER.format, notification)
    key = (measurement & _TYPE_BITS, layout)
    if key not in _LAYOUTS:
        raise CorruptPacket(f"unknown frame type {key}")
    axes, width, _ = _LAYOUTS[key]
    payload = np.frombuffer(notification, np.uint8, offset=_HEADER.size)
    whole = payload[: axes * width] if layout & _COMPRESSED else payload
    if not len(whole) or len(whole) % (axes * width):
        raise CorruptPacket("the frame ends inside a sample")
    unsigned = whole.reshape(-1, axes, width) @ byte_weights(width, "little")
    counts = sign_extended(unsigned, 8 * width)
    if layout & _COMPRESSED:
        counts = np.cumsum(np.vstack([counts, *_deltas(payload[len(whole) :], axes)]), axis=0)
    if key == (GYRO, 0x81):  # These are the bits of floats, compressed as if they were integers.
        counts = counts.astype(np.uint32).view(np.float32)
    return SampleFrame(key[0], timestamp_ns, layout, counts)


def _deltas(payload: NDArray[np.uint8], axes: int) -> list[NDArray[np.int64]]:
    blocks = []
    while len(payload):
        width, count = unpack("BB", payload[:2].tobytes())
        end = 2 + (width * count * axes + 7) // 8
        if width > 32 or end > len(payload):
            raise CorruptPacket("a block of deltas does not fit the frame")
        bits = np.unpackbits(payload[2:end], bitorder="little")[: width * count * axes]
        values = bits.reshape(count, axes, width) @ (1 << np.arange(width, dtype=np.int64))
        blocks.append(sign_extended(values, width))
        payload = payload[end:]
    return blocks
