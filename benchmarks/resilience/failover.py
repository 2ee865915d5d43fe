"""Kills one of two Ray nodes under load. Exits non-zero unless its patients are soon monitored
again, the blind time is announced, nobody is analysed twice, and open alerts still clear.

It runs itself in a network namespace that has only loopback.
"""

from precordia.tests.support import harness  # isort: skip

import argparse
import os
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from precordia.tests.support.cluster import RayNode, is_isolated, isolated
from precordia.tests.support.services import MonitorProcess, Mosquitto, Subscriber, wait_for

Payload = dict[str, Any]

RESUMED_S = 30
# Everyone is in tachycardia when the node dies, and out of it a moment later.
EPISODE = '{kind = "tachycardia", at_s = 3, duration_s = 19}'
KILLED_AT_S = 20


def config(patients: int, address: str) -> str:
    cluster = f'[cluster]\naddress = "{address}"\npatients_per_actor = {-(-patients // 2)}\n'
    device = f'driver = "simulator"\nchannels = ["ecg", "acc", "gyro"]\nevents = [{EPISODE}]\n'
    beds = (
        f'[[patients]]\nid = "bed-{n}"\n[[patients.devices]]\n{device}' for n in range(patients)
    )
    return cluster + "".join(beds)


def by_patient(client: Subscriber, subtopic: str) -> dict[str, list[Payload]]:
    payloads = defaultdict(list)
    for payload in client.payloads(f"precordia/+/{subtopic}"):
        payloads[payload["patient"]].append(payload)
    return payloads


def count(client: Subscriber, kind: str, state: str) -> int:
    return sum(alert["state"] == state for alert in client.payloads(f"precordia/+/alerts/{kind}"))


def cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def largest_mb(processes: list[psutil.Process]) -> int:
    return round(max(process.memory_info().rss for process in processes) / 1e6)


def fail_over(patients: int, folder: Path) -> Subscriber:
    with (
        RayNode(folder) as head,
        RayNode(folder, head) as node,
        Mosquitto(folder) as broker,
        Subscriber(broker.port) as client,
        MonitorProcess(folder, config(patients, head.address), broker.url) as monitor,
    ):
        client.wait_for("precordia/+/vitals", offset_s=8)
        kept, doomed = head.actors(), node.actors()
        if not doomed or abs(len(kept) - len(doomed)) > 1:
            raise SystemExit(f"Ray spread the actors unevenly: {len(kept)} and {len(doomed)}")
        parts = {"Monitor": [psutil.Process(monitor.process.pid)], "Actors": kept + doomed}
        began, before_s = time.monotonic(), {name: cpu_s(part) for name, part in parts.items()}
        client.wait_for("precordia/+/vitals", offset_s=KILLED_AT_S)
        per_patient_ms = 1000 / (time.monotonic() - began) / patients
        rows = [
            (name, f"{(cpu_s(part) - before_s[name]) * per_patient_ms:.2f}", largest_mb(part))
            for name, part in parts.items()
        ]
        harness.print_table(("Before the kill", "CPU ms per patient-second", "Largest, MB"), rows)

        node.stop(spare_actors=True)
        wait_for(
            lambda: 0 < count(client, "no_data", "raised") == count(client, "no_data", "cleared"),
            what="the node's patients to be monitored again",
        )
        wait_for(
            lambda: count(client, "tachycardia", "cleared") >= patients, what="alerts to clear"
        )
        wait_for(
            lambda: '"ensemble"' in monitor.get("/api/patients/bed-1")[1], what="the live page"
        )
        if monitor.get("/healthz")[0] != 200 or monitor.stop() != 0:
            raise SystemExit(f"the monitor did not stay well:\n{monitor.log}")
    return client


def judge(client: Subscriber, patients: int) -> dict[str, bool]:
    blind_s, repeated = {}, 0
    for patient, beats in by_patient(client, "beats").items():
        times_s = [beat["offset_s"] for beat in beats]
        steps_s = list(map(float.__sub__, times_s[1:], times_s))
        repeated += sum(step_s < 0.2 for step_s in steps_s)
        if gaps_s := [s for s, beat in zip(steps_s, beats[1:], strict=True) if "rr_s" not in beat]:
            blind_s[patient] = sum(gaps_s)
    told = by_patient(client, "alerts/no_data")
    states = Counter((a["id"], a["state"]) for a in client.payloads("precordia/+/alerts/+"))
    is_paired = all(states[id_, "raised"] == states[id_, "cleared"] == 1 for id_, _ in states)
    longest_s = max(blind_s.values(), default=0)
    told_s = max(alerts[0]["offset_s"] for alerts in told.values()) - KILLED_AT_S
    harness.print_table(
        ("Patients", "On the node", "Announced after s", "Longest blind s", "Repeated beats"),
        [(patients, len(blind_s), f"{told_s:.1f}", f"{longest_s:.1f}", repeated)],
    )
    return {
        "only that node's patients went blind": 0 < len(blind_s) < patients,
        f"monitored again within {RESUMED_S} s": longest_s < RESUMED_S,
        "the blind time is announced": set(blind_s) == set(told),
        "nobody is analysed twice": not repeated,
        "each alert is raised and cleared once": is_paired,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=40)
    options = parser.parse_args()
    if not is_isolated():
        os.execvp("unshare", isolated([sys.executable, *sys.argv]))
    with TemporaryDirectory() as scratch:
        harness.require(judge(fail_over(options.patients, Path(scratch)), options.patients))
