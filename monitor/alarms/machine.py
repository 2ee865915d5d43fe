"""The one state machine behind every kind of alert."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...stream.messages import Message
from ..messages import MessageFactory
from .rules import RULES, SCREENING, Condition, Priority, Rule

# How long an alert outlives a signal too poor to confirm it, so that noise cannot split an episode.
_HOLD_UNJUDGED_S = 30
# Likewise for a condition that has yet to last its delay, or noise could put it off for good.
_HOLD_PENDING_S = 5


@dataclass(slots=True)
class Alert:
    """One episode's announcement."""

    id: str
    kind: str
    rule: Rule
    priority: Priority
    condition: Condition
    raised_s: float
    confirmed_s: float
    absent_s: float = 0
    acknowledged: bool = False
    latched: bool = False  # its condition is over, but nobody has seen it yet


class _Pending(NamedTuple):
    """A condition that has not yet lasted long enough for an alert."""

    lasted_s: float
    confirmed_s: float


class Alarms:
    """Turns each second's conditions into alerts that are raised once and cleared once.

    With `latching`, an alert of high priority stands until it is acknowledged.
    """

    def __init__(self, letterhead: MessageFactory, latching: bool) -> None:
        self.letterhead = letterhead
        self._latching = latching
        self._pending: dict[str, _Pending] = {}
        self._raised = Counter[str]()
        self.open: dict[str, Alert] = {}

    def step(
        self, now_s: float, conditions: Mapping[str, Condition], unjudged: Collection[str] = ()
    ) -> list[Message]:
        """Advance one second. `unjudged` kinds can be neither confirmed nor ruled out."""
        messages = []
        for alert in list(self.open.values()):
            messages += self._follow(alert, now_s, conditions.get(alert.kind), unjudged)
        pending = self._pending
        self._pending = {
            kind: waiting
            for kind, waiting in pending.items()
            if kind in unjudged
            and kind not in conditions
            and now_s - waiting.confirmed_s < _HOLD_PENDING_S
        }
        for kind, condition in conditions.items():
            if kind not in self.open:
                rule = RULES.get(kind, SCREENING)
                lasted_s = pending[kind].lasted_s + 1 if kind in pending else 0
                if condition.urgent or lasted_s >= rule.raise_after_s:
                    messages.append(self._raise(kind, rule, condition, now_s))
                else:
                    self._pending[kind] = _Pending(lasted_s, now_s)
        return messages

    def interrupt(self, now_s: float, why: str) -> list[Message]:
        """Raise `no_data` for an analysis that stands still. Every other alert stays as it is."""
        if "no_data" in self.open:
            return []
        return [self._raise("no_data", RULES["no_data"], Condition(why), now_s)]

    def acknowledge(self, alert_id: str, now_s: float) -> list[Message]:
        """Mark an open alert as seen. An unknown or repeated id changes nothing."""
        alert = next((alert for alert in self.open.values() if alert.id == alert_id), None)
        if alert is None or alert.acknowledged:
            return []
        alert.acknowledged = True
        seen = self._announce(alert, "acknowledged", now_s)
        return [seen, self._clear(alert, now_s)] if alert.latched else [seen]

    def _follow(
        self, alert: Alert, now_s: float, condition: Condition | None, unjudged: Collection[str]
    ) -> list[Message]:
        if condition is not None:
            if alert.latched or (condition.urgent and alert.priority != "high"):
                return [self._clear(alert, now_s)]  # a new episode takes its place
            alert.confirmed_s, alert.absent_s = now_s, 0
            return []
        if alert.kind in unjudged and now_s - alert.confirmed_s < _HOLD_UNJUDGED_S:
            return []
        alert.absent_s += 1
        if alert.absent_s <= alert.rule.clear_after_s:
            return []
        alert.latched = self._latching and alert.priority == "high" and not alert.acknowledged
        return [] if alert.latched else [self._clear(alert, now_s)]

    def _raise(self, kind: str, rule: Rule, condition: Condition, now_s: float) -> Message:
        stamp = re.sub(r"[-:.]", "", self.letterhead.time(now_s))
        # The serial number tells apart two alerts of one second, as `interrupt` can make.
        self._raised[kind] += 1
        alert_id = f"{self.letterhead.patient}-{kind}-{stamp}-{self._raised[kind]}"
        priority = "high" if condition.urgent else rule.priority
        alert = self.open[kind] = Alert(alert_id, kind, rule, priority, condition, now_s, now_s)
        return self._announce(alert, "raised", now_s)

    def _clear(self, alert: Alert, now_s: float) -> Message:
        del self.open[alert.kind]
        return self._announce(alert, "cleared", now_s)

    def _announce(self, alert: Alert, state: str, now_s: float) -> Message:
        return self.letterhead.message(
            f"alerts/{alert.kind}",
            now_s,
            id=alert.id,
            kind=alert.kind,
            category=alert.rule.category,
            priority=alert.priority,
            state=state,
            message=alert.condition.message,
            value=alert.condition.value,
        )
