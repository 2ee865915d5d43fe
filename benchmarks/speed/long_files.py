"""Peak memory and CPU time of `precordia analyze` on a day's ECG, against a tenth of it.

The ECG is MIT-BIH record 100 at 120 Hz, repeated. Give a number of hours for a shorter run.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from precordia.tests.support.harness import data, print_table, require

RATE_HZ = 120
FORMATS = {"WFDB": "ecg.hea", "EDF": "ecg.edf", "CSV": "ecg.csv"}


def write_files(source: Path, folder: Path, hours: float) -> None:
    import numpy as np

    from precordia.recordings import open_recording
    from precordia.recordings.export.edf import write_edf
    from precordia.stream.events import Frame

    events = open_recording(source).events(0, 1800)
    ecg_mv = np.concatenate([event.samples[0] for event in events if isinstance(event, Frame)])
    ecg_uv = np.round(1000 * ecg_mv.reshape(-1, 3).mean(axis=1)).astype("<i2")
    count = round(hours * 3600 * RATE_HZ)
    folder.mkdir()
    np.resize(ecg_uv, count).tofile(folder / "ecg.dat")
    header = f"ecg 1 {RATE_HZ} {count}\necg.dat 16 1000/mV 16 0 0 0 0 II\n"
    (folder / "ecg.hea").write_text(header)
    write_edf(open_recording(folder / "ecg.hea"), folder / "ecg.edf", lambda _: ())
    with (folder / "ecg.csv").open("w") as file:
        file.write("time_s,ecg_uV\n")
        values = ecg_uv.tolist()
        file.writelines(f"{n / RATE_HZ:.3f},{values[n % len(values)]}\n" for n in range(count))


def analyze(path: Path) -> tuple[float, float]:
    """Run the command, and return its peak resident memory in MB and its CPU time in seconds."""
    command = [sys.executable, "-m", "precordia", "analyze", path, "--out", path.parent / "out"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    require({f"analyze {path.name} succeeds": status == 0})
    return usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime


def main() -> None:
    hours = float(sys.argv[1]) if len(sys.argv) > 1 else 24.0
    source = data("mitdb/100.hea")
    rows, targets = [], {}
    with tempfile.TemporaryDirectory() as scratch:
        warm_up, short, long = (Path(scratch) / name for name in ("warm_up", "short", "long"))
        # Write the files in another process, because a child's peak memory starts at its parent's.
        with ProcessPoolExecutor(1) as pool:
            for folder, length_h in ((warm_up, 0.01), (short, hours / 10), (long, hours)):
                pool.submit(write_files, source, folder, length_h).result()
        analyze(warm_up / "ecg.hea")  # This compiles the kernels before anything is measured.
        for kind, name in FORMATS.items():
            (short_mb, short_s), (long_mb, long_s) = analyze(short / name), analyze(long / name)
            memory = f"{short_mb:.0f} → {long_mb:.0f} MB", f"{long_mb / short_mb:.2f}"
            rows.append(
                (kind, *memory, f"{short_s:.1f} → {long_s:.1f} s", f"{long_s / short_s:.1f}")
            )
            targets[f"{kind} memory under 1.5 times"] = long_mb < 1.5 * short_mb
            targets[f"{kind} time under 12 times"] = long_s < 12 * short_s
    print_table(
        (f"{hours / 10:g} h → {hours:g} h", "Peak memory", "Ratio", "CPU time", "Ratio"), rows
    )
    require(targets)


if __name__ == "__main__":
    main()
