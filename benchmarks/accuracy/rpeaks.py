"""R-peak accuracy, latency and speed, beside NeuroKit2 and SleepECG."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import neurokit2
import numpy as np
import sleepecg
import wfdb
from scipy.signal import resample_poly

from precordia.stream import RPeakDetector
from precordia.tests.support import harness
from precordia.tests.support.beat_scoring import (
    DATABASES,
    AnnotatedEcg,
    Counts,
    Indices,
    load,
    records,
)

TARGET_F1 = {"mitdb": 99.7, "vhd": 99.8, "tele": 97.5, "118e06": 93, "cinc2014": 86}
FRAME_S = 0.025

Detector = Callable[[AnnotatedEcg], Indices]


def precordia(record: AnnotatedEcg) -> Indices:
    detector = RPeakDetector(record.rate_hz)
    return np.concatenate([detector.push(record.ecg_mv), detector.flush()])


def neurokit(record: AnnotatedEcg) -> Indices:
    cleaned = neurokit2.ecg_clean(record.ecg_mv, sampling_rate=int(record.rate_hz))
    found = neurokit2.ecg_findpeaks(cleaned, sampling_rate=int(record.rate_hz))
    return np.asarray(found["ECG_R_Peaks"], dtype=np.int64)


def sleep_ecg(record: AnnotatedEcg) -> Indices:
    return sleepecg.detect_heartbeats(record.ecg_mv, record.rate_hz, backend="c")


DETECTORS = {"Precordia": precordia, "NeuroKit2": neurokit, "SleepECG": sleep_ecg}


def f1_percent(detector: Detector, group: list[AnnotatedEcg]) -> float:
    return sum((record.score(detector(record)) for record in group), Counts()).f1_percent


def accuracy(groups: dict[str, list[AnnotatedEcg]]) -> dict[str, float]:
    """Print every detector's F1 on every group, and return ours."""
    scores = {
        name: {label: f1_percent(detector, group) for label, group in groups.items()}
        for name, detector in DETECTORS.items()
    }
    rows = [[name, *(f"{f1:.2f}" for f1 in row.values())] for name, row in scores.items()]
    harness.print_table(["F1, %", *groups], rows)
    return scores["Precordia"]


def noise_mv(kind: str) -> Any:
    record: Any = wfdb.rdrecord(str(harness.data(f"nstdb/{kind}.hea").with_suffix("")))
    return record.p_signal[:, 0]


def resampled(record: AnnotatedEcg, rate_hz: int) -> AnnotatedEcg:
    ratio = rate_hz / record.rate_hz
    ecg_mv = resample_poly(record.ecg_mv, rate_hz, int(record.rate_hz), padtype="line")
    unscored = [(int(first * ratio), int(end * ratio)) for first, end in record.unscored]
    beats = np.round(record.beats * ratio).astype(np.int64)
    return AnnotatedEcg(record.name, rate_hz, ecg_mv, beats, unscored)


def altered(mitdb: list[AnnotatedEcg]) -> dict[str, list[AnnotatedEcg]]:
    """Every sixth record at other rates, and with recorded noise as strong as the record."""
    some = mitdb[1::6]
    groups = {f"{hz} Hz": [resampled(record, hz) for record in some] for hz in (100, 1000)}
    for kind in ("em", "ma"):
        noise = noise_mv(kind)
        groups[f"with {kind}"] = [
            replace(record, ecg_mv=record.ecg_mv + noise * record.ecg_mv.std() / noise.std())
            for record in some
        ]
    return groups


def waits_s(record: AnnotatedEcg) -> list[float]:
    """From each scored R-peak of the first five minutes to the end of the frame that gave it."""
    detector, size = RPeakDetector(record.rate_hz), int(FRAME_S * record.rate_hz)
    waits = []
    for end in range(size, min(len(record.ecg_mv), int(300 * record.rate_hz)), size):
        if len(peaks := detector.push(record.ecg_mv[end - size : end])):
            waits.extend((end - record.scored(peaks)) / record.rate_hz)
    return waits


def latency(databases: dict[str, list[AnnotatedEcg]]) -> bool:
    waits = {name: np.concatenate([waits_s(r) for r in group]) for name, group in databases.items()}
    waits["all"] = pooled = np.concatenate(list(waits.values()))
    rows = [
        [
            name,
            *np.percentile(1000 * each, [50, 95, 100]).astype(int),
            f"{np.mean(each <= 0.3):.1%}",
        ]
        for name, each in waits.items()
    ]
    harness.print_table(["Latency, ms", "median", "95%", "longest", "within 300 ms"], rows)
    return bool(np.percentile(pooled, 95) <= 0.3 and pooled.max() <= 2)


def throughput(record: AnnotatedEcg) -> bool:
    rows, faster = [], True
    for rate_hz in (130, 250, 360, 1000):
        copy = resampled(record, rate_hz)
        seconds = harness.race({name: partial(run, copy) for name, run in DETECTORS.items()}, 3)
        ratio = seconds["SleepECG"] / seconds["Precordia"]
        speeds = [f"{len(copy.ecg_mv) / each / 1e6:.1f}" for each in seconds.values()]
        rows.append([f"{rate_hz} Hz", *speeds, f"{ratio:.1f}×"])
        faster &= ratio >= 1
    harness.print_table(["Million samples/s", *DETECTORS, "against SleepECG"], rows)
    return faster


def steady_cost(record: AnnotatedEcg) -> bool:
    """Eight hours in which half-hours of ECG and of noise alone take turns, against clean ones."""
    clean = replace(record, ecg_mv=np.tile(record.ecg_mv, 16))
    stretches = [record.ecg_mv, noise_mv("em"), record.ecg_mv, 0.1 * noise_mv("ma")]
    noisy = replace(record, ecg_mv=np.concatenate(stretches * 4))
    seconds = harness.race({"clean": lambda: precordia(clean), "noisy": lambda: precordia(noisy)})
    ratio = seconds["noisy"] / seconds["clean"]
    print(f"Eight noisy hours cost {ratio:.2f} times as much as eight clean ones.")
    return ratio < 1.25


def main() -> None:
    warnings.simplefilter("ignore")  # the peers'
    databases = {name: list(records(name)) for name in DATABASES}
    scores = accuracy(databases)
    accuracy(altered(databases["mitdb"]))
    targets = {f"F1 on {name}": scores[name] >= f1 for name, f1 in TARGET_F1.items()}
    targets["latency"] = latency(databases)
    targets["throughput"] = throughput(load("mitdb/100"))
    targets["steady cost"] = steady_cost(load("mitdb/100"))
    harness.require(targets)


if __name__ == "__main__":
    main()
