"""Measures what the real monitor loses when things fail around it. Exits non-zero on any loss.

By default each kind of fault gets a run of its own. One patient has tachycardia every 40 s and
another replays a real record, both at ten times real time. What a subscriber receives is compared
with the event store, and with an offline analysis of the same signals.

With `--random COUNT`, one monitor meets that many faults in a row, of random kind and length. The
second patient then has an asystole every minute, and only alerts are compared.
"""

from precordia.tests.support import harness  # isort: skip

import argparse
import json
import random
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from precordia.benchmarks.resilience.fault_injection import FAULTS, Fault, Testbed, Unavailable
from precordia.devices.simulator import Simulator
from precordia.recordings import open_recording
from precordia.tests.support.analysis import Results
from precordia.tests.support.services import MonitorProcess, Mosquitto, Subscriber, wait_for
from precordia.tests.support.web import as_toml, episode, simulated

ALERTS = "precordia/+/alerts/+"
RECORD = harness.data("mitdb/100.hea")
TACHYCARDIA = {"events": [episode("tachycardia", 8, 15)], "repeat_s": 40}
RACING = simulated("racing", speed=10, **TACHYCARDIA)
REPLAYED = {"id": "replayed", "devices": [{"driver": "replay", "speed": 10, "path": RECORD}]}
ECG_ONLY = [
    simulated("racing", speed=10, channels="ecg", **TACHYCARDIA),
    simulated(
        "pausing", speed=10, channels="ecg", repeat_s=60, events=[episode("asystole", 20, 8)]
    ),
]
# The subscriber's session is saved across broker crashes, so that the monitor's losses are counted
# and not the broker's.
DURABLE = "allow_anonymous true\npersistence true\nautosave_on_changes true\nautosave_interval 1"


class Step(NamedTuple):
    """One injection, after a pause, for a fraction of the fault's full length."""

    pause_s: float
    fault: Fault
    length: float


class AlertCounts(NamedTuple):
    transitions: int
    lost: int
    out_of_order: int
    wrongly_retained: int
    cut_off_by_a_kill: int

    @property
    def is_faultless(self) -> bool:
        return not (self.lost or self.out_of_order or self.wrongly_retained)


class BeatCounts(NamedTuple):
    beats: int
    beats_changed: int
    beats_undelivered: int


@contextmanager
def injected(
    steps: Sequence[Step], tables: str, env: dict[str, str], folder: Path
) -> Iterator[Testbed]:
    """Run the monitor through the steps and stop it. The broker stays up for the block."""
    with (
        Mosquitto(folder, f"{DURABLE}\npersistence_location {folder}/") as broker,
        Subscriber(broker.port, session_id="nurse") as client,
        MonitorProcess(folder, tables, broker.url, env=env) as monitor,
    ):
        testbed = Testbed(folder, monitor, broker, client)
        for pause_s, fault, length in steps:
            time.sleep(pause_s)
            fault.inject(testbed, length)
        time.sleep(8)
        wait_for(lambda: json.loads(monitor.get("/healthz")[1])["broker_connected"])
        missing = {step.fault.evidence for step in steps if step.fault.evidence not in monitor.log}
        if monitor.stop() != 0 or missing:
            raise SystemExit(f"{monitor.log}\nThe monitor failed, or its log lacks {missing}.")
        time.sleep(1)
        yield testbed


def count_alerts(testbed: Testbed, was_restarted: bool) -> AlertCounts:
    stored = testbed.stored()
    expected = [(topic, alert["id"], alert["state"]) for topic, alert in stored]
    # A message may come more than once, so only its first arrival counts.
    received = dict.fromkeys(
        (topic, alert["id"], alert["state"])
        for topic, alert in testbed.client.received[:]
        if "/alerts/" in topic
    )
    lost = len(set(expected) ^ set(received)) + testbed.unstored()
    racing = testbed.client.payloads("precordia/racing/alerts/tachycardia")
    if was_restarted:
        ids = list(dict.fromkeys(alert["id"] for alert in racing))
        lost += len(set(ids[:-1]) - {each["id"] for each in racing if each["state"] == "cleared"})
    else:
        until_s = testbed.client.payloads("precordia/racing/vitals")[-1]["offset_s"]
        offline = Results(Simulator(**TACHYCARDIA).frames(until_s))
        due = {(alert["offset_s"], alert["state"]) for alert in offline.alerts("tachycardia")}
        lost += len(due - {(alert["offset_s"], alert["state"]) for alert in racing})

    def by_topic(keys: Iterable[tuple[str, str, str]]) -> list[tuple[str, str, str]]:
        return sorted((key for key in keys if key in received), key=lambda key: key[0])

    in_store = set(expected)
    arrived = by_topic(key for key in received if key in in_store)
    out_of_order = sum(a != b for a, b in zip(by_topic(expected), arrived, strict=False))

    latest = {alert["id"]: (topic, alert) for topic, alert in stored}
    standing = [(topic, alert) for topic, alert in latest.values() if alert["state"] != "cleared"]
    with Subscriber(testbed.broker.port, ALERTS) as newcomer:
        time.sleep(2)
    retained = dict(newcomer.received)
    wrongly_retained = sum(
        retained.get(topic) not in ([alert for own, alert in standing if own == topic] or [last])
        for topic, last in dict(stored).items()
    )
    return AlertCounts(len(stored), lost, out_of_order, wrongly_retained, testbed.cut_off)


def count_beats(testbed: Testbed) -> BeatCounts:
    beats_s = {beat["offset_s"] for beat in testbed.client.payloads("precordia/replayed/beats")}
    offline = Results(open_recording(RECORD).events(0, max(beats_s) + 5))
    expected_s = {beat["offset_s"] for beat in offline.of("beats", 0, max(beats_s) + 0.01)}
    return BeatCounts(len(expected_s), len(beats_s - expected_s), len(expected_s - beats_s))


def run_one_kind(name: str, times: int) -> tuple[list[object], bool]:
    """Return a row of the table, and whether the target was met."""
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        try:
            fault = stack.enter_context(FAULTS[name](Path(scratch)))
        except Unavailable as reason:
            return [name, f"not run: {reason}"], False
        steps, tables = [Step(3, fault, 1)] * times, fault.tables + as_toml([RACING, REPLAYED])
        with injected(steps, tables, fault.env, Path(scratch)) as testbed:
            alerts, beats = count_alerts(testbed, fault.restarts_the_monitor), count_beats(testbed)
    # Beats go at QoS 0, so those in flight when a broker dies are gone.
    has_all_beats = fault.cuts_the_broker or not beats.beats_undelivered
    is_met = alerts.is_faultless and has_all_beats and not beats.beats_changed
    return [name, *alerts, *beats], is_met and alerts.transitions >= times


def run_at_random(names: Sequence[str], count: int, seed: int) -> tuple[list[object], bool]:
    """Return a row of the table, and whether the target was met."""
    generator, faults, steps, drawn = random.Random(seed), {}, [], Counter[str]()
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        for name in names:
            try:
                faults[name] = stack.enter_context(FAULTS[name](Path(scratch)))
            except Unavailable as reason:
                print(f"{name} is left out: {reason}")
        for name in generator.choices(list(faults), k=count):
            # The first of each kind has its full length, so that it leaves its evidence.
            length = generator.random() if drawn[name] else 1
            steps.append(Step(generator.uniform(0, 2), faults[name], length))
            drawn[name] += 1
        print(", ".join(f"{times} {name}" for name, times in drawn.most_common()), flush=True)
        tables = "".join(fault.tables for fault in faults.values()) + as_toml(ECG_ONLY)
        env = {key: value for fault in faults.values() for key, value in fault.env.items()}
        with injected(steps, tables, env, Path(scratch)) as testbed:
            alerts = count_alerts(testbed, any(step.fault.restarts_the_monitor for step in steps))
    return [f"{count} at random", *alerts], alerts.is_faultless and alerts.transitions >= count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--times", type=int, default=3, choices=range(1, 9))
    parser.add_argument("--random", type=int, metavar="COUNT", help="the target is 200")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.random:
        # A broken model fails all the time, so it cannot be injected at a random moment.
        names = [name for name in options.only if name != "raising_model"]
        results = {"random": run_at_random(names, options.random, options.seed)}
    else:
        results = {name: run_one_kind(name, options.times) for name in options.only}
    fields = AlertCounts._fields + (() if options.random else BeatCounts._fields)
    header = ["Fault", *(field.replace("_", " ").capitalize() for field in fields)]
    harness.print_table(header, (row for row, _ in results.values()))
    harness.require({name: is_met for name, (_, is_met) in results.items()})
