"""Days of one patient's seven channels through the real service, as fast as it will take them."""

import harness  # isort: skip

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from ward import TimingSubscriber, replaying

from precordia.devices.files import open_recording
from support.services import MonitorProcess, Mosquitto

SEAM_S = 0.5  # between two passes of a looping replay


def run(path: Path, days: float) -> tuple[np.ndarray, np.ndarray]:
    """The beats' times, and rows of stream time and resident megabytes."""
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        TimingSubscriber(broker.port, topic="precordia/+/beats") as client,
        MonitorProcess(Path(scratch), replaying([path], speed=1e6), broker.url) as monitor,
    ):
        process, beats, memory = psutil.Process(monitor.process.pid), client.beats["bed-0"], []
        while not beats or beats[-1].offset_s < days * 86400:
            time.sleep(0.5)
            if monitor.process.poll() is not None:
                raise SystemExit(monitor.log)
            memory.append((beats[-1].offset_s if beats else 0, process.memory_info().rss / 1e6))
    return np.array([beat.offset_s for beat in beats]), np.array(memory)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7)
    record = harness.data("vhd/up03.hea")
    beats_s, memory = run(record, parser.parse_args().days)

    passes, within_s = np.divmod(beats_s, open_recording(record).duration_s + SEAM_S)
    second, last = (within_s[passes == number] for number in (1, passes[-1] - 1))
    # Each pass meets the detector's 125 Hz grid at another phase, so single marks move either way
    # from the start. Drift is what moves them all.
    shifts_ms = 1000 * (last - second) if len(last) == len(second) else np.array([np.inf])
    drift_ms = shifts_ms.mean()
    after_mb = memory[memory[:, 0] >= 3600, 1]
    growth = after_mb.max() / after_mb[0] - 1
    harness.print_table(
        ("Days", "Beats", "MB after an hour", "Peak MB", "Growth", "Drift, ms", "Worst beat, ms"),
        [
            (
                f"{beats_s[-1] / 86400:.1f}",
                f"{len(beats_s):,}",
                f"{after_mb[0]:.0f}",
                f"{after_mb.max():.0f}",
                f"{growth:.1%}",
                f"{drift_ms:.2f}",
                f"{np.abs(shifts_ms).max():.1f}",
            )
        ],
    )
    harness.require({"growth under 5%": growth < 0.05, "no drift": abs(drift_ms) < 1})
