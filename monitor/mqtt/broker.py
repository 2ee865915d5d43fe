"""The embedded MQTT 3.1.1 broker, for one machine with nothing else installed.

It runs inside the monitor, so no subscriber may be able to grow the monitor's memory, hold up
another subscriber, or be handed old measurements. The amqtt library allows all three, in private
methods that a subclass would have to replace, which is why it is not used.

Retained messages, wills, persistent sessions and keep-alive are supported. Messages are accepted
at any QoS and forwarded at QoS 0 or 1. Nothing is written to disk.
"""

import asyncio
import hmac
import logging
import re
import socket
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Self
from uuid import uuid4

from paho.mqtt.matcher import MQTTMatcher

from ...stream.errors import PrecordiaError
from ..config.network import Address, Login
from .packets import ConnectCode, Fields, PacketType, Publication, encode_packet, read_packet

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10.0
_SESSION_EXPIRY_S = 600
_STALE_S = 5.0  # A QoS 0 message that has waited this long for its subscriber is dropped.
_IN_FLIGHT = 32
_MAX_QUEUE_BYTES = 4 << 20  # This applies to each QoS of each session.
_SOCKET_BUFFER_BYTES = 32 << 10  # It is small because what is in it can no longer be dropped.
_LAST_DELIVERIES_S = 0.2
# These are the flags of CONNECT.
_CLEAN, _HAS_WILL, _RETAINS_WILL, _HAS_PASSWORD, _HAS_USERNAME = 0x02, 0x04, 0x20, 0x40, 0x80
_SUBSCRIPTION_REFUSED = 0x80
_TOPIC_FILTER = re.compile(r"(?=.)(?:(?:\+|[^+#/\0]*)/){0,200}(?:\+|#|[^+#/\0]*)", re.DOTALL)


class _Session:
    """One client's subscriptions and queued messages, which can outlive its connection."""

    def __init__(self, client_id: str, is_persistent: bool) -> None:
        self.client_id = client_id
        self.is_persistent = is_persistent
        self.subscriptions = MQTTMatcher()  # It maps each topic filter to its QoS.
        self.writer: asyncio.StreamWriter | None = None
        self.unreleased: set[bytes] = set()  # The ids of QoS 2 messages that await PUBREL.
        self._left_at = 0.0
        self._queues: list[deque[tuple[float, Publication]]] = [deque(), deque()]  # By QoS.
        self._queued_bytes = [0, 0]
        self._in_flight: dict[bytes, Publication] = {}
        self._packet_id = 0
        self._dropped = 0
        self._has_work = asyncio.Event()

    @property
    def has_expired(self) -> bool:
        is_overdue = time.monotonic() - self._left_at > _SESSION_EXPIRY_S
        return self.writer is None and (is_overdue or not self.is_persistent)

    def attach(self, writer: asyncio.StreamWriter | None) -> Self:
        """Close the current connection, and continue on `writer` if there is one."""
        if self.writer is not None:
            self.writer.transport.abort()
        self.writer, self._left_at = writer, time.monotonic()
        self._queues[0].clear()
        self._queued_bytes[0] = 0
        return self

    def offer(self, publication: Publication, retain: bool, filters: MQTTMatcher) -> None:
        """Queue a message if one of `filters` matches it, dropping the oldest if necessary."""
        qos = min(publication.qos, max(filters.iter_match(publication.topic), default=-1))
        if qos < 0 or (qos == 0 and self.writer is None):
            return
        self._queues[qos].append((time.monotonic(), publication._replace(qos=qos, retain=retain)))
        self._queued_bytes[qos] += publication.size
        self._trim(qos)
        self._has_work.set()

    def acknowledge(self, packet_id: bytes) -> None:
        self._in_flight.pop(packet_id, None)
        self._has_work.set()

    async def keep_sending(self, writer: asyncio.StreamWriter) -> None:
        """Write queued messages, QoS 1 first, as fast as the client reads them."""
        writer.writelines([each.packet(id_, True) for id_, each in self._in_flight.items()])
        with suppress(OSError):
            while self.writer is writer:
                self._trim(qos=0)
                packets = bytearray()
                while len(packets) < _SOCKET_BUFFER_BYTES and (packet := self._next_packet()):
                    packets += packet
                if packets:
                    writer.write(packets)
                    await writer.drain()
                else:
                    self._has_work.clear()
                    await self._has_work.wait()

    def _next_packet(self) -> bytes | None:
        if self._queues[1] and len(self._in_flight) < _IN_FLIGHT:
            while (packet_id := (self._packet_id + 1).to_bytes(2)) in self._in_flight:
                self._packet_id = (self._packet_id + 1) % 0xFFFF
            self._packet_id = (self._packet_id + 1) % 0xFFFF
            publication = self._in_flight[packet_id] = self._pop(qos=1)
            return publication.packet(packet_id)
        return self._pop(qos=0).packet() if self._queues[0] else None

    def _pop(self, qos: int) -> Publication:
        _, publication = self._queues[qos].popleft()
        self._queued_bytes[qos] -= publication.size
        return publication

    def _trim(self, qos: int) -> None:
        queue, stale = self._queues[qos], time.monotonic() - _STALE_S
        while self._queued_bytes[qos] > _MAX_QUEUE_BYTES or (
            qos == 0 and queue and queue[0][0] < stale
        ):
            self._pop(qos)
            self._dropped += 1
            if self._dropped.bit_count() == 1:  # Log at powers of two, so as not to flood the log.
                log.warning(
                    "The MQTT client %r does not keep up; %d of its messages were dropped",
                    self.client_id[:100],
                    self._dropped,
                )


class _Broker:
    def __init__(self, login: Login | None) -> None:
        password = login.password.get_secret_value() if login else ""
        self._credentials = f"{login.username}\0{password}".encode() if login and password else None
        self._sessions: dict[str, _Session] = {}
        self._retained: dict[str, Publication] = {}
        self._connections: dict[asyncio.Task[None], asyncio.StreamWriter] = {}
        self._has_refused_mqtt_5 = False

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._serve(reader, writer))
        self._connections[task] = writer
        task.add_done_callback(self._connections.pop)

    async def close(self) -> None:
        for writer in self._connections.values():
            writer.transport.abort()
        await asyncio.gather(*self._connections, return_exceptions=True)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one connection. As the standard asks, a malformed packet just closes it."""
        with suppress(OSError, EOFError, ValueError):
            connection = writer.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER_BYTES)
            writer.transport.set_write_buffer_limits(0)
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                first_byte, fields = await read_packet(reader)
            if first_byte == PacketType.CONNECT and (accepted := self._connect(fields, writer)):
                await self._serve_session(reader, writer, *accepted)
        writer.transport.abort()

    def _connect(
        self, fields: Fields, writer: asyncio.StreamWriter
    ) -> tuple[_Session, Publication | None, int] | None:
        """Answer CONNECT. If it is accepted, return the session, will and keep-alive in seconds."""
        if (protocol := (fields.binary(), fields.take(1))) != (b"MQTT", b"\x04"):
            if protocol == (b"MQTT", b"\x05") and not self._has_refused_mqtt_5:
                self._has_refused_mqtt_5 = True  # Such a client tries again and again.
                log.warning(
                    "the embedded broker refused a client that speaks MQTT 5, as Home Assistant "
                    "does by default: set the client's protocol to 3.1.1, or use Mosquitto"
                )
            return writer.write(ConnectCode.UNACCEPTABLE_VERSION.packet())
        (flags,), keep_alive_s = fields.take(1), int.from_bytes(fields.take(2))
        client_id, is_clean, will = fields.binary().decode(), bool(flags & _CLEAN), None
        if flags & _HAS_WILL:
            qos, retain = flags >> 3 & 3, bool(flags & _RETAINS_WILL)
            will = Publication(fields.topic(), fields.binary(), qos, retain)
        username = fields.binary() if flags & _HAS_USERNAME else b""
        password = fields.binary() if flags & _HAS_PASSWORD else b""
        given = username + b"\0" + password
        if self._credentials and not hmac.compare_digest(given, self._credentials):
            return writer.write(ConnectCode.NOT_AUTHORISED.packet())
        if not (client_id or is_clean):
            return writer.write(ConnectCode.IDENTIFIER_REJECTED.packet())

        client_id = client_id or uuid4().hex
        self._sessions = {id_: s for id_, s in self._sessions.items() if not s.has_expired}
        session = self._sessions.get(client_id)
        is_resumed = session is not None and not session.attach(None).has_expired and not is_clean
        if session is None or not is_resumed:
            session = self._sessions[client_id] = _Session(client_id, is_persistent=not is_clean)
        writer.write(ConnectCode.ACCEPTED.packet(has_session=is_resumed))
        return session.attach(writer), will, keep_alive_s

    async def _serve_session(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        session: _Session,
        will: Publication | None,
        keep_alive_s: int,
    ) -> None:
        sending = asyncio.create_task(session.keep_sending(writer))
        try:
            while writer.transport.get_write_buffer_size() < _MAX_QUEUE_BYTES:
                async with asyncio.timeout(1.5 * keep_alive_s or None):
                    first_byte, fields = await read_packet(reader)
                if first_byte == PacketType.DISCONNECT:
                    will = None
                    return
                reply = self._handle(session, first_byte, fields)
                if reply and not writer.is_closing():
                    writer.write(reply)
        finally:
            sending.cancel()
            if session.writer is writer:
                session.attach(None)
            if will is not None:
                self._publish(will)

    def _handle(self, session: _Session, first_byte: int, fields: Fields) -> bytes | None:
        """Act on a client's packet, and return the reply if it needs one."""
        if first_byte & 0xF0 == PacketType.PUBLISH and (qos := first_byte >> 1 & 3) < 3:
            topic, packet_id = fields.topic(), fields.take(2 if qos else 0)
            if qos < 2 or packet_id not in session.unreleased:
                self._publish(Publication(topic, bytes(fields.rest), qos, bool(first_byte & 1)))
            if qos == 2:
                session.unreleased.add(packet_id)
                return encode_packet(PacketType.PUBREC, packet_id)
            return encode_packet(PacketType.PUBACK, packet_id) if qos == 1 else None
        if first_byte == PacketType.PINGREQ:
            return encode_packet(PacketType.PINGRESP, b"")
        packet_id = fields.take(2)
        match first_byte:
            case PacketType.PUBACK:
                return session.acknowledge(packet_id)
            case PacketType.PUBREL:
                session.unreleased.discard(packet_id)
                return encode_packet(PacketType.PUBCOMP, packet_id)
            case PacketType.SUBSCRIBE:
                return encode_packet(
                    PacketType.SUBACK, packet_id + self._subscribe(session, fields)
                )
            case PacketType.UNSUBSCRIBE:
                while fields.rest:
                    with suppress(KeyError):
                        del session.subscriptions[fields.binary().decode()]
                return encode_packet(PacketType.UNSUBACK, packet_id)
        raise ValueError("a client may not send this packet")

    def _subscribe(self, session: _Session, fields: Fields) -> bytes:
        """Add subscriptions and queue their retained messages. Returns the codes for SUBACK."""
        added, codes = MQTTMatcher(), bytearray()
        while fields.rest:
            topic_filter, qos = fields.binary().decode(), min(fields.take(1)[0], 1)
            if is_valid := _TOPIC_FILTER.fullmatch(topic_filter):
                session.subscriptions[topic_filter] = added[topic_filter] = qos
            codes.append(qos if is_valid else _SUBSCRIPTION_REFUSED)
        for publication in self._retained.values():
            session.offer(publication, retain=True, filters=added)
        return bytes(codes)

    def _publish(self, publication: Publication) -> None:
        if publication.retain:
            self._retained[publication.topic] = publication
            if not publication.payload:
                del self._retained[publication.topic]
        for session in self._sessions.values():
            session.offer(publication, retain=False, filters=session.subscriptions)


@asynccontextmanager
async def embedded_broker(address: Address, login: Login | None) -> AsyncIterator[None]:
    """Run a broker for the length of a block.

    Args:
        address: Where to listen. If that is impossible, `PrecordiaError` is raised.
        login: The only user to admit. If there is no password, everyone is admitted.
    """
    broker = _Broker(login)
    try:
        server = await asyncio.start_server(broker.accept, address.host, address.port)
    except OSError as error:
        raise PrecordiaError(
            f"mqtt.url: {address.cannot_listen(error)}; choose another port, "
            f"or use a broker that runs there with mqtt://{address}"
        ) from None
    try:
        yield
    finally:
        server.close()
        await asyncio.sleep(_LAST_DELIVERIES_S)
        await broker.close()
