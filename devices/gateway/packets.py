"""The binary packets that a gateway and a monitor exchange."""

import math
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from ...recordings import event_codec as codec
from ...recordings.event_codec import ByteReader, checked_time, require
from ...stream.events import DeviceStatus, Event, Silence

VERSION = 1
MAX_PACKET_BYTES = 1 << 20
_MAX_TEXT_BYTES = 1000
_MAGIC = b"PCD"
# A channel is sent as its index in this tuple, so new channels must go at the end.
_CHANNELS = ("ecg", "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z", "pcg", "rr")

_HEADER = struct.Struct("<3sBQQQd")  # The magic and the version are followed by a `PacketHeader`.
_LENGTH = struct.Struct("<H")
_CHECKSUM = struct.Struct("<I")
_RECEIPT = struct.Struct("<3sBQQ")  # The magic and the version are followed by a `GatewayReceipt`.
_EVENT = struct.Struct("<cd")  # Every event starts with its kind and its time.
_FRAME = struct.Struct("<dI")  # A frame gives its rate in Hz and its samples per channel.
# A status gives its connection, skin contact (-1 if unknown) and battery ratio (NaN if unknown).
_STATUS = struct.Struct("<?bd")


class PacketHeader(NamedTuple):
    """Identifies a packet, and its place in the gateway's sequence."""

    run: int  # The gateway draws a new random id each time it starts.
    number: int
    oldest: int  # This is the lowest packet number that the gateway can still resend.
    sent_s: float  # This is in the gateway's stream time.


class GatewayReceipt(NamedTuple):
    """The monitor's cumulative acknowledgement."""

    run: int
    wanted: int  # Every packet with a lower number has been received.


def frames_topic(patient: str) -> str:
    """Return a patient's packet topic.

    It is outside `precordia/`, where subscribers expect JSON.
    """
    return f"precordia-gateway/{patient}/frames"


def receipts_topic(patient: str) -> str:
    return f"precordia-gateway/{patient}/receipts"


def pack_events(events: Sequence[Event]) -> bytes:
    return b"".join(map(_pack_event, events))


def pack(header: PacketHeader, events: bytes) -> bytes:
    content = _HEADER.pack(_MAGIC, VERSION, *header) + events
    return content + _CHECKSUM.pack(zlib.crc32(content))


def unpack(packet: bytes) -> tuple[PacketHeader, list[Event]]:
    require(len(packet) <= MAX_PACKET_BYTES, f"it is over {MAX_PACKET_BYTES} bytes")
    require(packet[:3] == _MAGIC and len(packet) > _HEADER.size, "it is not a gateway's")
    require(packet[3] == VERSION, f"it has format {packet[3]}; upgrade Precordia")
    content, checksum = packet[: -_CHECKSUM.size], packet[-_CHECKSUM.size :]
    require(_CHECKSUM.pack(zlib.crc32(content)) == checksum, "its checksum is wrong")
    reader = ByteReader(content)
    header = PacketHeader(*reader.fields(_HEADER)[2:])
    require(header.oldest <= header.number < 2**63, "its numbers are impossible")
    checked_time(header.sent_s)
    events = []
    while reader.remaining:
        events.append(_read_event(reader))
    return header, events


def pack_receipt(receipt: GatewayReceipt) -> bytes:
    return _RECEIPT.pack(_MAGIC, VERSION, *receipt)


def unpack_receipt(packet: bytes) -> GatewayReceipt | None:
    if len(packet) != _RECEIPT.size or packet[:4] != _MAGIC + bytes([VERSION]):
        return None
    return GatewayReceipt(*_RECEIPT.unpack(packet)[2:])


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
    return _EVENT.pack(b"F", event.start_s) + shape + names + codec.encode_samples(event)


def _text(text: str) -> bytes:
    return _sized(codec.encode_text(text)[:_MAX_TEXT_BYTES])


def _sized(data: bytes) -> bytes:
    return _LENGTH.pack(len(data)) + data


def _read_sized(reader: ByteReader) -> bytes:
    return reader.take(*reader.fields(_LENGTH))


def _read_text(reader: ByteReader) -> str:
    return _read_sized(reader)[:_MAX_TEXT_BYTES].decode(errors="replace")


def _read_event(reader: ByteReader) -> Event:
    kind, time_s = reader.fields(_EVENT)
    if kind == b"F":
        rate_hz, count = reader.fields(_FRAME)
        codes, clock = _read_sized(reader), _read_text(reader)
        require(max(codes, default=0) < len(_CHANNELS), "its channels are unknown")
        channels = tuple(_CHANNELS[code] for code in codes)
        data = reader.take(4 * count * len(codes))
        return codec.decode_frame(channels, rate_hz, time_s, data, clock)
    if kind == b"D":
        connected, contact, battery = reader.fields(_STATUS)
        device, detail = _read_text(reader), _read_text(reader)
        battery = battery if 0 <= battery <= 1 else None
        contact = None if contact < 0 else bool(contact)
        return DeviceStatus(checked_time(time_s), device, connected, detail, battery, contact)
    require(kind == b"S", "it holds an unknown kind of event")
    return Silence(checked_time(time_s))
