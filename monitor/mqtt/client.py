"""MQTT clients as the config describes them."""

import asyncio
import math
import socket
from collections.abc import Sequence
from typing import Any

import aiomqtt

from ..config.network import MqttSettings

_KEEPALIVE_S = 10
_TIMEOUT_S = 8.0
_AT_ONCE = 64  # the client goes through all its pending messages for each new one
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class ClientFactory:
    """Reads the password and certificates once, so that a fault in them shows at the start."""

    def __init__(self, settings: MqttSettings) -> None:
        self._address = settings.address
        self._login = settings.login()
        self._tls = settings.tls_context()

    def new(
        self, identifier: str | None = None, will: aiomqtt.Will | None = None
    ) -> aiomqtt.Client:
        login = self._login
        client = aiomqtt.Client(
            _ANY_ADDRESS.get(self._address.host, self._address.host),
            self._address.port,
            username=login and login.username,
            password=(login and login.password.get_secret_value()) or None,
            identifier=identifier,
            will=will,
            tls_context=self._tls,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=10_000,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = 10_000  # messages go out in batches on purpose
        return client


async def publish_all(
    client: aiomqtt.Client, messages: Sequence[tuple[str, str | bytes]], **options: Any
) -> None:
    """Publish topics and payloads in order, without a turn of the event loop for each."""
    for first in range(0, len(messages), _AT_ONCE):
        # One timeout for all: the client's own costs a task and a timer for each message.
        sends = [
            client.publish(topic, payload, timeout=math.inf, **options)
            for topic, payload in messages[first : first + _AT_ONCE]
        ]
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                outcomes = await asyncio.gather(*sends, return_exceptions=True)
        except TimeoutError:
            raise aiomqtt.MqttError("the broker does not answer") from None
        for outcome in outcomes:
            if outcome is not None:
                raise outcome
