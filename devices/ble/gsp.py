"""Movesense's GATT SensorData Protocol (GSP)."""

from typing import NamedTuple

import numpy as np

from ...stream.events import ACC, GYRO, Samples
from ...stream.stage import Stage
from ..binary import CorruptPacket, unpack

COMMANDS = "34800001-7185-4d5d-b431-630e7050e8f0"
NOTIFICATIONS = "34800002-7185-4d5d-b431-630e7050e8f0"

ANSWER, DATA, DATA_CONTINUED = 1, 2, 3
# Never send a higher opcode: firmware variants reassign them, and one erases the sensor's log.
_SUBSCRIBE, _UNSUBSCRIBE = 1, 2
_STAMP_BYTES = 4
_HIGHEST_STATUS = 599


class _SampleFormat(NamedTuple):
    """How a resource's samples are stored: channels, numpy type, and the size of one count."""

    sensors: tuple[tuple[str, ...], ...]  # All samples of one sensor come before those of the next.
    value: str
    unit: float

    @property
    def channels(self) -> tuple[str, ...]:
        return sum(self.sensors, ())


# The key is the resource's path without `/Meas/` and without the rate.
_LAYOUTS = {
    "ECG": _SampleFormat((("ecg",),), "<i4", 0.381469726563e-3),
    "ECG/mV": _SampleFormat((("ecg",),), "<i2", 1e-3),
    "Acc": _SampleFormat((ACC,), "<f4", 1.0),
    "Gyro": _SampleFormat((GYRO,), "<f4", 1.0),
    "IMU6": _SampleFormat((ACC, GYRO), "<f4", 1.0),
    "IMU9": _SampleFormat((ACC, GYRO, ("magn_x", "magn_y", "magn_z")), "<f4", 1.0),
}


class Block(NamedTuple):
    """The samples of one notification, shaped (channel, sample), and the time of the first."""

    timestamp_ms: int
    samples: Samples


def subscribe(reference: int, path: str) -> bytes:
    return bytes([_SUBSCRIBE, reference]) + path.encode() + b"\0"


def unsubscribe(reference: int) -> bytes:
    return bytes([_UNSUBSCRIBE, reference])


def status(answer: bytes) -> int:
    """Return an answer's HTTP status code, which the vendor's sample firmware sends big-endian."""
    (little,), (big,) = unpack("<H", answer, 2), unpack(">H", answer, 2)
    return big if little > _HIGHEST_STATUS >= big else little


class Subscription(Stage[bytes, Block | None]):
    """Decodes one path's notifications, and joins those that come in two parts."""

    def __init__(self, path: str) -> None:
        _, _, resource, rate, *variant = path.split("/")
        self.rate_hz = float(rate)
        self._layout = _LAYOUTS["/".join([resource, *variant])]
        self.channels = self._layout.channels
        self._stride = len(self.channels) * np.dtype(self._layout.value).itemsize
        self._first_part: bytes | None = None
        self.corrupt = 0  # This counts first parts whose second part never came.

    def push(self, notification: bytes) -> Block | None:
        """Return the samples of a data notification, or None if a second part is to come."""
        kind, _ = unpack("BB", notification)
        held, self._first_part = self._first_part, None
        payload = notification[2:]
        if kind == DATA_CONTINUED:
            if held is None or not self._is_whole(held + payload):
                raise CorruptPacket("a second part without its first")
            return self._decoded(held + payload)
        self.corrupt += held is not None
        if self._is_whole(payload):
            return self._decoded(payload)
        self._first_part = payload
        return None

    def _is_whole(self, payload: bytes) -> bool:
        return len(payload) > _STAMP_BYTES and (len(payload) - _STAMP_BYTES) % self._stride == 0

    def _decoded(self, payload: bytes) -> Block:
        sensors, value, unit = self._layout
        values = np.frombuffer(payload, value, offset=_STAMP_BYTES)
        if not np.isfinite(values).all():
            raise CorruptPacket("a sample is not a number")
        by_axis = values.reshape(len(sensors), -1, len(sensors[0])).transpose(0, 2, 1)
        samples = (by_axis.reshape(len(self.channels), -1) * unit).astype(np.float32, copy=False)
        return Block(unpack("<I", payload)[0], samples)
