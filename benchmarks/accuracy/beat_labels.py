"""Beat labels and ventricular runs on held-out records, end to end from the R-peak detector."""

from precordia.tests.support import harness  # isort: skip

import pickle
from collections import Counter

import numpy as np
from scipy.signal import resample_poly

from precordia.models.rhythm.beats import BeatLabeller
from precordia.stream import RPeakDetector
from precordia.stream.ecg.conditioning import EcgConditioner
from precordia.stream.rhythm.ectopy import LabelledBeat
from precordia.training.rhythm.beat_scoring import (
    class_scores,
    confusion,
    label_beats,
    run_counts,
    tachycardias,
    with_noise,
)
from precordia.training.rhythm.datasets import MITDB_PACED, Databases, Record

TARGET_F1 = {"svdb": {"V": 90, "S": 80}, "mitdb": {"V": 94, "S": 70}}
FALSE_RUNS_PER_H = {"clean": 0.1, "6 dB": 1.0}

Targets = dict[str, bool]


def first_lead(record: Record) -> list[LabelledBeat]:
    return label_beats(record.leads_mv[0], record.rate_hz)


def percent_q(counts: Counter[str], references: str) -> float:
    """The share of the detections of these reference classes that were called Q."""
    found = sum(counts[reference + label] for reference in references for label in "NSVPQ")
    return 100 * sum(counts[reference + "Q"] for reference in references) / max(found, 1)


def annotated(databases: Databases) -> Targets:
    """Beat classes and runs on svdb and mitdb, as recorded and with electrode noise throughout."""
    noise, noise_hz = databases.noise("em", "test")
    targets, beat_rows, run_rows = {}, [], []
    for condition, limit in FALSE_RUNS_PER_H.items():
        runs, hours = Counter[str](), 0.0
        for database, wanted in TARGET_F1.items():
            counts, paced = Counter[str](), Counter[str]()
            for record in databases.records(database, "test"):
                ecg = record.leads_mv[0]
                if condition != "clean":
                    ecg = with_noise(record, noise[0], noise_hz, snr_db=6)
                beats = label_beats(ecg, record.rate_hz)
                (paced if record.name in MITDB_PACED else counts).update(confusion(record, beats))
                runs.update(run_counts(record, tachycardias(beats)))
                hours += record.duration_s / 3600
            unreadable = [f"{percent_q(counts, kinds):.2f}" for kinds in ("NSV", "O")]
            for label, target in wanted.items():
                scores = class_scores(counts, label)
                beat_rows.append([database, condition, label, *scores.values(), *unreadable])
                if condition == "clean":
                    targets[f"{database} {label} F1 of {target}"] = scores["f1"] >= target
            if paced:
                beat_rows.append([database, condition, "P", *class_scores(paced, "P").values()])
        kinds = ("reference", "found", "short", "false")
        run_rows.append([condition, f"{hours:.1f}", *(runs[kind] for kind in kinds)])
        targets[f"{condition}: {limit} false runs an hour"] = runs["false"] <= limit * hours
    header = ["Database", "Noise", "Class", "Se", "+P", "F1", "Real beats Q, %", "False beats Q, %"]
    harness.print_table(header, beat_rows)
    header = ["Noise", "Hours", "Reference VT", "Found", "Over a shorter or slower run", "False"]
    harness.print_table(header, run_rows)
    return targets


def episodes(databases: Databases) -> Targets:
    """Ventricular tachycardia in the databases that label rhythms or alarms, but not beats."""
    found: dict[str, list[bool]] = {"vfdb VT": [], "true alarms": [], "false alarms": []}
    for record in databases.records("vfdb", "test"):
        runs = tachycardias(first_lead(record))
        for start_s, end_s, name in record.rhythms:
            if name == "VT":
                found["vfdb VT"].append(any(a < end_s and b > start_s for a, b in runs))
    for record in databases.records("cinc2015", "test"):
        if record.labels["alarm"] == "ventricular_tachycardia":
            runs = tachycardias(first_lead(record))
            kind = "true alarms" if record.labels["true"] == "1" else "false alarms"
            found[kind].append(any(first_s < 110 and last_s > 88 for first_s, last_s in runs))
    rows = [[name, len(hits), sum(hits)] for name, hits in found.items()]
    harness.print_table(["Episodes", "Number", "Called VT"], rows)
    return {"most true episodes": all(np.mean(found[k]) > 0.5 for k in ("vfdb VT", "true alarms"))}


def pure_noise(databases: Databases) -> Targets:
    rows, shares = [], {}
    for kind in ("em", "ma", "bw"):
        noise, rate_hz = databases.noise(kind, "test")
        labels = [beat.label for beat in label_beats(noise[0], rate_hz)]
        shares[kind] = 100 * labels.count("Q") / len(labels) if labels else 100.0
        rows.append([kind, len(labels), f"{shares[kind]:.1f}"])
    harness.print_table(["Noise alone", "Detections", "Q, %"], rows)
    return {"95% of the beats in electrode noise are Q": shares["em"] >= 95}


def cost(databases: Databases) -> Targets:
    """The CPU time of the front end and the labeller, in the packets of a Polar H10."""
    record = databases.record("mitdb", "200")
    ecg = resample_poly(record.leads_mv[0, : 360 * 120].astype(float), 13, 36)
    packets = np.split(ecg, range(73, len(ecg), 73))

    def detect() -> list[np.ndarray]:
        detector = RPeakDetector(130)
        return [detector.push(packet) for packet in packets]

    def label() -> BeatLabeller:
        conditioner = EcgConditioner(130)
        labeller = BeatLabeller(conditioner)
        for packet, new in zip(packets, peaks, strict=True):
            conditioner.push(packet)
            labeller.push(new)
        return labeller

    peaks = detect()
    seconds = harness.race({"detector": detect, "labeller": label})
    cost_ms, state_kb = 1000 * seconds["labeller"] / 120, len(pickle.dumps(label())) / 1000
    row = [f"{cost_ms:.3f}", f"{seconds['labeller'] / seconds['detector']:.1f}", f"{state_kb:.0f}"]
    harness.print_table(["CPU ms per patient-second", "Times the detector's", "State, kB"], [row])
    return {"0.13 ms per patient-second": cost_ms <= 0.13, "250 kB a patient": state_kb < 250}


def main() -> None:
    databases = Databases(harness.data("svdb").parent)
    parts = (annotated, episodes, pure_noise, cost)
    harness.require({name: met for part in parts for name, met in part(databases).items()})


if __name__ == "__main__":
    main()
