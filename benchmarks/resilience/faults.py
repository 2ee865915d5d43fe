"""What the real service loses when things break around it. Exits non-zero on any loss.

One patient has a run of tachycardia every 40 s, and another replays a real record; both run at ten
times real time. What a subscriber receives is held against the same signals analysed offline.
"""

from precordia.tests.support import harness  # isort: skip

import argparse
import json
import re
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from precordia.benchmarks.resilience.fault_injection import INJURIES, Injury, Scene, Unavailable
from precordia.devices.simulator import Simulator
from precordia.recordings import open_recording
from precordia.tests.support.analysis import Results
from precordia.tests.support.services import MonitorProcess, Mosquitto, Subscriber

Payload = dict[str, Any]

WITNESS = harness.data("mitdb/100.hea")
EPISODES = [{"kind": "tachycardia", "at_s": 8, "duration_s": 15}]
PATIENTS = f"""
[[patients]]
id = "racing"
[[patients.devices]]
driver = "simulator"
speed = 10
repeat_s = 40
events = [{{kind = "tachycardia", at_s = 8, duration_s = 15}}]
[[patients]]
id = "witness"
[[patients.devices]]
driver = "replay"
speed = 10
path = {json.dumps(str(WITNESS))}
"""
# The subscriber's session outlives the broker, so that only the monitor's losses are counted.
DURABLE = "allow_anonymous true\npersistence true\nautosave_on_changes true\nautosave_interval 1"


class Outcome(NamedTuple):
    transitions: int
    lost: int
    out_of_order: int
    beats: int
    beats_changed: int
    beats_undelivered: int


def suffer(injury: Injury, folder: Path, times: int) -> Scene:
    with (
        Mosquitto(folder, f"{DURABLE}\npersistence_location {folder}/") as broker,
        Subscriber(broker.port, lasting_id="nurse") as client,
        MonitorProcess(folder, injury.tables + PATIENTS, broker.url, env=injury.env) as monitor,
    ):
        scene = Scene(monitor, broker, client)
        for _ in range(times):
            time.sleep(3)
            injury.inflict(scene)
        time.sleep(8)
        if monitor.stop() != 0 or injury.trace not in monitor.log:
            raise SystemExit(f"the monitor failed, or never met the fault:\n{monitor.log}")
        time.sleep(1)
    return scene


def judge(injury: Injury, scene: Scene, folder: Path) -> Outcome:
    def key(alert: Payload) -> tuple[str, str]:
        return alert["id"], alert["state"]

    received = {key(alert): alert for alert in scene.client.payloads("precordia/+/alerts/+")}
    with closing(sqlite3.connect(folder / "precordia-data/events.sqlite3")) as store:
        rows = store.execute("SELECT payload FROM transitions ORDER BY number")
        stored = [key(json.loads(payload)) for (payload,) in rows]
    logged = len(re.findall(r": \w+ (?:raised|cleared): ", scene.monitor.log))
    lost = len(set(stored) ^ set(received)) + max(0, logged - len(stored))
    racing = [alert for alert in received.values() if alert["kind"] == "tachycardia"]
    if injury.restarts_the_monitor:
        lost += sum((alert["id"], "cleared") not in received for alert in racing[:-1])
    else:
        until_s = scene.client.payloads("precordia/racing/vitals")[-1]["offset_s"]
        offline = Results(Simulator(events=EPISODES, repeat_s=40).frames(until_s)).alerts(
            "tachycardia"
        )
        came = {(alert["offset_s"], alert["state"]) for alert in racing}
        lost += len({(alert["offset_s"], alert["state"]) for alert in offline} - came)
    out_of_order = sum(a != b for a, b in zip(stored, received, strict=False))

    beats_s = {beat["offset_s"] for beat in scene.client.payloads("precordia/witness/beats")}
    offline = Results(open_recording(WITNESS).events(0, max(beats_s) + 5))
    expected_s = {beat["offset_s"] for beat in offline.of("beats", 0, max(beats_s) + 0.01)}
    changed, undelivered = len(beats_s - expected_s), len(expected_s - beats_s)
    return Outcome(len(stored), lost, out_of_order, len(expected_s), changed, undelivered)


def try_injury(name: str, times: int) -> tuple[list[object], bool]:
    with TemporaryDirectory() as scratch:
        try:
            with INJURIES[name](Path(scratch)) as injury:
                outcome = judge(injury, suffer(injury, Path(scratch), times), Path(scratch))
        except Unavailable as reason:
            return [name, f"not run: {reason}"], False
    # Beats go at QoS 0, so those in flight when a broker dies are gone.
    undelivered = 0 if injury.cuts_the_broker else outcome.beats_undelivered
    is_whole = not (outcome.lost or outcome.out_of_order or outcome.beats_changed or undelivered)
    return [name, *outcome], is_whole and outcome.transitions >= times


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=INJURIES, default=list(INJURIES))
    parser.add_argument("--times", type=int, default=3, choices=range(1, 9))
    options = parser.parse_args()
    results = {name: try_injury(name, options.times) for name in options.only}
    header = ["Fault", *(field.replace("_", " ").capitalize() for field in Outcome._fields)]
    harness.print_table(header, (row for row, _ in results.values()))
    harness.require({name: is_whole for name, (_, is_whole) in results.items()})
