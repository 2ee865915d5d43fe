"""Alert transitions on their way from the analysis, through the disk, to a broker."""

import asyncio
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Collection
from datetime import UTC, datetime
from itertools import islice

from ...stream.messages import Message, Payload
from ..messages import MessageFactory
from ..tasks import Worker, wait_at_most
from .events import EventStore, Transition

log = logging.getLogger(__name__)

_IN_MEMORY = 10_000
_BATCH = 50
_SAVE_TIMEOUT_S = 3.0
_RETRY_S = 2.0
_PRUNE_EVERY_S = 3600


class Outbox:
    """Gives out each transition, in order, from when it is on disk until it is confirmed.

    When the disk fails, transitions go out all the same, and are saved once it is back.
    """

    def __init__(self, store: EventStore, keep_days: float) -> None:
        self.failure: str | None = None
        self._store = store
        self._keep_days = keep_days
        self._disk = Worker("event-store")
        self._last = self._released = store.last
        self._confirmed = self._saved_confirmed = store.confirmed
        self._unsaved: deque[Transition] = deque(maxlen=_IN_MEMORY)
        self._unconfirmed: deque[Transition] = deque(maxlen=_IN_MEMORY)
        self._to_save, self._to_send = asyncio.Event(), asyncio.Event()
        self._standing = {message.payload["id"]: message for message in store.left_open}

    def standing(self, patient_id: str) -> list[Payload]:
        """The latest payload of each of a patient's alerts that is not cleared, oldest first."""
        return [m.payload for m in self._standing.values() if m.payload["patient"] == patient_id]

    def clear_removed(self, patient_ids: Collection[str]) -> None:
        """Clear the standing alerts of every patient who is not among `patient_ids`."""
        for message in list(self._standing.values()):
            if message.payload["patient"] not in patient_ids:
                self.add(_cleared_by_removal(message))

    @property
    def waiting(self) -> int:
        return self._last - self._confirmed

    def add(self, message: Message) -> None:
        self._standing[message.payload["id"]] = message
        if message.payload["state"] == "cleared":
            del self._standing[message.payload["id"]]
        self._last += 1
        transition = Transition(self._last, message)
        self._unsaved.append(transition)
        self._unconfirmed.append(transition)
        self._to_save.set()

    async def take(self) -> list[Transition]:
        """The oldest unconfirmed transitions, once there are any."""
        while self._released <= self._confirmed:
            self._to_send.clear()
            await self._to_send.wait()
        if not self._unconfirmed or self._unconfirmed[0].number > self._confirmed + 1:
            try:
                if stored := await self._disk.call(self._store.after, self._confirmed, _BATCH):
                    return stored
            except sqlite3.Error as error:
                log.error("Undelivered alerts cannot be read from the event store: %s", error)
        batch = [t for t in islice(self._unconfirmed, _BATCH) if t.number <= self._released]
        if not batch:
            self.confirm(self._released)
        return batch

    def confirm(self, number: int) -> None:
        self._confirmed = max(self._confirmed, number)
        while self._unconfirmed and self._unconfirmed[0].number <= number:
            self._unconfirmed.popleft()
        self._to_save.set()

    async def history(self, patient: str, limit: int) -> list[Message]:
        """A patient's latest stored transitions, newest first."""
        stored = await self._disk.call(self._store.history, patient, limit)
        return [transition.message for transition in stored]

    async def keep_saving(self) -> None:
        prune_at = 0.0
        while True:
            self._to_save.clear()
            await self._save(prune=(due := time.monotonic() >= prune_at))
            if due:
                prune_at = time.monotonic() + _PRUNE_EVERY_S
            await wait_at_most(self._to_save, _RETRY_S)

    async def close(self) -> None:
        await self._save(prune=False)
        await self._disk.call(self._store.close)
        self._disk.close()

    async def _save(self, prune: bool) -> None:
        batch, last, confirmed = list(self._unsaved), self._last, self._confirmed
        try:
            async with asyncio.timeout(_SAVE_TIMEOUT_S):
                if batch or confirmed != self._saved_confirmed:
                    await self._disk.call(self._store.save, batch, confirmed)
                    self._saved_confirmed, self.failure = confirmed, None
                    while self._unsaved and self._unsaved[0].number <= last:
                        self._unsaved.popleft()
                if prune:
                    await self._disk.call(self._store.prune, self._keep_days)
        except (sqlite3.Error, TimeoutError) as error:
            self.failure = f"Alerts cannot be stored: {str(error) or 'the disk does not answer'}"
        self._released = last
        self._to_send.set()


def _cleared_by_removal(message: Message) -> Message:
    """The transition that ends an alert of a patient who is no longer monitored."""
    now = MessageFactory(message.payload["patient"], datetime.now(UTC)).time(0)
    text = f"{message.payload['message']} (the patient is no longer monitored)"
    changes = {"state": "cleared", "time": now, "offset_s": 0.0, "message": text}
    return Message(message.topic, message.payload | changes | {"ended_by": "removed"})
