from collections import defaultdict

from hypothesis import given
from hypothesis import strategies as st

from precordia.monitor.alarms.machine import Alarms
from precordia.monitor.alarms.rules import Condition
from precordia.monitor.messages import UNKNOWN_START, MessageFactory


def play(kind, script, latching=True):
    """One letter a second: x holds, ! holds urgently, . is gone, ? is unjudged, a acknowledges."""
    alarms, messages = Alarms(MessageFactory("bed", UNKNOWN_START), latching), []
    for second, letter in enumerate(script):
        if letter == "a":
            messages += alarms.acknowledge(messages[-1].payload["id"] if messages else "", second)
        else:
            conditions = {kind: Condition("Wrong", urgent=letter == "!")} if letter in "x!" else {}
            messages += alarms.step(second, conditions, [kind] if letter == "?" else [])
    return [message.payload for message in messages]


def states(payloads):
    return [(payload["offset_s"], payload["state"]) for payload in payloads]


def test_a_condition_shorter_than_its_delay_raises_nothing():
    assert play("tachycardia", "xx.xx.xx......") == []


def test_noise_stops_a_delay_but_only_long_noise_restarts_it():
    assert states(play("tachycardia", "xx??x")) == [(4, "raised")]
    assert play("tachycardia", "x????x????.x") == []
    assert play("tachycardia", "xx?????xx") == []


def test_a_brief_recovery_does_not_split_an_episode():
    assert states(play("tachycardia", "xxx.....x......")) == [(2, "raised"), (14, "cleared")]


def test_noise_holds_an_alert_but_not_for_ever():
    assert states(play("tachycardia", "xxx" + "?" * 25 + "x")) == [(2, "raised")]
    assert states(play("tachycardia", "xxx" + "?" * 40))[-1] == (37, "cleared")


def test_high_priority_stands_until_it_is_acknowledged():
    expected = [(0, "raised"), (101, "acknowledged"), (101, "cleared")]
    assert states(play("asystole", "x" + "." * 100 + "a")) == expected


def test_acknowledging_does_not_clear_a_condition_that_holds():
    expected = [(0, "raised"), (1, "acknowledged"), (7, "cleared")]
    assert states(play("asystole", "xaaxx...")) == expected


def test_without_latching_high_priority_clears_by_itself():
    assert states(play("asystole", "x...", latching=False)) == [(0, "raised"), (3, "cleared")]


def test_a_new_episode_replaces_a_latched_one():
    first, cleared, second = play("asystole", "x......x")
    assert (cleared["id"], cleared["state"]) == (first["id"], "cleared")
    assert second["id"] != first["id"]


def test_an_urgent_turn_is_announced_even_after_acknowledgement():
    *_, last = play("tachycardia", "xxxa!")
    assert (last["state"], last["priority"]) == ("raised", "high")


def test_an_unknown_kind_is_a_screening_alert():
    (alert,) = play("murmur", "x")
    assert (alert["category"], alert["priority"]) == ("screening", "low")


@given(st.sampled_from(["asystole", "tachycardia", "lead_off"]), st.text("xx!...?a", max_size=150))
def test_every_alert_is_raised_once_and_cleared_once(kind, script):
    by_id = defaultdict(list)
    for payload in play(kind, script + "." * 10 + "a"):
        by_id[payload["id"]].append(payload["state"])
    for lifetime in by_id.values():
        assert lifetime in (["raised", "cleared"], ["raised", "acknowledged", "cleared"])
