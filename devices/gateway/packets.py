"""What a gateway and a monitor send each other. docs/scaling.md specifies it."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...recordings.validation import fault_of, is_time, with_gaps
from ...stream.errors import PrecordiaError
from ...stream.events import DeviceStatus, Event, Frame, Silence

VERSION = 1
MOST_BYTES = 1 << 20
_MAGIC = b"PCD"
# A channel is sent as its place here, so only append.
_CHANNELS = ("ecg", "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z", "pcg", "rr")

_HEADER = struct.Struct("<3sBQQQd")  # magic, version, run, number, oldest, sent_s
_CHECKSUM = struct.Struct("<I")
_RECEIPT = struct.Struct("<3sBQQ")  # magic, version, run, the number wanted next
_EVENT = struct.Struct("<cd")  # kind, time
_FRAME = struct.Struct("<dI")  # rate_hz, samples per channel
_STATUS = struct.Struct("<?bd")  # connected, skin contact or -1, battery ratio or NaN


class MalformedPacket(PrecordiaError):
    pass


class Header(NamedTuple):
    run: int  # drawn anew at each start of the gateway
    number: int
    oldest: int  # the lowest number that the gateway could still send
    sent_s: float  # on the gateway's stream time


class Receipt(NamedTuple):
    run: int
    wanted: int  # every lower number has been taken


def frames_topic(patient: str) -> str:
    """Outside `precordia/`, whose subscribers expect JSON."""
    return f"precordia-gateway/{patient}/frames"


def receipts_topic(patient: str) -> str:
    return f"precordia-gateway/{patient}/receipts"


def pack_events(events: Sequence[Event]) -> bytes:
    return b"".join(map(_pack_event, events))


def pack(header: Header, events: bytes) -> bytes:
    content = _HEADER.pack(_MAGIC, VERSION, *header) + events
    return content + _CHECKSUM.pack(zlib.crc32(content))


def unpack(packet: bytes) -> tuple[Header, list[Event]]:
    _require(len(packet) <= MOST_BYTES, f"it is over {MOST_BYTES} bytes")
    _require(packet[:3] == _MAGIC and len(packet) > _HEADER.size, "it is not a gateway's")
    _require(packet[3] == VERSION, f"it has format {packet[3]}; upgrade Precordia")
    content, checksum = packet[: -_CHECKSUM.size], packet[-_CHECKSUM.size :]
    _require(_CHECKSUM.pack(zlib.crc32(content)) == checksum, "its checksum is wrong")
    reader = _Reader(content)
    header = Header(*reader.fields(_HEADER)[2:])
    _require(header.oldest <= header.number < 2**63, "its numbers are impossible")
    _require(is_time(header.sent_s), "its time is impossible")
    events = list(_events(reader))
    fault = next(filter(None, map(fault_of, events)), "")
    _require(not fault, fault)
    return header, events


def pack_receipt(receipt: Receipt) -> bytes:
    return _RECEIPT.pack(_MAGIC, VERSION, *receipt)


def unpack_receipt(packet: bytes) -> Receipt | None:
    if len(packet) != _RECEIPT.size or packet[:4] != _MAGIC + bytes([VERSION]):
        return None
    return Receipt(*_RECEIPT.unpack(packet)[2:])


def _pack_event(event: Event) -> bytes:
    if isinstance(event, Silence):
        return _EVENT.pack(b"S", event.time_s)
    if isinstance(event, DeviceStatus):
        contact = -1 if event.skin_contact is None else event.skin_contact
        battery = math.nan if event.battery_ratio is None else event.battery_ratio
        state = _STATUS.pack(event.connected, contact, battery)
        return _EVENT.pack(b"D", event.time_s) + state + _text(event.device) + _text(event.detail)
    shape = _FRAME.pack(event.rate_hz, len(event))
    names = _sized(bytes(map(_CHANNELS.index, event.channels))) + _text(event.clock)
    return _EVENT.pack(b"F", event.start_s) + shape + names + event.samples.astype("<f4").tobytes()


def _text(text: str) -> bytes:
    return _sized(text.encode(errors="replace")[:1000])


def _sized(data: bytes) -> bytes:
    return len(data).to_bytes(2, "little") + data


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.left = memoryview(data)

    def take(self, count: int) -> memoryview:
        _require(count <= len(self.left), "it is cut short")
        taken, self.left = self.left[:count], self.left[count:]
        return taken

    def fields(self, layout: struct.Struct) -> tuple:
        return layout.unpack(self.take(layout.size))

    def sized(self) -> bytes:
        return bytes(self.take(int.from_bytes(self.take(2), "little")))

    def text(self) -> str:
        return self.sized()[:1000].decode(errors="replace")


def _events(reader: _Reader) -> Iterator[Event]:
    while reader.left:
        kind, time_s = reader.fields(_EVENT)
        if kind == b"F":
            yield _frame(reader, time_s)
        elif kind == b"D":
            connected, contact, battery = reader.fields(_STATUS)
            device, detail = reader.text(), reader.text()
            battery = battery if 0 <= battery <= 1 else None
            contact = None if contact < 0 else bool(contact)
            yield DeviceStatus(time_s, device, connected, detail, battery, contact)
        else:
            _require(kind == b"S", "it holds an unknown kind of event")
            yield Silence(time_s)


def _frame(reader: _Reader, start_s: float) -> Frame:
    rate_hz, count = reader.fields(_FRAME)
    codes, clock = reader.sized(), reader.text()
    _require(max(codes, default=255) < len(_CHANNELS), "its channels are unknown")
    channels = tuple(_CHANNELS[code] for code in codes)
    samples = np.frombuffer(reader.take(4 * count * len(codes)), "<f4").reshape(len(codes), count)
    is_rate = rate_hz == 0 if "rr" in channels else 0 < rate_hz < math.inf
    _require(is_rate, "its rate is impossible")
    return Frame(channels, rate_hz, start_s, with_gaps(samples), clock)


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise MalformedPacket(f"refused a packet: {otherwise}")
