"""One episode of an alarm condition, and what is said about it."""

from dataclasses import dataclass
from typing import Literal, Self

from ...dashboards.wording import duration_text
from ...stream.messages import Message, Payload
from ..messages import MessageFactory
from .rules import Priority, Rule, rule_of

EndedBy = Literal["recovery", "escalation", "signal_loss", "restart", "standby", "turned_off"]

_ENDINGS: dict[EndedBy, str] = {
    "recovery": "Ended after {duration}: {message}",
    "escalation": "Gave way to another alert after {duration}: {message}",
    "signal_loss": "The signal was lost after {duration}, so the end was not seen: {message}",
    "restart": "Not found again after monitoring restarted: {message}",
    "standby": "Cleared by standby after {duration}: {message}",
    "turned_off": "Cleared after {duration}, because this alert was turned off: {message}",
}


@dataclass(slots=True)
class Alert:
    """An alert from when it is raised until it is cleared. Times are stream time.

    An alert that has an `ended_by` and is not yet cleared is latched.
    """

    id: str
    kind: str
    source: str | None
    priority: Priority
    message: str
    value: float | None
    onset: str  # in RFC 3339, which stays valid across a restart
    onset_s: float | None  # None if it was raised before the stream began
    sensors: frozenset[str]
    raised_s: float
    confirmed_s: float  # when the condition was last found, or the alert was restored
    until_s: float | None  # how long the condition is known to have held; None if not found again
    absent_s: int = 0
    awaits_confirmation: bool = False  # it was restored, and has not been found again since
    acknowledged: bool = False
    ended_by: EndedBy | None = None
    duration_s: float | None = None
    activity: str | None = None  # when it was raised

    @classmethod
    def restored(cls, payload: Payload, now_s: float, factory: MessageFactory) -> Self:
        """Rebuild an alert from its last message, or from its `snapshot`."""
        return cls(
            payload["id"],
            payload["kind"],
            payload.get("source"),
            payload["priority"],
            payload["message"],
            payload.get("value"),
            onset=payload.get("onset", payload["time"]),
            onset_s=None,
            sensors=frozenset(payload.get("sensors", ())),
            raised_s=now_s,
            confirmed_s=now_s,
            # A monitor that was not running received no data either.
            until_s=max(now_s, factory.offset_s(payload["time"]))
            if payload["kind"] == "no_data"
            else None,
            awaits_confirmation=True,
            acknowledged=payload["state"] == "acknowledged",
            ended_by=payload.get("ended_by"),
            duration_s=payload.get("duration_s"),
            activity=payload.get("activity"),
        )

    @property
    def rule(self) -> Rule:
        return rule_of(self.kind)

    def end(self, ended_by: EndedBy, factory: MessageFactory) -> None:
        """Record that the condition is over, and reword the message to say so."""
        duration = "an unknown time"
        if self.until_s is None:
            ended_by = ended_by if ended_by in ("standby", "turned_off") else "restart"
        else:
            onset_s = factory.offset_s(self.onset) if self.onset_s is None else self.onset_s
            self.duration_s = round(max(0.0, self.until_s - onset_s), 1)
            duration = duration_text(self.duration_s)
        self.ended_by = ended_by
        if (self.kind, ended_by) == ("asystole", "recovery"):
            # Its message holds the length of the pause at the time, which the duration replaces.
            self.message = f"Beats returned after an asystole of {duration}"
        else:
            self.message = _ENDINGS[ended_by].format(duration=duration, message=self.message)

    def announcement(self, state: str, now_s: float, factory: MessageFactory) -> Message:
        return factory.message(
            f"alerts/{self.kind}",
            now_s,
            id=self.id,
            kind=self.kind,
            category=self.rule.category,
            priority=self.priority,
            state=state,
            message=self.message,
            value=self.value,
            source=self.source,
            activity=self.activity,
            onset=self.onset,
            duration_s=self.duration_s,
            ended_by=self.ended_by,
        )

    def snapshot(self, factory: MessageFactory) -> Payload:
        """The alert as plain data that JSON can hold."""
        state = "acknowledged" if self.acknowledged else "raised"
        payload = self.announcement(state, self.confirmed_s, factory).payload
        return payload | {"sensors": sorted(self.sensors)}
