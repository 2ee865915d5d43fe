from precordia.monitor.alarms.engine import AlarmEngine, Assessment
from precordia.monitor.alarms.rules import Condition
from precordia.monitor.messages import UNKNOWN_START, MessageFactory


def engine(latching=True):
    return AlarmEngine(MessageFactory("bed", UNKNOWN_START), latching)


def play(kind, script, latching=True):
    """One letter a second, starting at second 0.

    With x the condition holds, with ! it is urgent, with . it is gone and with ? it is unjudged.
    The letter a acknowledges the first standing alert, and r restarts the engine.
    """
    alarms, messages = engine(latching), []
    for second, letter in enumerate(script):
        if letter == "a":
            messages += alarms.acknowledge(alarms.standing[0].id, second)
        elif letter == "r":
            before, alarms = alarms.snapshot(), engine(latching)
            alarms.restore(before, second)
        else:
            conditions = [Condition(kind, "Wrong", urgent=letter == "!")] * (letter in "x!")
            messages += alarms.push(Assessment(second, conditions, [kind] * (letter == "?")))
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


def test_a_lower_episode_stands_beside_a_latch_and_does_not_end_it():
    payloads = play("tachycardia", "!!" + "." * 10 + "xxxx" + "." * 10)
    assert [(p["priority"], p["state"]) for p in payloads] == [
        ("high", "raised"),
        ("medium", "raised"),
        ("medium", "cleared"),
    ]


def test_an_asystole_stands_however_long_the_signal_is_lost():
    assert states(play("asystole", "xa" + "?" * 500)) == [(0, "raised"), (1, "acknowledged")]


def test_the_duration_is_the_conditions_and_not_the_latchs():
    *_, cleared = play("tachycardia", "." * 5 + "!" * 25 + "." * 180 + "a")
    assert (cleared["duration_s"], cleared["ended_by"]) == (25, "recovery")
    assert cleared["onset"] == "1970-01-01T00:00:04.000Z"
    assert cleared["message"] == "Ended after 25 s: Wrong"


def test_an_alert_that_outlasts_the_signal_does_not_claim_a_recovery():
    assert play("tachycardia", "xxx" + "?" * 40)[-1]["ended_by"] == "signal_loss"


def test_a_latch_keeps_its_duration_across_a_restart():
    raised, seen, cleared = play("asystole", ".xxxx.....r.........a")
    assert raised["id"] == seen["id"] == cleared["id"]
    assert (cleared["offset_s"], cleared["duration_s"], cleared["ended_by"]) == (20, 4, "recovery")


def test_an_acknowledged_condition_that_outlasts_a_restart_is_not_raised_again():
    payloads = play("lead_off", "xxar......xxxx...")
    assert states(payloads) == [(1, "raised"), (2, "acknowledged"), (16, "cleared")]


def test_no_duration_is_given_for_an_end_that_nobody_saw():
    *_, cleared = play("tachycardia", "xxxr.......")
    assert cleared["ended_by"] == "restart"
    assert "duration_s" not in cleared
