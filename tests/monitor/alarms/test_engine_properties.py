"""The alarm engine under random conditions, gaps, acknowledgements and restarts."""

import json
from collections import Counter, defaultdict
from datetime import timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from precordia.monitor.alarms.engine import AlarmEngine, Assessment
from precordia.monitor.alarms.rules import PRIORITIES, RULES, Condition
from precordia.monitor.messages import UNKNOWN_START, MessageFactory

CONDITIONS = [
    Condition("asystole", "Stopped"),
    Condition("tachycardia", "Fast"),
    Condition("tachycardia", "Flutter", urgent=True),
    Condition("lead_off", "Off", source="strap"),
    Condition("no_data", "Silent", source="stethoscope"),
    Condition("no_data", "Silent", source="strap", sensors=frozenset({"accelerometer"})),
    Condition("no_data", "Silent", source="strap", sensors=frozenset({"accelerometer", "ECG"})),
]
STEPS = st.one_of(
    st.tuples(
        st.just("hold"),
        st.lists(st.sampled_from(CONDITIONS), max_size=3, unique_by=lambda c: (c.kind, c.source)),
        st.integers(1, 12),
    ),
    st.tuples(st.just("gap"), st.integers(1, 45)),
    st.tuples(st.just("acknowledge"), st.integers(0, 5)),
    st.tuples(st.just("restart"), st.booleans()),
)


class Observer:
    """Drives an engine, and knows only what a subscriber would be told."""

    def __init__(self):
        self.started_at, self.now_s = UNKNOWN_START, 0
        self.engine = AlarmEngine(MessageFactory("bed", self.started_at), latching=True)
        self.standing, self.lives = {}, defaultdict(list)
        self.held_s, self.acknowledged = Counter(), set()

    def hold(self, conditions, seconds, unjudged=()):
        for _ in range(seconds):
            self.now_s += 1
            self.receive(self.engine.push(Assessment(self.now_s, conditions, unjudged)))
            self.held_s = Counter({each: self.held_s[each] + 1 for each in conditions})
            for condition, held_s in self.held_s.items():
                if condition.urgent or held_s > RULES[condition.kind].raise_after_s:
                    self.check_announced(condition)

    def gap(self, seconds):
        active = [a.id for a in self.engine.standing if a.kind == "asystole" and not a.ended_by]
        self.hold([], seconds, unjudged=("asystole", "tachycardia"))
        assert set(active) <= {a.id for a in self.engine.standing if not a.ended_by}

    def acknowledge(self, index):
        for alert_id in list(self.standing)[index : index + 1]:
            self.acknowledged.add(alert_id)
            self.receive(self.engine.acknowledge(alert_id, self.now_s))

    def restart(self, has_checkpoint):
        """A kill can lose the checkpoint, which leaves only the stored messages."""
        alerts = self.engine.snapshot() if has_checkpoint else list(self.standing.values())
        self.started_at += timedelta(seconds=self.now_s + 7)
        self.now_s, self.held_s = 0, Counter()
        self.engine = AlarmEngine(MessageFactory("bed", self.started_at), latching=True)
        self.engine.restore(json.loads(json.dumps(alerts)), 0)

    def check_announced(self, condition):
        priority = "high" if condition.urgent else RULES[condition.kind].priority
        assert any(
            (alert.kind, alert.source, alert.ended_by) == (condition.kind, condition.source, None)
            and alert.id in self.standing
            and PRIORITIES.index(alert.priority) <= PRIORITIES.index(priority)
            for alert in self.engine.standing
        )

    def receive(self, messages):
        payloads = [message.payload for message in messages]
        raised_high = {
            p["kind"] for p in payloads if (p["state"], p["priority"]) == ("raised", "high")
        }
        for alert in payloads:
            self.lives[alert["id"]].append(alert["state"])
            self.standing[alert["id"]] = alert
            if alert["state"] == "cleared":
                del self.standing[alert["id"]]
                assert alert["ended_by"] == "restart" or alert["duration_s"] >= 0
                if alert["priority"] == "high":
                    assert alert["id"] in self.acknowledged or alert["kind"] in raised_high
        assert set(self.standing) == {alert.id for alert in self.engine.standing}


@settings(max_examples=300)
@given(st.lists(STEPS, max_size=40))
def test_no_due_alert_is_missing_and_no_latch_ends_unacknowledged(steps):
    observer = Observer()
    for action, *arguments in steps:
        getattr(observer, action)(*arguments)
    observer.hold([], 60)
    while observer.standing:
        assert all(alert["priority"] == "high" for alert in observer.standing.values())
        observer.acknowledge(0)
    for life in observer.lives.values():
        assert life in (["raised", "cleared"], ["raised", "acknowledged", "cleared"])
