"""How many patients the real service holds: seven-channel records, in real time, over Mosquitto.

Exits non-zero on a lost beat, a missed latency or shed screening. With --overload it instead
requires that `overloaded` is raised, screening stops, beats go on and memory stays bounded.
"""

from precordia.tests.support import harness  # isort: skip

import argparse
import time
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from precordia.devices.driver import frame_length_s
from precordia.devices.replay import as_if_live
from precordia.recordings import open_recording
from precordia.stream import Frame, RPeakDetector
from precordia.tests.support.services import MonitorProcess, Mosquitto, wait_for
from precordia.tests.support.ward import TimingSubscriber, replaying

WARM_UP_S = 25  # until every window of beats is filling and every model is scoring
LATENCY_S = 0.25


@dataclass
class Run:
    patients: int
    cpu_ms: float  # per patient-second
    memory_mb: list[float]  # each second
    latencies_s: list[float]
    lost: int
    behind_s: float  # the slowest patient, at the end
    overloaded: int
    last_score_s: float  # how long after `overloaded` a patient was still being screened


@cache
def decisions(path: Path, duration_s: float) -> list[tuple[float, float]]:
    """Each beat's time, and the end of the frame that decides it."""
    events = as_if_live(open_recording(path).events(0, duration_s), frame_length_s(1))
    frames = [event for event in events if isinstance(event, Frame)]
    detector = RPeakDetector(frames[0].rate_hz)
    return [
        (round(peak / frame.rate_hz, 4), frame.end_s)
        for frame in frames[:-1]
        for peak in detector.push(frame.samples[0]).tolist()
    ]


def measure(patients: int, duration_s: float) -> Run:
    records = sorted(harness.data("vhd").glob("*.hea"), reverse=True)
    paths = list(islice(cycle(records), patients))
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        TimingSubscriber(broker.port) as client,
        MonitorProcess(Path(scratch), replaying(paths), broker.url) as monitor,
    ):
        process = psutil.Process(monitor.process.pid)
        wait_for(lambda: len(client.beats) == patients)
        time.sleep(WARM_UP_S)
        began, cpu_s, memory_mb = time.monotonic(), sum(process.cpu_times()[:2]), []
        while (elapsed_s := time.monotonic() - began) < duration_s - WARM_UP_S + 2:
            time.sleep(1)
            memory_mb.append(process.memory_info().rss / 1e6)
        cpu_ms = 1000 * (sum(process.cpu_times()[:2]) - cpu_s) / elapsed_s / patients

    latencies_s, lost, behind_s = [], 0, 0.0
    for bed, path in enumerate(paths):
        arrivals = dict(client.beats[f"bed-{bed}"])
        reached_s = max(arrivals, default=0)
        behind_s = max(behind_s, arrivals.get(reached_s, duration_s) - reached_s)
        for beat_s, decided_s in decisions(path, duration_s):
            if beat_s in arrivals:
                latencies_s.append(arrivals[beat_s] - decided_s)
            else:
                lost += beat_s < reached_s or arrivals.get(reached_s, 0) - reached_s < 2
    raised_s = {a["patient"]: a["offset_s"] for a in client.payloads("+/+/alerts/overloaded")[::-1]}
    scores = [s for s in client.payloads("+/+/screening/#") if s["patient"] in raised_s]
    last_score_s = max((s["offset_s"] - raised_s[s["patient"]] for s in scores), default=0)
    return Run(
        patients, cpu_ms, memory_mb, latencies_s, lost, behind_s, len(raised_s), last_score_s
    )


def report(runs: list[Run]) -> None:
    header = ("Patients", "Beats", "Lost", "Median ms", "p99 ms", "Behind s", "Overloaded")
    rows = [
        (
            run.patients,
            len(run.latencies_s),
            run.lost,
            *(f"{1000 * latency_s:,.0f}" for latency_s in np.percentile(run.latencies_s, (50, 99))),
            f"{run.behind_s:.1f}",
            run.overloaded,
            f"{run.cpu_ms:.2f}",
            f"{max(run.memory_mb):.0f}",
        )
        for run in runs
    ]
    harness.print_table((*header, "CPU ms per patient-second", "Memory MB"), rows)


def held(runs: list[Run]) -> dict[str, bool]:
    targets = {
        "no lost beat": not any(run.lost for run in runs),
        "nothing shed": not any(run.overloaded for run in runs),
        "p99 latency": all(np.percentile(run.latencies_s, 99) < LATENCY_S for run in runs),
    }
    if len(runs) > 1:
        few, many = runs[0], runs[-1]
        each_mb = (max(many.memory_mb) - max(few.memory_mb)) / (many.patients - few.patients)
        print(f"Memory for each further patient: {each_mb:.2f} MB")
        targets["400 MB, and 3 MB for each further one"] = max(few.memory_mb) < 400 and each_mb < 3
        targets["linear cost"] = many.cpu_ms <= 1.1 * runs[-2].cpu_ms
    return targets


def degraded_well(run: Run) -> dict[str, bool]:
    half_mb, end_mb = max(run.memory_mb[: len(run.memory_mb) // 2]), max(run.memory_mb)
    print(f"Peak memory by half time {half_mb:.0f} MB, by the end {end_mb:.0f} MB")
    return {
        "overloaded raised": run.overloaded == run.patients,
        "screening shed": run.last_score_s <= 0,
        "no lost beat": not run.lost,
        "bounded memory": end_mb < 1.05 * half_mb,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, nargs="+", default=[200])
    parser.add_argument("--seconds", type=float, default=60, help=f"{WARM_UP_S + 5} to 290")
    parser.add_argument("--overload", action="store_true")
    options = parser.parse_args()
    results = [measure(count, options.seconds) for count in sorted(options.patients)]
    report(results)
    harness.require(degraded_well(results[-1]) if options.overload else held(results))
