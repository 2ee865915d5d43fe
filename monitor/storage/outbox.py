"""The transactional outbox: alert transitions are stored first, and then given out for sending."""

import asyncio
import heapq
import logging
import sqlite3
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ...stream.messages import Message, Payload
from ..alarms.rules import PRIORITIES
from ..messages import TOPIC_ROOT, MessageFactory
from ..tasks import Result, SerialExecutor, wait_at_most
from .events import EventStore, Transition

log = logging.getLogger(__name__)

_BATCH = 16  # A new alert waits for at most this many that are already being sent.
_DISK_TIMEOUT_S = 3.0
_RETRY_S = 2.0
_PRUNE_EVERY_S = 3600


class Delivery(NamedTuple):
    """An alert message to publish.

    Attributes:
        retain: Whether it is its topic's current state, which the broker should retain.
        number: The transition's number, or None if this only repeats the current state.
    """

    message: Message
    retain: bool
    number: int | None
    is_withdrawal: bool = False  # The patient is discharged, so the retained message is deleted.

    @property
    def payload(self) -> str:
        return "" if self.is_withdrawal else self.message.to_json()


@dataclass(slots=True)
class _Topic:
    """The alerts of one kind for one patient, and the progress of their delivery."""

    last: Message | None = None
    last_number: int = 0
    standing: dict[str, Message] = field(default_factory=dict)  # By id, latest change last.
    waiting: int = 0  # The count of undelivered transitions.
    in_memory: deque[Transition] = field(default_factory=deque)  # The newest of those.
    newest_by_priority: list[int] = field(default_factory=lambda: [0] * len(PRIORITIES))
    delivered: int = 0  # The number of the last transition that was delivered.
    waiting_after: int = 0  # Every undelivered transition has a higher number than this.
    retry_at: float = 0.0

    @property
    def current(self) -> Message:
        """The most urgent standing alert (the latest among equals), or else the last message."""
        assert self.last is not None
        return min(reversed(self.standing.values()), key=_urgency, default=self.last)

    def sending_order(self) -> tuple[int, bool, int]:
        """A topic is as urgent as the most urgent alert that stands or waits on it."""
        ranks = [rank for rank, n in enumerate(self.newest_by_priority) if n > self.waiting_after]
        ranks += [_urgency(message)[1] for message in self.standing.values()]
        return min(ranks, default=len(PRIORITIES)), not self.waiting, self.waiting_after


class Outbox:
    """Holds each alert transition from when it is stored until a broker has confirmed it.

    Urgent topics are served first, and each topic keeps its order. When a topic's last transition
    is not its most urgent standing alert, that alert is repeated after it, without being stored
    again. If the disk fails, transitions go out anyway, and are stored once it works again.

    Args:
        store: The event store, which the outbox closes.
        keep_days: How long cleared alerts are kept.
        in_memory: The longest backlog to keep in memory. The rest is read back from the store.

    Attributes:
        failure: Why alerts cannot be stored at present, as a sentence, or None.
    """

    def __init__(self, store: EventStore, keep_days: float, in_memory: int = 10_000) -> None:
        self.failure: str | None = None
        self._store = store
        self._keep_days = keep_days
        self._room = in_memory
        self._disk = SerialExecutor("event-store")
        self._last = self._queued = store.last
        self._added: list[Transition] = []  # These wait for one attempt to store them.
        self._unsaved: deque[Transition] = deque(maxlen=in_memory)
        self._has_progressed = False
        self._topics: dict[str, _Topic] = defaultdict(_Topic)
        self._due: dict[str, _Topic] = {}  # The topics that have a transition or a repeat to send.
        # For each discharged patient, the number of their last transition.
        self._discharged: dict[str, int] = {}
        self._listeners: list[Callable[[Transition], object]] = []
        self._to_save, self._to_send = asyncio.Event(), asyncio.Event()
        for transition, is_delivered in store.restore():
            self._enqueue(transition, is_delivered)

    @property
    def waiting(self) -> int:
        """The number of transitions that no broker has confirmed."""
        return len(self._added) + sum(topic.waiting for topic in self._due.values())

    @property
    def last_number(self) -> int:
        """The number of the latest transition."""
        return self._last

    @property
    def is_idle(self) -> bool:
        """Whether there is nothing to send, not even a repeat."""
        return not (self._added or self._due)

    @property
    def damaged_rows(self) -> int:
        """The number of stored transitions that were found to be damaged."""
        return len(self._store.damaged)

    def standing(self, patient_id: str | None = None) -> list[Payload]:
        """The latest payload of each alert that is not cleared, of one patient or of all."""
        latest = {
            alert_id: message.payload
            for topic in self._topics.values()
            for alert_id, message in topic.standing.items()
        } | {message.payload["id"]: message.payload for _, message in self._added}
        return [
            p
            for p in latest.values()
            if patient_id in (None, p["patient"]) and p["state"] != "cleared"
        ]

    def clear_patient(self, patient_id: str) -> None:
        """Clear a discharged patient's alerts, and then withdraw their retained topics."""
        for alert in self.standing(patient_id):
            topic = f"{TOPIC_ROOT}/{patient_id}/alerts/{alert['kind']}"
            self.add(_cleared_by_removal(Message(topic, alert)))
        self._discharged[patient_id] = self._last
        prefix = f"{TOPIC_ROOT}/{patient_id}/"
        self._due |= {name: each for name, each in self._topics.items() if name.startswith(prefix)}
        self._to_send.set()

    def clear_removed(self, patient_ids: Collection[str]) -> None:
        """Finish with the topics of patients who are not in `patient_ids`.

        One that was withdrawn long ago is left alone, since another monitor may use it by now.
        """
        for topic in list(self._topics.values()):
            if (patient := topic.current.payload["patient"]) not in patient_ids:
                if topic.standing or topic.waiting:
                    self.clear_patient(patient)
                self._discharged.setdefault(patient, self._last)

    def add(self, message: Message) -> None:
        """Accept a transition, which is stored at once and then sent."""
        self._last += 1
        transition = Transition(self._last, message)
        self._added.append(transition)
        self._unsaved.append(transition)
        self._to_save.set()

    def repeat_all(self) -> None:
        """Send every topic's state again, for a broker that may have lost or rolled it back."""
        for topic in self._topics.values():
            topic.retry_at = 0.0
        self._due |= {name: t for name, t in self._topics.items() if not self._is_withdrawn(t)}
        self._to_send.set()

    async def take(self) -> list[Delivery]:
        """Wait for work, and return the next message of each of the most urgent topics.

        A message is given out again until it is confirmed. Only one for each topic is ever in
        flight, so that a retry cannot overtake a newer transition.
        """
        while True:
            now = time.monotonic()
            if ready := [topic for topic in self._due.values() if topic.retry_at <= now]:
                urgent = heapq.nsmallest(_BATCH, ready, key=_Topic.sending_order)
                return [await self._next_delivery(topic) for topic in urgent]
            self._to_send.clear()
            retry_at = min((topic.retry_at for topic in self._due.values()), default=None)
            await wait_at_most(self._to_send, retry_at and retry_at - now)

    def confirm(self, delivery: Delivery) -> None:
        """Record that the broker has accepted a message."""
        topic = self._topics[delivery.message.topic]
        if delivery.number is not None:
            topic.waiting -= 1
            topic.delivered = topic.waiting_after = delivery.number
            if topic.in_memory[0].number == delivery.number:
                topic.in_memory.popleft()
                self._room += 1
            self._has_progressed = True
            self._to_save.set()
        is_state = delivery.retain and delivery.message == topic.current
        if not topic.waiting and is_state and delivery.is_withdrawal == self._is_withdrawn(topic):
            del self._due[delivery.message.topic]

    def retry(self, topic_name: str, after_s: float) -> None:
        """Send a topic's next message, or else its state, after a delay. Other topics go on."""
        topic = self._due[topic_name] = self._topics[topic_name]
        topic.retry_at = time.monotonic() + after_s

    async def history(self, patient: str, limit: int, after: int = 0) -> list[Message]:
        """A patient's latest stored transitions, newest first."""
        stored = await self._disk.call(self._store.history, patient, limit)
        return [transition.message for transition in stored if transition.number > after]

    async def since(self, number: int) -> list[Transition]:
        """The stored transitions after one, oldest first. There are none if the disk fails."""
        with suppress(sqlite3.Error):
            return await self._on_disk(self._store.since, number)
        return []

    def add_listener(self, listener: Callable[[Transition], object]) -> None:
        """Call `listener` with each later transition, once storing it has been tried."""
        self._listeners.append(listener)

    async def keep_saving(self) -> None:
        """Store transitions as they come, and prune old ones every hour. Never returns."""
        prune_at = 0.0
        while True:
            self._to_save.clear()
            await self._save()
            if time.monotonic() >= prune_at:
                prune_at = time.monotonic() + _PRUNE_EVERY_S
                try:
                    await self._on_disk(self._store.prune, self._keep_days)
                except sqlite3.Error as error:
                    log.warning("Old alerts cannot be deleted: %s", error)
            await wait_at_most(self._to_save, _RETRY_S)

    async def close(self) -> None:
        """Store what is left and close the store, giving up on a disk that does not answer."""
        await self._save()
        with suppress(sqlite3.Error):
            await self._on_disk(self._store.close)
        self._disk.close()

    def _enqueue(self, transition: Transition, is_delivered: bool = False) -> None:
        number, message = transition
        topic, alert = self._topics[message.topic], message.payload
        topic.last, topic.last_number = message, number
        topic.standing.pop(alert["id"], None)
        if alert["state"] != "cleared":
            topic.standing[alert["id"]] = message
        if is_delivered:
            topic.delivered = number if number > self._store.confirmed else 0
            return
        if not topic.waiting:
            topic.waiting_after, topic.retry_at = number - 1, 0.0
        topic.waiting += 1
        topic.newest_by_priority[PRIORITIES.index(alert["priority"])] = number
        if self._room <= 0 and topic.in_memory:
            topic.in_memory.popleft()
        else:
            self._room -= 1
        topic.in_memory.append(transition)
        self._due[message.topic] = topic
        self._to_send.set()

    def _is_withdrawn(self, topic: _Topic) -> bool:
        last = self._discharged.get(topic.current.payload["patient"], 0)
        return topic.last_number <= last and not topic.standing

    async def _next_delivery(self, topic: _Topic) -> Delivery:
        if not topic.waiting:
            return Delivery(topic.current, True, None, self._is_withdrawn(topic))
        if topic.waiting > len(topic.in_memory):
            name, stored = topic.current.topic, None
            try:
                stored = await self._on_disk(self._store.next_on_topic, name, topic.waiting_after)
            except sqlite3.Error as error:
                log.error("The event store cannot be read: %s", error)
            if stored is not None and stored.number < topic.in_memory[0].number:
                return Delivery(stored.message, retain=False, number=stored.number)
            if lost := topic.waiting - len(topic.in_memory):
                log.error("%s: %d old transitions cannot be read back for delivery", name, lost)
                topic.waiting -= lost
        number, message = topic.in_memory[0]
        return Delivery(message, message == topic.current, number)

    async def _save(self) -> None:
        last = self._last
        if self._unsaved or self._has_progressed:
            self._has_progressed = False
            behind = (topic.waiting_after for topic in self._due.values() if topic.waiting)
            confirmed = min(behind, default=self._queued)
            ahead = {n: t.delivered for n, t in self._topics.items() if t.delivered > confirmed}
            try:
                await self._on_disk(self._store.save, list(self._unsaved), confirmed, ahead)
            except sqlite3.Error as error:
                self.failure, self._has_progressed = f"Alerts cannot be stored: {error}", True
            except asyncio.CancelledError:
                self._has_progressed = True
                raise
            else:
                self.failure = None
                while self._unsaved and self._unsaved[0].number <= last:
                    self._unsaved.popleft()
        for transition in self._added[: last - self._queued]:
            self._enqueue(transition)
            for listener in self._listeners:
                listener(transition)
        del self._added[: last - self._queued]
        self._queued = last

    async def _on_disk(self, function: Callable[..., Result], *arguments: Any) -> Result:
        try:
            async with asyncio.timeout(_DISK_TIMEOUT_S):
                return await self._disk.call(function, *arguments)
        except TimeoutError:
            raise sqlite3.OperationalError("the disk does not answer") from None


def _urgency(message: Message) -> tuple[bool, int]:
    """A key that sorts unacknowledged alerts first, and then by priority."""
    return message.payload["state"] == "acknowledged", PRIORITIES.index(message.payload["priority"])


def _cleared_by_removal(message: Message) -> Message:
    """The transition that ends an alert of a patient who is no longer monitored."""
    alert = message.payload
    changes = {
        "state": "cleared",
        "time": MessageFactory(alert["patient"], datetime.now(UTC)).time(0),
        "offset_s": 0.0,
        "message": f"{alert['message']} (the patient is no longer monitored)",
        "ended_by": "removed",
    }
    return Message(message.topic, alert | changes)
