"""The monitor's connection to its broker: alerts and measurements out, commands in."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import aiomqtt

from ...stream.messages import Message
from ..config.network import MqttSettings
from ..messages import TOPIC_ROOT
from ..storage.outbox import Outbox
from ..tasks import running, wait_at_most, wait_for_first
from . import commands
from .client import Client, ClientFactory, Receipt
from .home_assistant import Discovery

log = logging.getLogger(__name__)

_MAX_QUEUED = 10_000
_SMALLEST_BATCH, _LARGEST_BATCH = 16, 1024
_BATCH_S = 1.0  # Batches are sized to take this long at most, since an alert can wait behind one.
_FIRST_RECONNECT_S, _LONGEST_RECONNECT_S = 0.25, 5.0
_RESEND_AFTER_S = {Receipt.REFUSED: 3.0, Receipt.UNCONFIRMED: 30.0}
_STOPPING_S = 2.0


class QueuedMessage(NamedTuple):
    """A routine message, with the monotonic times at which it was queued and its data arrived."""

    queued_at: float
    measured_at: float
    message: Message


class BrokerLink:
    """Publishes alerts without loss, and routine messages as far as a bounded queue allows.

    It reconnects for ever, and no caller ever waits for the broker.

    Args:
        settings: The broker and the login.
        name: The monitor's name, for its status topic.
        client_id: The MQTT client identifier.
        outbox: Where alerts wait until the broker has accepted them.
        discovery: What to announce to Home Assistant, if anything.
        late_s: A routine message that reaches the broker later than this is marked `late`.

    Attributes:
        routine: The beats, vitals, intervals and scores that are waiting to be sent.
        lag_s: How long the last routine messages took from `publish` to the broker.
        refused: The topics whose last message the broker did not accept.
        published, dropped, late: Counts of messages.
    """

    def __init__(
        self,
        settings: MqttSettings,
        name: str,
        client_id: str,
        outbox: Outbox,
        discovery: Discovery | None = None,
        late_s: float = 8.0,
    ) -> None:
        self.connected = False
        self.published = self.dropped = self.late = 0
        self.lag_s = 0.0
        self.routine: deque[QueuedMessage] = deque(maxlen=_MAX_QUEUED)
        self.refused: dict[str, Receipt] = {}
        self._observers: list[Callable[[Message], object]] = []
        self._url = settings.url
        self._clients = ClientFactory(settings)
        self._client_id = client_id
        self._status_topic = f"{TOPIC_ROOT}/status/{name}"
        self._outbox = outbox
        self._discovery = discovery
        self._late_s = late_s
        self._last_late_at = -math.inf
        self._is_sending = False
        self._has_routine, self._stopping = asyncio.Event(), asyncio.Event()

    @property
    def delivery_problem(self) -> str | None:
        """A sentence that says why subscribers cannot rely on the broker, or None.

        It names no patient, because /healthz shows it without a login. A lost connection is not
        reported here, but by `connected`.
        """
        what = "alerts" if self.refused.keys() - {self._status_topic} else "the monitor's status"
        if Receipt.REFUSED in self.refused.values():
            return f"The broker refuses {what}; check its access rules."
        if self.refused:
            return f"The broker may be refusing {what}; let the monitor write and read its topics."
        if time.monotonic() - self._last_late_at < self._late_s:
            return f"Measurements reach the broker more than {self._late_s:g} s late."
        return None

    def add_observer(self, observer: Callable[[Message], object]) -> None:
        """Also give `observer` every message that is published, whether or not a broker is up."""
        self._observers.append(observer)

    def publish(self, message: Message, age_s: float = 0.0) -> None:
        """Queue a message whose data arrived `age_s` ago. A full queue drops its oldest one."""
        if message.subject == "alerts":
            self._outbox.add(message)
        else:
            self.dropped += len(self.routine) == _MAX_QUEUED
            now = time.monotonic()
            self.routine.append(QueuedMessage(now, now - age_s, message))
            self._has_routine.set()
        for observe in self._observers:
            observe(message)

    async def keep_connected(self, ward: commands.CommandTarget) -> None:
        """Send and receive until `stop`, and pass each command to `ward`."""
        delay_s, last_error = _FIRST_RECONNECT_S, None
        will = aiomqtt.Will(self._status_topic, "offline", qos=1, retain=True)
        while not self._stopping.is_set():
            try:
                async with self._clients.connect(self._client_id, will) as client:
                    log.info("Connected to the broker at %s", self._url)
                    delay_s, last_error = _FIRST_RECONNECT_S, None
                    await self._serve(client, ward)
            except aiomqtt.MqttError as error:
                if str(error) != last_error:
                    last_error = str(error)
                    log.warning("No broker at %s (%s); analysis goes on", self._url, error)
            finally:
                self.connected, self.lag_s = False, 0.0
            await wait_at_most(self._stopping, delay_s)
            delay_s = min(2 * delay_s, _LONGEST_RECONNECT_S)

    def stop(self) -> None:
        """Send what is waiting, for two seconds at most, then publish `offline` and disconnect."""
        self._stopping.set()

    async def _serve(self, client: Client, ward: commands.CommandTarget) -> None:
        await client.subscribe([(topic, 1) for topic in commands.TOPICS])
        self._outbox.repeat_all()
        self.connected = True
        jobs = [
            self._send_alerts(client),
            self._send_status(client),
            self._send_routine(client),
            self._receive(client, ward),
            self._until_stopped(),
        ]
        if self._discovery is not None:
            jobs.append(self._discovery.keep_announcing(client, self._status_topic))
        async with running(*jobs, grace_s=0.5) as tasks:
            await wait_for_first(tasks)
        await client.publish(self._status_topic, "offline", qos=1, retain=True, timeout=_STOPPING_S)

    async def _until_stopped(self) -> None:
        await self._stopping.wait()
        with suppress(TimeoutError):
            async with asyncio.timeout(_STOPPING_S):
                while self.routine or self._is_sending or not self._outbox.is_idle:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)

    async def _send_status(self, client: Client) -> None:
        while True:
            (receipt,) = await client.publish_confirmed([(self._status_topic, "online", True)])
            self._record(self._status_topic, receipt)
            await asyncio.sleep(_RESEND_AFTER_S.get(receipt, math.inf))

    async def _send_alerts(self, client: Client) -> None:
        while True:
            deliveries = await self._outbox.take()
            receipts = await client.publish_confirmed(
                [(each.message.topic, each.payload, each.retain) for each in deliveries]
            )
            for delivery, receipt in zip(deliveries, receipts, strict=True):
                self._record(delivery.message.topic, receipt)
                # An unconfirmed transition may well have arrived, so it must not block the next.
                if receipt is not Receipt.REFUSED:
                    self._outbox.confirm(delivery)
                    self.published += 1
                if receipt is not Receipt.ACCEPTED:
                    self._outbox.retry(delivery.message.topic, _RESEND_AFTER_S[receipt])

    def _record(self, topic: str, receipt: Receipt) -> None:
        if receipt is Receipt.ACCEPTED:
            if self.refused.pop(topic, None):
                log.info("The broker accepts %s again", topic)
        elif self.refused.get(topic) is not receipt:
            self.refused[topic] = receipt
            log.error("%s was %s. %s", topic, receipt.value, self.delivery_problem)

    async def _send_routine(self, client: Client) -> None:
        """Send one batch at a time, and wait until the broker has read it.

        Messages therefore wait here, where their age is known, and not in paho or the socket.
        """
        size, transit_s = _SMALLEST_BATCH, 0.0
        while True:
            await self._has_routine.wait()
            batch = [self.routine.popleft() for _ in range(min(size, len(self.routine)))]
            if not self.routine:
                self._has_routine.clear()
            began, self._is_sending = time.monotonic(), True
            messages = [self._mark_if_late(each, began, transit_s) for each in batch]
            try:
                await client.publish_all([(m.topic, m.to_json()) for m in messages])
                await client.flush()
            except BaseException:
                self.dropped += len(batch)
                raise
            finally:
                self._is_sending = False
            now = time.monotonic()
            self.published += len(batch)
            self.lag_s, transit_s = now - batch[0].queued_at, now - began
            if transit_s > _BATCH_S:
                size = max(int(len(batch) * _BATCH_S / transit_s), _SMALLEST_BATCH)
            elif len(batch) == size:
                size = min(2 * size, _LARGEST_BATCH)

    def _mark_if_late(self, queued: QueuedMessage, now: float, transit_s: float) -> Message:
        message, age_s = queued.message, now - queued.measured_at + transit_s
        if age_s <= self._late_s:
            return message
        if now - self._last_late_at > self._late_s:
            log.warning("Measurements reach the broker %.0f s late, and are marked so", age_s)
        self._last_late_at = now
        self.late += 1
        return Message(message.topic, message.payload | {"late": True})

    async def _receive(self, client: Client, ward: commands.CommandTarget) -> None:
        async for message in client.messages:
            if command := commands.parse_command(message.topic.value, message.payload):
                # A retained standby would silence its patient again at every connection.
                if not message.retain or command.name == "acknowledge":
                    commands.carry_out(command, ward)
            elif self._discovery is not None:
                self._discovery.handle(message)
