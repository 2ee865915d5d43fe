"""How many patients the real service holds: real records, in real time, over Mosquitto.

A ward is held if no beat is lost, nothing is shed and the p99 latency is under 250 ms. Latency runs
from the end of the frame that lets the analysis decide and label a beat, to the subscriber. The
broker and the subscriber share the monitor's cores. It exits non-zero on a missed target.
"""

from precordia.tests.support import harness  # isort: skip

import argparse
import math
import os
import time
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import wfdb
from scipy.signal import resample_poly

from precordia.devices.driver import frame_length_s
from precordia.devices.replay import as_if_live
from precordia.models import shipped_models
from precordia.monitor import Analyzer
from precordia.recordings import open_recording
from precordia.stream import Frame
from precordia.tests.support.services import MonitorProcess, Mosquitto, wait_for
from precordia.tests.support.usage import cpu_s, family, memory_mb
from precordia.tests.support.ward import TimingSubscriber, replaying

WARM_UP_S = 25  # until every window of beats is filling and every model is scoring
LATENCY_S = 0.25
STRAP_HZ = 130
SECOND_CORE = 1.7
# A search ends when the largest ward that was held is this near to the smallest that was not.
RESOLUTION = 1.08
MEMORY_EVERY_S = 5


@dataclass
class Run:
    patients: int
    cores: int
    cpu_ms: dict[str, float]  # per patient-second, for each part
    memory_mb: list[float]  # of all the monitor's processes, every few seconds
    latencies_s: list[float]
    delays_s: list[float]  # from the R-peak itself
    lost: int
    behind_s: float  # the slowest patient, at the end
    overloaded: int
    last_score_s: float  # how long after `overloaded` a patient was still being screened

    @property
    def monitor_ms(self) -> float:
        return self.cpu_ms["main"] + self.cpu_ms["workers"]

    @property
    def busy_ratio(self) -> float:
        return sum(self.cpu_ms.values()) / 1000 * self.patients / self.cores

    @property
    def targets(self) -> dict[str, bool]:
        return {
            f"no lost beat of {self.patients}": not self.lost,
            f"nothing shed of {self.patients}": not self.overloaded,
            f"p99 latency of {self.patients}": np.percentile(self.latencies_s, 99) < LATENCY_S,
        }


def as_from_a_strap(record: Path, folder: Path) -> Path:
    """A copy of a record's ECG alone, at the rate of a Polar H10."""
    frames = [event for event in open_recording(record).events() if isinstance(event, Frame)]
    ecg_mv = np.hstack([frame.samples[frame.channels.index("ecg")] for frame in frames])
    ecg_mv = resample_poly(ecg_mv, STRAP_HZ, round(frames[0].rate_hz), padtype="line")
    signal = ecg_mv[:, np.newaxis].astype(np.float64)
    wfdb.wrsamp(record.stem, STRAP_HZ, ["mV"], ["ECG"], signal, fmt=["16"], write_dir=str(folder))
    return folder / record.name


@cache
def decisions(path: Path, duration_s: float) -> list[tuple[float, float]]:
    """Each beat's time, and the end of the frame for which an `Analyzer` returns it."""
    events = as_if_live(open_recording(path).events(0, duration_s), frame_length_s(1))
    frames, analyzer = [event for event in events if isinstance(event, Frame)], Analyzer()
    return [
        (message.payload["offset_s"], frame.end_s)
        for frame in frames[:-1]
        for message in analyzer.push(frame)
        if message.subject == "beats"
    ]


def measure(records: list[Path], patients: int, cores: list[int], duration_s: float) -> Run:
    paths = list(islice(cycle(records), patients))
    os.sched_setaffinity(0, cores)  # Every thread and process that starts from here on inherits it.
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        TimingSubscriber(broker.port) as client,
        MonitorProcess(
            Path(scratch), replaying(paths, models=shipped_models()), broker.url
        ) as monitor,
    ):
        wait_for(lambda: client.beats, 300, "the first beat")
        first_beat = time.monotonic()
        wait_for(lambda: len(client.beats) == patients, 300, "every patient's first beat")
        starting_s = time.monotonic() - first_beat
        time.sleep(WARM_UP_S)
        processes = family(monitor.process.pid)
        others = [psutil.Process(broker.process.pid), psutil.Process()]
        parts = {"main": processes[:1], "workers": processes[1:], "others": others}
        began, before_s, sizes_mb = time.monotonic(), {k: cpu_s(p) for k, p in parts.items()}, []
        while (elapsed_s := time.monotonic() - began) < duration_s - WARM_UP_S + 2:
            time.sleep(MEMORY_EVERY_S)
            sizes_mb.append(memory_mb(processes))
        scale = 1000 / elapsed_s / patients
        cpu_ms = {name: scale * (cpu_s(part) - before_s[name]) for name, part in parts.items()}

    latencies_s, delays_s, lost, behind_s = [], [], 0, 0.0
    for bed, path in enumerate(paths):
        arrivals = dict(client.arrivals(f"bed-{bed}"))
        reached_s = max(arrivals, default=0)
        behind_s = max(behind_s, arrivals.get(reached_s, duration_s) - reached_s)
        # Replays start one after another, so the earlier ones are followed for longer.
        followed_s = duration_s + max(0, starting_s * (1 - bed / patients) - 5)
        for beat_s, decided_s in decisions(path, math.ceil(duration_s + starting_s)):
            if decided_s > followed_s:
                break
            if beat_s in arrivals:
                latencies_s.append(arrivals[beat_s] - decided_s)
                delays_s.append(arrivals[beat_s] - beat_s)
            else:
                lost += beat_s < reached_s or arrivals.get(reached_s, 0) - reached_s < 2
    raised_s = {a["patient"]: a["offset_s"] for a in client.payloads("+/+/alerts/overloaded")[::-1]}
    scores = [s for s in client.payloads("+/+/screening/#") if s["patient"] in raised_s]
    last_score_s = max((s["offset_s"] - raised_s[s["patient"]] for s in scores), default=0)
    results = latencies_s, delays_s, lost, behind_s, len(raised_s), last_score_s
    return Run(patients, len(cores), cpu_ms, sizes_mb, *results)


def search(records: list[Path], guess: int, cores: list[int], duration_s: float) -> list[Run]:
    """Runs that close in on the largest ward that these cores hold."""
    runs, most, too_many = [], 0, 0
    while guess and not (most and too_many and too_many <= max(most + 1, RESOLUTION * most)):
        runs.append(run := measure(records, guess, cores, duration_s))
        is_held = all(run.targets.values())
        most, too_many = (guess, too_many) if is_held else (most, guess)
        print(f"Cores: {len(cores)}, patients: {guess}, held: {is_held}", flush=True)
        if most and too_many:
            guess = (most + too_many) // 2
        elif is_held:
            guess = int(guess * max(RESOLUTION, 0.9 / run.busy_ratio)) + 1
        else:
            guess = int(guess / RESOLUTION**2)
    return runs


def largest(runs: list[Run], cores: int) -> int:
    held = (run for run in runs if run.cores == cores and all(run.targets.values()))
    return max((run.patients for run in held), default=0)


def report(runs: list[Run]) -> None:
    rows = [
        {
            "Patients": run.patients,
            "Cores": run.cores,
            "Beats": len(run.latencies_s),
            "Lost": run.lost,
            "Median ms": f"{1000 * np.median(run.latencies_s):,.0f}",
            "p99 ms": f"{1000 * np.percentile(run.latencies_s, 99):,.0f}",
            "Median from the R-peak, ms": f"{1000 * np.median(run.delays_s):,.0f}",
            "Behind s": f"{run.behind_s:.1f}",
            "Overloaded": run.overloaded,
            "CPU ms per patient-second": f"{run.monitor_ms:.2f}",
            "Of that, the main process": f"{run.cpu_ms['main']:.2f}",
            "Broker and subscriber": f"{run.cpu_ms['others']:.2f}",
            "Cores busy": f"{run.busy_ratio:.0%}",
            "Memory MB": f"{max(run.memory_mb):.0f}",
        }
        for run in runs
    ]
    harness.print_table(list(rows[0]), (list(row.values()) for row in rows))


def held(runs: list[Run]) -> dict[str, bool]:
    targets = {name: is_met for run in runs for name, is_met in run.targets.items()}
    few, many = runs[0], runs[-1]
    if few.patients <= 10:
        targets["400 MB for a small ward"] = max(few.memory_mb) < 400
    if len(runs) > 1:
        each_mb = (max(many.memory_mb) - max(few.memory_mb)) / (many.patients - few.patients)
        print(f"Memory for each further patient: {each_mb:.2f} MB")
        targets["2.5 MB for each further patient"] = each_mb < 2.5
        targets["linear cost"] = many.monitor_ms <= 1.1 * runs[-2].monitor_ms
    return targets


def degraded_well(run: Run) -> dict[str, bool]:
    half_mb, end_mb = max(run.memory_mb[: len(run.memory_mb) // 2 + 1]), max(run.memory_mb)
    print(f"Peak memory by half time {half_mb:.0f} MB, by the end {end_mb:.0f} MB")
    return {
        "overloaded raised": run.overloaded == run.patients,
        "screening shed": run.last_score_s <= 0,
        "no lost beat": not run.lost,
        "bounded memory": end_mb < 1.05 * half_mb,
    }


def main(options: argparse.Namespace, scratch: Path) -> dict[str, bool]:
    records = sorted(harness.data("vhd").glob("*.hea"), reverse=True)
    if options.ecg_only:
        records = [as_from_a_strap(record, scratch) for record in records]
    cores, counts = sorted(os.sched_getaffinity(0))[: options.cores], sorted(options.patients)
    if options.second_core:
        runs = search(records, counts[-1], cores[:2], options.seconds)
        runs += search(records, int(largest(runs, 2) / SECOND_CORE), cores[:1], options.seconds)
        report(runs)
        one, two = largest(runs, 1), largest(runs, 2)
        print(f"One core holds {one}, and two hold {two}: {two / max(one, 1):.2f} times as many")
        return {f"{SECOND_CORE} times the patients on two cores": two >= SECOND_CORE * one > 0}
    if options.largest:
        report(runs := search(records, counts[-1], cores, options.seconds))
        print(f"The largest ward that was held: {largest(runs, len(cores))}")
        return {f"{counts[-1]} patients": largest(runs, len(cores)) >= counts[-1]}
    report(runs := [measure(records, count, cores, options.seconds) for count in counts])
    return degraded_well(runs[-1]) if options.overload else held(runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add, mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("--patients", type=int, nargs="+", default=[400], help="with seven channels at 256 Hz")
    add("--ecg-only", action="store_true", help=f"give them only an ECG, at {STRAP_HZ} Hz")
    add("--seconds", type=float, default=60, help=f"{WARM_UP_S + 5} to 290")
    add("--cores", type=int, help="use only this many")
    mode("--largest", action="store_true", help="search for the largest ward, from --patients")
    mode("--second-core", action="store_true", help="search on two cores, and then on one")
    mode(
        "--overload",
        action="store_true",
        help="require that `overloaded` is raised, screening stops, and beats and memory hold",
    )
    with TemporaryDirectory() as folder:
        harness.require(main(parser.parse_args(), Path(folder)))
