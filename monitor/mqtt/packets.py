"""The control packets of MQTT 3.1.1, as bytes."""

import asyncio
import re
from enum import IntEnum
from typing import NamedTuple

_MAX_PACKET_BYTES = 1 << 20
_MAX_TOPIC_LEVELS = 200
_OVERHEAD_BYTES = 300  # Python's objects for one queued message take about this much.
_TOPIC = re.compile(r"[^+#\0]+")


class PacketType(IntEnum):
    """The first byte of each control packet, with the flags that the standard fixes."""

    CONNECT = 0x10
    CONNACK = 0x20
    PUBLISH = 0x30
    PUBACK = 0x40
    PUBREC = 0x50
    PUBREL = 0x62
    PUBCOMP = 0x70
    SUBSCRIBE = 0x82
    SUBACK = 0x90
    UNSUBSCRIBE = 0xA2
    UNSUBACK = 0xB0
    PINGREQ = 0xC0
    PINGRESP = 0xD0
    DISCONNECT = 0xE0


class ConnectCode(IntEnum):
    """The broker's answer to CONNECT."""

    ACCEPTED = 0
    UNACCEPTABLE_VERSION = 1
    IDENTIFIER_REJECTED = 2
    NOT_AUTHORISED = 5

    def packet(self, has_session: bool = False) -> bytes:
        return encode_packet(PacketType.CONNACK, bytes([has_session, self]))


class Publication(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool

    def packet(self, packet_id: bytes = b"", is_duplicate: bool = False) -> bytes:
        topic, flags = self.topic.encode(), is_duplicate << 3 | self.qos << 1 | self.retain
        body = len(topic).to_bytes(2) + topic + packet_id + self.payload
        return encode_packet(PacketType.PUBLISH | flags, body)

    @property
    def size(self) -> int:
        """About how many bytes of memory it takes in a queue."""
        return len(self.topic) + len(self.payload) + _OVERHEAD_BYTES


class Fields:
    """Reads the fields of a packet in turn. Anything malformed raises `ValueError`."""

    def __init__(self, body: bytes) -> None:
        self.rest = memoryview(body)

    def take(self, count: int) -> bytes:
        if count > len(self.rest):
            raise ValueError("the packet is too short")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return bytes(taken)

    def binary(self) -> bytes:
        return self.take(int.from_bytes(self.take(2)))

    def topic(self) -> str:
        topic = self.binary().decode()
        if not _TOPIC.fullmatch(topic) or topic.count("/") > _MAX_TOPIC_LEVELS:
            raise ValueError("the topic is not valid")
        return topic


def encode_packet(first_byte: int, body: bytes) -> bytes:
    header, length = bytearray([first_byte]), len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*header, length]) + body


async def read_packet(reader: asyncio.StreamReader) -> tuple[int, Fields]:
    first_byte, digit = await reader.readexactly(2)
    length, shift = digit & 0x7F, 7
    while digit & 0x80 and shift < 28:
        (digit,) = await reader.readexactly(1)
        length, shift = length | (digit & 0x7F) << shift, shift + 7
    if digit & 0x80 or length > _MAX_PACKET_BYTES:
        raise ValueError("the packet is too long")
    return first_byte, Fields(await reader.readexactly(length))
