"""The monitor's connection to its broker."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

import aiomqtt

from ...stream.messages import Message
from ..config.network import MqttSettings
from ..messages import TOPIC_ROOT
from ..storage.outbox import Outbox
from ..tasks import first_to_end, running, wait_at_most
from .client import ClientFactory, publish_all
from .commands import ACKNOWLEDGE_TOPICS, parse_acknowledgement
from .home_assistant import Discovery

log = logging.getLogger(__name__)

_QUEUED_ROUTINE = 10_000
_BATCH = 256
_ASK_EVERY_S = 0.5
_BACKOFF_S = (0.25, 5.0)
_FAREWELL_S = 2.0

Acknowledge = Callable[[str, str], object]  # takes a patient's id and an alert's


class Link:
    """Publishes alerts without loss, and routine messages as far as a bounded queue allows.

    It reconnects for ever, and nothing that calls it ever waits for the broker.
    """

    def __init__(self, settings: MqttSettings, name: str, identifier: str, outbox: Outbox) -> None:
        self.connected = False
        self.discovery: Discovery | None = None  # for Home Assistant; set it before connecting
        self.published = self.dropped = 0
        self.routine: deque[Message] = deque(maxlen=_QUEUED_ROUTINE)
        self._url = settings.url
        self._clients = ClientFactory(settings)
        self._identifier = identifier
        self._status_topic = f"{TOPIC_ROOT}/status/{name}"
        self._outbox = outbox
        self._standing: dict[str, Message] = {}
        self._queued, self._leaving = asyncio.Event(), asyncio.Event()

    def publish(self, message: Message) -> None:
        if message.subject == "alerts":
            self._outbox.add(message)
        else:
            self.dropped += len(self.routine) == _QUEUED_ROUTINE
            self.routine.append(message)
            self._queued.set()

    async def keep_connected(self, acknowledge: Acknowledge) -> None:
        """Returns after `leave`."""
        delay_s, complaint = _BACKOFF_S[0], None
        will = aiomqtt.Will(self._status_topic, "offline", qos=1, retain=True)
        while not self._leaving.is_set():
            try:
                async with self._clients.new(self._identifier, will) as client:
                    log.info("Connected to the broker at %s", self._url)
                    delay_s, complaint = _BACKOFF_S[0], None
                    await self._serve(client, acknowledge)
            except aiomqtt.MqttError as error:
                if complaint != (complaint := str(error)):
                    log.warning("No broker at %s (%s); analysis goes on", self._url, error)
            finally:
                self.connected = False
            await wait_at_most(self._leaving, delay_s)
            delay_s = min(2 * delay_s, _BACKOFF_S[1])

    def leave(self) -> None:
        """Send what is waiting, as far as a moment allows, and sign off."""
        self._leaving.set()

    async def _serve(self, client: aiomqtt.Client, acknowledge: Acknowledge) -> None:
        await client.subscribe(ACKNOWLEDGE_TOPICS, qos=1)
        # A broker that was restarted may have forgotten what it retained.
        await self._send(client, self._standing.values(), qos=1)
        await client.publish(self._status_topic, "online", qos=1, retain=True)
        self.connected = True
        receiving = _receive(client, acknowledge, self.discovery)
        jobs = [self._send_alerts(client), self._send_routine(client), receiving]
        if self.discovery is not None:
            jobs.append(self.discovery.keep_announcing(client, self._status_topic))
        async with running(*jobs, self._until_left(), insist=True) as tasks:
            await first_to_end(tasks)
        await client.publish(self._status_topic, "offline", qos=1, retain=True, timeout=_FAREWELL_S)

    async def _until_left(self) -> None:
        await self._leaving.wait()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                while self.routine or self._outbox.waiting:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)

    async def _send_alerts(self, client: aiomqtt.Client) -> None:
        while True:
            # One at a time: only the last can then be repeated, and no topic ever steps back.
            for number, message in await self._outbox.take():
                self._standing.pop(message.topic, None)
                await self._send(client, [message], qos=1)
                self._outbox.confirm(number)
                if message.payload["state"] != "cleared":
                    self._standing[message.topic] = message

    async def _send_routine(self, client: aiomqtt.Client) -> None:
        """QoS 0 has no receipts, so now and then it waits for the answer to a harmless request.

        A frozen broker thus swallows only a moment's messages, and those are counted.
        """
        in_doubt, answered = 0, time.monotonic()
        try:
            while True:
                await self._queued.wait()
                if time.monotonic() - answered > _ASK_EVERY_S:
                    await client.unsubscribe(self._status_topic)
                    in_doubt, answered = 0, time.monotonic()
                batch = [self.routine.popleft() for _ in range(min(_BATCH, len(self.routine)))]
                if not self.routine:
                    self._queued.clear()
                in_doubt += len(batch)
                await self._send(client, batch, qos=0)
        finally:
            self.dropped += in_doubt

    async def _send(self, client: aiomqtt.Client, messages: Iterable[Message], qos: int) -> None:
        sends = [(message.topic, message.to_json()) for message in messages]
        await publish_all(client, sends, qos=qos, retain=qos > 0)
        self.published += len(sends)


async def _receive(
    client: aiomqtt.Client, acknowledge: Acknowledge, discovery: Discovery | None
) -> None:
    async for message in client.messages:
        if command := parse_acknowledgement(message.topic.value, message.payload):
            acknowledge(*command)
        elif discovery is not None:
            discovery.hear(message)
