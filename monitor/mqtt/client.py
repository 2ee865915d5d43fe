"""MQTT clients, set up from the config, that can tell whether a broker accepted a message."""

import asyncio
import socket
import struct
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from enum import Enum
from typing import Any

import aiomqtt
from aiomqtt import MqttError, ProtocolVersion

from ..config.network import MqttSettings
from .packets import PacketType, encode_packet

_KEEPALIVE_S = 10
_TIMEOUT_S = 8.0
_ECHO_TIMEOUT_S = 1.0
_UNSUPPORTED_VERSION = 0x84
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Receipt(Enum):
    """What became of a message that was published at QoS 1."""

    ACCEPTED = "accepted"
    REFUSED = "refused"
    # An MQTT 3.1.1 broker acknowledged it but did not send it back. Either it was refused, or this
    # client may not read the topic.
    UNCONFIRMED = "unconfirmed"


class Client(aiomqtt.Client):
    """An aiomqtt client that reports refusals, which aiomqtt itself discards.

    An MQTT 5 broker says in its acknowledgement that it refused a message. An MQTT 3.1.1 broker
    cannot, so with `needs_echo` a message counts as accepted only once the broker sends it back.
    """

    def __init__(self, host: str, port: int, needs_echo: bool, **options: Any) -> None:
        super().__init__(host, port, **options)
        self._needs_echo = needs_echo
        self._acknowledgements: dict[int, asyncio.Future[Any]] = {}
        self._echoes: dict[tuple[str, bytes], asyncio.Future[Any]] = {}
        self._echoed_topics: set[str] = set()

    async def publish_confirmed(self, messages: Sequence[tuple[str, str, bool]]) -> list[Receipt]:
        """Publish `(topic, payload, retain)` at QoS 1, and return what became of each."""
        keys = [(topic, payload.encode()) for topic, payload, _ in messages]
        if self._needs_echo and (new := {topic for topic, _ in keys} - self._echoed_topics):
            self._echoed_topics |= new
            await self.subscribe([(topic, 0) for topic in new])
        echoes = {key: asyncio.Future[Any]() for key in keys if self._needs_echo}
        self._echoes |= echoes
        acknowledgements = {
            self._queue_packet(topic, payload, retain): asyncio.Future[Any]()
            for topic, payload, retain in messages
        }
        self._acknowledgements |= acknowledgements
        if (await asyncio.wait(acknowledgements.values(), timeout=_TIMEOUT_S))[1]:
            raise MqttError("the broker does not answer")
        if echoes:
            await asyncio.wait(echoes.values(), timeout=_ECHO_TIMEOUT_S)
        receipts = []
        for key, acknowledgement in zip(keys, acknowledgements.values(), strict=True):
            if self._echoes.pop(key, None) is not None:
                receipts.append(Receipt.UNCONFIRMED)
            else:
                is_refused = acknowledgement.result().is_failure
                receipts.append(Receipt.REFUSED if is_refused else Receipt.ACCEPTED)
        return receipts

    async def publish_all(self, messages: Sequence[tuple[str, str | bytes]]) -> None:
        """Publish `(topic, payload)` at QoS 0, and wait until all are written to the socket."""
        # Paho makes a system call and several objects for each message, so it gets them as one.
        if packets := b"".join(self._encode(*message) for message in messages[:-1]):
            self._client._packet_queue(0, packets, 0, 0)
        if messages:
            await self.publish(*messages[-1])

    async def flush(self) -> None:
        """Wait until the broker has read everything that was sent so far."""
        # QoS 0 is not acknowledged, but brokers answer in order, and this request changes nothing.
        await self.unsubscribe("precordia/flush")

    def abort(self) -> None:
        """Drop the connection along with its unsent data, which would otherwise arrive stale."""
        # Reading the exception keeps asyncio from logging it as never retrieved.
        self._disconnected.add_done_callback(lambda done: done.cancelled() or done.exception())
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                connection.shutdown(socket.SHUT_RDWR)  # The reader then sees EOF and closes it.

    def _encode(self, topic: str, payload: str | bytes) -> bytes:
        name, data = topic.encode(), payload.encode() if isinstance(payload, str) else payload
        no_properties = b"\0" if self._client.protocol == ProtocolVersion.V5 else b""
        return encode_packet(
            PacketType.PUBLISH, len(name).to_bytes(2) + name + no_properties + data
        )

    def _queue_packet(self, topic: str, payload: str, retain: bool) -> int:
        """Hand a message to paho directly, which saves aiomqtt's task and timer for each one."""
        info = self._client.publish(topic, payload, 1, retain)
        if info.rc:
            raise aiomqtt.MqttCodeError(info.rc, "Could not publish message")
        return info.mid

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any
    ) -> None:
        if (acknowledgement := self._acknowledgements.pop(mid, None)) is not None:
            acknowledgement.set_result(reason_code)
        elif mid in self._pending_publishes:
            super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        if (echo := self._echoes.pop((message.topic, message.payload), None)) is not None:
            echo.set_result(None)
        elif message.topic not in self._echoed_topics:
            super()._on_message(client, userdata, message)


class ClientFactory:
    """Makes clients for the configured broker.

    The password and certificates are read here, once, so that a mistake in them shows at start-up.
    """

    def __init__(self, settings: MqttSettings) -> None:
        self._address = settings.address
        self._login = settings.login()
        self._tls = settings.tls_context()
        self._is_embedded = settings.scheme == "embedded"
        self._has_spoken_mqtt_5 = False

    def new(
        self,
        identifier: str | None = None,
        will: aiomqtt.Will | None = None,
        protocol: ProtocolVersion = ProtocolVersion.V311,
    ) -> Client:
        """A client that is not yet connected."""
        login = self._login
        return Client(
            _ANY_ADDRESS.get(self._address.host, self._address.host),
            self._address.port,
            # The embedded broker has no access rules, so it refuses nothing.
            needs_echo=protocol != ProtocolVersion.V5 and not self._is_embedded,
            username=login and login.username,
            password=(login and login.password.get_secret_value()) or None,
            identifier=identifier,
            will=will,
            protocol=protocol,
            tls_context=self._tls,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=10_000,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    @asynccontextmanager
    async def connect(
        self, identifier: str | None = None, will: aiomqtt.Will | None = None
    ) -> AsyncIterator[Client]:
        """Connect for the length of a block, with MQTT 5 if the broker has it, or else 3.1.1.

        If the block raises, the connection is aborted without waiting for the broker.
        """
        version = ProtocolVersion.V311 if self._is_embedded else ProtocolVersion.V5
        client = self.new(identifier, will, version)
        try:
            try:
                await client.__aenter__()
                self._has_spoken_mqtt_5 = version == ProtocolVersion.V5
            except MqttError as error:
                # Some older brokers do not answer an MQTT 5 client at all.
                is_unanswered = str(error) == "Operation timed out" and not self._has_spoken_mqtt_5
                if getattr(error, "rc", None) != _UNSUPPORTED_VERSION and not is_unanswered:
                    raise
                client.abort()
                client = self.new(identifier, will)
                await client.__aenter__()
            yield client
            await client.__aexit__(None, None, None)
        except BaseException:
            client.abort()
            raise
