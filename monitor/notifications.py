"""Sending alerts to people's phones, through Apprise."""

import asyncio
import hashlib
import json
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Sequence
from datetime import datetime, tzinfo
from pathlib import Path

from pydantic import TypeAdapter

from ..dashboards.wording import alert_title
from ..recordings.files import atomic_write
from ..stream.messages import Payload
from .alarms.rules import PRIORITIES
from .config import Config
from .config.notifications import NotifySettings
from .storage.events import Transition
from .storage.outbox import Outbox
from .tasks import SerialExecutor

log = logging.getLogger(__name__)

# Alerts that are raised within one turn go out together.
_TURN_S = 0.5
# After this many notifications in a minute, later alerts wait and are summarised. One of high
# priority waits only briefly.
_STORM_COUNT, _STORM_S, _HIGH_IN_STORM_S = 3, 60.0, 5.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 2.0, 60.0
_LISTED = 10  # A notification spells out this many alerts, and counts the rest.
_MOST_WAITING = 10_000


class Recipient:
    """One `[[notify]]` table, with the alerts that it has not yet been sent."""

    def __init__(self, settings: NotifySettings, table: str) -> None:
        self.settings, self.table = settings, table
        self.sender = settings.sender(table)
        identity = f"{settings.reveal(table)} {settings.priority} {settings.patients}"
        self.key = hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:16]
        self.waiting: dict[str, Transition] = {}  # by the alert's id, oldest first
        self.is_failing = False
        self._sending: asyncio.Task[None] | None = None
        self._thread = SerialExecutor("notify")
        self._sent_at: deque[float] = deque([-math.inf] * _STORM_COUNT, maxlen=_STORM_COUNT)
        self._reminded_at: dict[str, float] = {}
        self._retry_at, self._retry_s = 0.0, _FIRST_RETRY_S

    def configure(self, settings: NotifySettings, table: str) -> None:
        """Take settings that have the same `key`, such as other quiet hours."""
        self.settings, self.table = settings, table

    def wants(self, alert: Payload) -> bool:
        patients, lowest = self.settings.patients, PRIORITIES.index(self.settings.priority)
        is_own = patients is None or alert["patient"] in patients
        return is_own and PRIORITIES.index(alert["priority"]) <= lowest

    def add(self, transition: Transition) -> None:
        alert = transition.message.payload
        has_room = len(self.waiting) < _MOST_WAITING or alert["priority"] == "high"
        if earlier := self.waiting.get(alert["id"]):  # It is sent as it stands by then.
            self.waiting[alert["id"]] = transition._replace(number=earlier.number)
        elif alert["state"] == "raised" and self.wants(alert) and has_room:
            self.waiting[alert["id"]] = transition

    def send_due(self, unanswered: Sequence[Payload], monitor: str, zone: tzinfo | None) -> None:
        """Start to send what is due. `unanswered` are unacknowledged alerts of high priority."""
        is_idle = self._sending is None or self._sending.done()
        if is_idle and (alerts := self._due(unanswered, zone)):
            self._sending = asyncio.create_task(self._send(alerts, monitor, zone))

    def cancel(self) -> None:
        if self._sending is not None:
            self._sending.cancel()

    def _due(self, unanswered: Sequence[Payload], zone: tzinfo | None) -> list[Payload]:
        now, own = time.monotonic(), [alert for alert in unanswered if self.wants(alert)]
        self._reminded_at = {a["id"]: self._reminded_at.get(a["id"], now) for a in own}
        alerts = [transition.message.payload for transition in self.waiting.values()]
        if self.settings.is_quiet_at(datetime.now(zone).time()):
            alerts = [alert for alert in alerts if alert["priority"] == "high"]
        alerts += [
            alert | {"is_reminder": True}
            for alert in own
            if alert["id"] not in self.waiting
            and now - self._reminded_at[alert["id"]] >= self.settings.repeat_s
        ]
        is_storm = now - self._sent_at[0] < _STORM_S
        is_urgent = any(alert["priority"] == "high" for alert in alerts)
        if is_storm and not (is_urgent and now - self._sent_at[-1] >= _HIGH_IN_STORM_S):
            return []
        return alerts if now >= self._retry_at else []

    async def _send(self, alerts: Sequence[Payload], monitor: str, zone: tzinfo | None) -> None:
        title, body = describe(alerts, monitor, zone)
        kind = "failure" if any(alert["priority"] == "high" for alert in alerts) else "warning"
        try:
            is_sent = bool(await self._thread.call(self.sender.notify, body, title, kind))
        except Exception as error:  # Its text is left out, because it may quote the URL.
            log.error("%s: sending failed with %s", self.table, type(error).__name__)
            is_sent = False
        now = time.monotonic()
        if is_sent:
            self._sent_at.append(now)
            self._retry_s = _FIRST_RETRY_S
            for alert in alerts:
                self.waiting.pop(alert["id"], None)
                self._reminded_at[alert["id"]] = now
        else:
            if not self.is_failing:
                log.error("%s: a notification cannot be sent, and will be tried again", self.table)
            self._retry_at = now + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        self.is_failing = not is_sent


class Notifier:
    """Sends raised alerts to every recipient, at least once, through outages and restarts.

    The event store is the durable queue. A file beside it holds how far each recipient has come.
    """

    def __init__(self, config: Config, outbox: Outbox) -> None:
        self._config = config
        self._outbox = outbox
        self._path = config.storage.dir / "notified.json"
        self._recipients: list[Recipient] = []
        self._progress = _read_progress(self._path)
        self._seen = outbox.last_number
        outbox.add_listener(self._add)

    @property
    def problem(self) -> str | None:
        """Why people cannot rely on notifications, as a sentence, or None."""
        failing = ", ".join(each.table for each in self._recipients if each.is_failing)
        return f"Notifications cannot be sent to {failing}." if failing else None

    async def apply(self, config: Config, user: str = "") -> None:
        """Follow a config. A recipient that stays keeps what is waiting for it."""
        if config.heartbeat is not None:
            config.heartbeat.http_url()  # This refuses a config whose URL cannot be used.
        before = {recipient.key: recipient for recipient in self._recipients}
        wanted = await asyncio.to_thread(recipients_of, config)
        for new in wanted:
            if kept := before.get(new.key):
                kept.configure(new.settings, new.table)
            elif new.key in self._progress:
                for transition in await self._outbox.since(self._progress[new.key]):
                    new.add(transition)
        self._config, self._recipients = config, [before.get(new.key, new) for new in wanted]

    async def keep_sending(self) -> None:
        try:
            while True:
                await asyncio.sleep(_TURN_S)
                if self._recipients:
                    self._send_what_is_due()
                    await self._save_progress()
        finally:
            for recipient in self._recipients:
                recipient.cancel()

    def _add(self, transition: Transition) -> None:
        self._seen = transition.number
        for recipient in self._recipients:
            recipient.add(transition)

    def _send_what_is_due(self) -> None:
        standing, config = self._outbox.standing(), self._config
        unanswered = [a for a in standing if (a["priority"], a["state"]) == ("high", "raised")]
        for recipient in self._recipients:
            recipient.send_due(unanswered, config.name, config.zone)

    async def _save_progress(self) -> None:
        progress = {
            each.key: min((t.number - 1 for t in each.waiting.values()), default=self._seen)
            for each in self._recipients
        }
        if progress != self._progress:
            self._progress = progress
            await asyncio.to_thread(_write_progress, self._path, progress)


def recipients_of(config: Config) -> list[Recipient]:
    """Raises `PrecordiaError` for a URL that cannot be used."""
    return [Recipient(each, f"notify[{index}]") for index, each in enumerate(config.notify, 1)]


def describe(alerts: Sequence[Payload], monitor: str, zone: tzinfo | None) -> tuple[str, str]:
    """The title and body of a notification. They give a patient's id, and never their name."""
    alerts = sorted(alerts, key=lambda alert: PRIORITIES.index(alert["priority"]))
    titles = [alert_title(alert["kind"], alert["category"]) for alert in alerts]
    lines = []
    for alert, title in zip(alerts[:_LISTED], titles, strict=False):
        onset = datetime.fromisoformat(alert.get("onset", alert["time"])).astimezone(zone)
        state = "not yet acknowledged" if "is_reminder" in alert else alert["state"]
        about = f"{alert['priority']} priority, from {onset:%d %b %H:%M}, {state}"
        lines.append(f"{alert['patient']}: {title} ({about}). {alert['message']}")
    if rest := Counter(titles[_LISTED:]):
        lines.append("And " + ", ".join(f"{count} × {title}" for title, count in rest.items()))
    more = f", and {len(alerts) - 1} more" if len(alerts) > 1 else ""
    return f"{alerts[0]['patient']}: {titles[0]}{more} ({monitor})", "\n".join(lines)


def _read_progress(path: Path) -> dict[str, int]:
    try:
        stored = json.loads(path.read_bytes())
        return TypeAdapter(dict[str, int]).validate_python(stored["sent_through"])
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError, KeyError):
        log.warning("%s cannot be read; alerts from before this start are not notified", path)
        return {}


def _write_progress(path: Path, progress: dict[str, int]) -> None:
    try:
        with atomic_write(path) as file:
            file.write(json.dumps({"version": 1, "sent_through": progress}).encode())
    except OSError as error:
        log.warning("%s: %s; a restart may repeat notifications", path, error.strerror)
