"""The state machine behind every kind of alert."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from ...stream.messages import Message, Payload
from ...stream.stage import Stage
from ..messages import MessageFactory
from .alert import Alert, EndedBy
from .rules import PRIORITIES, AlarmPolicy, Condition, Priority, rule_of

# Noise pauses the delay of a condition for this long before the delay starts again. Without the
# pause, frequent noise could put an alert off for ever.
_HOLD_PENDING_S = 5
# Sensors of one device that stop within this time of each other are one episode.
_SAME_FAULT_S = 5
_DEFAULT_POLICY = AlarmPolicy()
# The message of these follows the condition, which changes as it lasts.
_REWORDED = ("asystole", "ventricular_fibrillation", "ventricular_tachycardia")

Key = tuple[str, str | None]  # an alert's kind and source


class Assessment(NamedTuple):
    """What the analysis found in the second that ends at `now_s`."""

    now_s: float
    conditions: Sequence[Condition]
    # These kinds can be neither confirmed nor ruled out, because the signal is too poor.
    unjudged: Collection[str] = ()
    # This gives the exact time at which a kind's condition ended, where that is known.
    recovered_s: Mapping[str, float] = {}


class _Pending(NamedTuple):
    """A condition that has not yet lasted long enough for an alert."""

    onset_s: float
    lasted_s: float
    confirmed_s: float


class AlarmEngine(Stage[Assessment, list[Message]]):
    """Turns each second's conditions into alerts that are raised once and cleared once.

    With `latching`, an alert of high priority stands after its condition has ended, until it is
    acknowledged or a new episode of the same kind and priority takes its place.
    """

    def __init__(self, factory: MessageFactory, latching: bool) -> None:
        self._factory = factory
        self._latching = latching
        self._pending: dict[Key, _Pending] = {}
        self._active: dict[Key, Alert] = {}
        self._latched: dict[str, Alert] = {}
        self._raised = Counter[str]()
        self._policy: Mapping[str, AlarmPolicy] = {}
        self._in_standby = False

    def configure(
        self, policy: Mapping[str, AlarmPolicy], in_standby: bool, now_s: float
    ) -> list[Message]:
        """Apply a policy, and begin or end standby, in which no alert is raised.

        An alert that may no longer be raised ends at once. One of high priority still latches.
        """
        self._policy, self._in_standby = policy, in_standby
        muted = [alert for alert in self._active.values() if self._is_muted(alert.kind)]
        ended_by = "standby" if in_standby else "turned_off"
        return [message for alert in muted for message in self._end(alert, ended_by, now_s)]

    @property
    def standing(self) -> list[Alert]:
        """Every alert that has not been cleared."""
        return [*self._latched.values(), *self._active.values()]

    @property
    def active_kinds(self) -> set[str]:
        """The kinds of the alerts whose condition has not ended."""
        return {kind for kind, _ in self._active}

    def snapshot(self) -> list[Payload]:
        """The standing alerts as plain data, for `restore`."""
        return [alert.snapshot(self._factory) for alert in self.standing]

    def restore(self, alerts: Iterable[Payload], now_s: float) -> None:
        """Carry on with the alerts that an earlier run left standing, given oldest first."""
        for payload in alerts:
            alert = Alert.restored(payload, now_s, self._factory)
            self._raised[alert.kind] = max(self._raised[alert.kind], _serial_number(alert.id))
            if alert.ended_by is not None:
                self._latched[alert.id] = alert
                continue
            # A crash can lose the record of a condition's end, but a later episode proves it.
            if earlier := self._active.get((alert.kind, alert.source)):
                earlier.end("restart", self._factory)
                self._latched[earlier.id] = earlier
            self._active[alert.kind, alert.source] = alert

    def push(self, assessment: Assessment, /) -> list[Message]:
        """Advance one second, and return the transitions that it causes."""
        now_s, messages = assessment.now_s, []
        conditions = {
            (each.kind, each.source): each
            for each in assessment.conditions
            if not self._is_muted(each.kind)
        }
        for alert in list(self._latched.values()):
            if not self._must_latch(alert):
                messages.append(self._clear(alert, now_s))
        for key, alert in list(self._active.items()):
            condition = conditions.get(key)
            if ended_by := _follow(
                alert, condition, condition and self._priority(condition), assessment
            ):
                messages += self._end(alert, ended_by, now_s)
        earlier, self._pending = self._pending, {}
        for key, pending in earlier.items():
            is_hidden = key[0] in assessment.unjudged and key not in conditions
            if is_hidden and now_s - pending.confirmed_s < _HOLD_PENDING_S:
                self._pending[key] = pending
        for key, condition in conditions.items():
            if key not in self._active:
                onset_s, lasted_s, _ = earlier.get(key, (now_s - 1, -1, now_s))
                if condition.urgent or lasted_s + 1 >= self._delay_s(condition):
                    messages += self._raise(condition, onset_s, now_s)
                else:
                    self._pending[key] = _Pending(onset_s, lasted_s + 1, now_s)
        return messages

    def raise_now(self, condition: Condition, now_s: float) -> list[Message]:
        """Raise one alert while the analysis stands still. Every other alert stays as it is."""
        if alert := self._active.get((condition.kind, condition.source)):
            _confirm(alert, condition, now_s)
            return []
        return [] if self._is_muted(condition.kind) else self._raise(condition, now_s, now_s)

    def acknowledge(self, alert_id: str, now_s: float) -> list[Message]:
        """Mark a standing alert as seen. An unknown or repeated id changes nothing."""
        alert = next((alert for alert in self.standing if alert.id == alert_id), None)
        if alert is None or alert.acknowledged:
            return []
        alert.acknowledged = True
        seen = alert.announcement("acknowledged", now_s, self._factory)
        return [seen, self._clear(alert, now_s)] if alert.ended_by else [seen]

    def _raise(self, condition: Condition, onset_s: float, now_s: float) -> list[Message]:
        kind, priority = condition.kind, self._priority(condition)
        replaced = [
            latch
            for latch in self._latched.values()
            if (latch.kind, latch.source) == (kind, condition.source)
            and not _outranks(latch.priority, priority)
        ]
        stamp = re.sub(r"[-:.]", "", self._factory.time(now_s))
        # The serial number tells apart alerts of one kind that are raised in the same second.
        self._raised[kind] += 1
        onset_s = max(0.0, onset_s if condition.onset_s is None else condition.onset_s)
        alert = self._active[kind, condition.source] = Alert(
            f"{self._factory.patient}-{kind}-{stamp}-{self._raised[kind]}",
            kind,
            condition.source,
            priority,
            condition.message,
            condition.value,
            onset=self._factory.time(onset_s),
            onset_s=onset_s,
            sensors=condition.sensors,
            raised_s=now_s,
            confirmed_s=now_s,
            until_s=condition.until_s or now_s,
            activity=condition.activity,
        )
        cleared = [self._clear(latch, now_s) for latch in replaced]
        return [*cleared, alert.announcement("raised", now_s, self._factory)]

    def _end(self, alert: Alert, ended_by: EndedBy, now_s: float) -> list[Message]:
        del self._active[alert.kind, alert.source]
        alert.end(ended_by, self._factory)
        if self._must_latch(alert):
            self._latched[alert.id] = alert
            return []
        return [self._clear(alert, now_s)]

    def _is_muted(self, kind: str) -> bool:
        return self._in_standby or self._policy.get(kind, _DEFAULT_POLICY).off

    def _delay_s(self, condition: Condition) -> float:
        if (chosen_s := self._policy.get(condition.kind, _DEFAULT_POLICY).delay_s) is not None:
            return chosen_s
        return 0 if condition.has_lasted else rule_of(condition.kind).raise_after_s

    def _priority(self, condition: Condition) -> Priority:
        chosen = self._policy.get(condition.kind, _DEFAULT_POLICY).priority
        return "high" if condition.urgent else chosen or rule_of(condition.kind).priority

    def _must_latch(self, alert: Alert) -> bool:
        return self._latching and alert.priority == "high" and not alert.acknowledged

    def _clear(self, alert: Alert, now_s: float) -> Message:
        self._latched.pop(alert.id, None)
        return alert.announcement("cleared", now_s, self._factory)


def _follow(
    alert: Alert, condition: Condition | None, priority: Priority | None, assessment: Assessment
) -> EndedBy | None:
    """Update an alert with one second's finding, and return why it ends, if it does."""
    now_s, rule = assessment.now_s, alert.rule
    if condition and priority and not _outranks(alert.priority, priority):
        if _outranks(priority, alert.priority) or _has_spread(alert, condition, now_s):
            alert.until_s = now_s
            return "escalation"
        _confirm(alert, condition, now_s)
        return None
    # A milder condition of the same kind holds the alert too, because flutter comes and goes.
    is_unjudged = alert.kind in assessment.unjudged
    hold_s = rule.hold_s if is_unjudged or condition is not None else 0
    if alert.awaits_confirmation:
        hold_s = max(hold_s, rule.reconfirm_s)
    if now_s - alert.confirmed_s < hold_s:
        return None
    if alert.absent_s == 0 and alert.until_s is not None:
        alert.until_s = max(alert.until_s, assessment.recovered_s.get(alert.kind, alert.until_s))
    alert.absent_s += 1
    if alert.absent_s <= rule.clear_after_s:
        return None
    for other in assessment.conditions:
        if other.kind in rule.superseded_by and other.source == alert.source:
            return "escalation"
    return "signal_loss" if is_unjudged else "recovery"


def _confirm(alert: Alert, condition: Condition, now_s: float) -> None:
    alert.confirmed_s, alert.absent_s, alert.awaits_confirmation = now_s, 0, False
    alert.until_s = condition.until_s or now_s
    if not condition.sensors <= alert.sensors or alert.kind in _REWORDED:
        alert.message = condition.message
    alert.sensors = condition.sensors


def _has_spread(alert: Alert, condition: Condition, now_s: float) -> bool:
    """Whether another sensor has failed, which the standing alert must not hide."""
    if not alert.sensors or condition.sensors <= alert.sensors:
        return False
    return alert.acknowledged or now_s - alert.raised_s > _SAME_FAULT_S


def _serial_number(alert_id: str) -> int:
    last = alert_id.rpartition("-")[2]
    return int(last) if last.isdecimal() else 0


def _outranks(first: Priority, second: Priority) -> bool:
    return PRIORITIES.index(first) < PRIORITIES.index(second)
