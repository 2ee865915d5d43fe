"""PR, QRS and QT through the whole analyzer: their accuracy, false alerts, and cost.

`python benchmarks/accuracy/conduction.py [accuracy] [alerts] [speed]`; all by default.
"""

from precordia.tests.support import harness  # isort: skip

import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soxr

from precordia.models.rhythm.conduction import ConductionMeter
from precordia.monitor.analysis.offline import analyse, observe
from precordia.stream.events import Frame
from precordia.stream.posture import PostureTracker
from precordia.stream.rhythm.motion_quality import measure_axes
from precordia.stream.tick import Tick
from precordia.tests.support.analysis import Results
from precordia.tests.support.playing import annotated, load, manifest, median, of, share
from precordia.training.rhythm.datasets import Databases
from precordia.training.rhythm.wave_examples import annotated_beats, reference_ms

TOLERANCES_MS = {"pr_ms": 20, "qrs_ms": 20, "qt_ms": 30}
LEAD_II = 1


def accuracy() -> dict[str, bool]:
    """Play lead II of LUDB's test records, of 10 s each. A withheld value counts as wrong."""
    with TemporaryDirectory() as cache:
        records = Databases(harness.data("ludb").parent, Path(cache)).records("ludb", "test")
        true_ms = np.array([reference_ms(annotated_beats(each, LEAD_II)) for each in records])
        leads = [(each.leads_mv[LEAD_II], each.rate_hz) for each in records]
    rows, targets, marked = [], {}, np.isfinite(true_ms)
    for rate_hz in (500, 250, 125):
        frames = (Frame(("ecg",), rate_hz, 0.0, soxr.resample(x, hz, rate_hz)) for x, hz in leads)
        results = [of("conduction", analyse([frame])) for frame in frames]
        found_ms = np.array([[median(field, each) for field in TOLERANCES_MS] for each in results])
        right = np.abs(found_ms - true_ms) <= list(TOLERANCES_MS.values())
        columns = [right[marked[:, index], index] for index in range(len(TOLERANCES_MS))]
        rows.append((rate_hz, *map(share, columns), share(np.isnan(found_ms[~marked[:, 0], 0]))))
        targets[f"80% are right at {rate_hz} Hz"] = min(map(np.mean, columns)) >= 0.8
    header = ("Hz", "PR within 20 ms", "QRS within 20 ms", "QT within 30 ms", "No P wave: no PR")
    harness.print_table(header, rows)
    return targets


def alerts() -> dict[str, bool]:
    """Count the alerts in recordings during which nothing was done to the patient."""
    vhd = {row["subject"]: annotated(load(f"vhd/{row['path']}"), row) for row in manifest("vhd")}
    mitdb = {p.stem: load(f"mitdb/{p.name}") for p in sorted(harness.data("mitdb").glob("*.hea"))}
    rows, alerted = [], {}
    for name, frames in (("vhd", vhd), ("mitdb", mitdb)):
        alerted[name] = [
            record
            for record, frame in frames.items()
            if "conduction_changed"
            in Results([replace(frame, channels=("ecg",), samples=frame.samples[:1])]).raised
        ]
        rows.append((name, len(frames), " ".join(alerted[name]) or "none"))
    harness.print_table(("Database", "Records", "With conduction_changed"), rows)
    return {
        "no alert in vhd": not alerted["vhd"],
        "at most four in mitdb": len(alerted["mitdb"]) <= 4,
    }


def speed() -> dict[str, bool]:
    meter, body, spent_s = ConductionMeter(), PostureTracker(), []

    def step(tick: Tick) -> None:
        axes = measure_axes(tick.signals)  # The motion's quality needs these anyway.
        started_s = time.process_time()
        meter.push(tick)
        body.push(axes)
        spent_s.append(time.process_time() - started_s)

    observe([load("vhd/up03.hea")], step)
    cost_ms = 1000 * float(np.mean(spent_s))
    print(f"Conduction and posture: {cost_ms:.3f} ms of CPU per patient-second\n")
    return {"they take under 0.15 ms": cost_ms < 0.15}


if __name__ == "__main__":
    harness.require_parts(accuracy, alerts, speed)
