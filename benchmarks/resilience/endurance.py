"""Replays days of one patient's seven channels through the real monitor at full speed.

It exits non-zero if memory grows by 5% or the times of the beats drift.
"""

from precordia.tests.support import harness  # isort: skip

import argparse
import json
import time
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from precordia.recordings import open_recording
from precordia.tests.support.services import MonitorProcess, Mosquitto
from precordia.tests.support.ward import TimingSubscriber, replaying

LOOP_GAP_S = 0.5  # A looping replay pauses for this long between passes.
MIN_DAYS = 3.3


def run(path: Path, days: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the beats, and rows of stream time and resident memory in MB."""
    with (
        TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        TimingSubscriber(broker.port, topic="precordia/+/beats") as client,
        MonitorProcess(Path(scratch), replaying([path], speed=1e6), broker.url) as monitor,
    ):
        process, reached_s, memory = psutil.Process(monitor.process.pid), 0.0, []
        while reached_s < days * 86400:
            time.sleep(0.5)
            if monitor.process.poll() is not None:
                raise SystemExit(monitor.log)
            for _, payload in client.beats["bed-0"][-1:]:
                reached_s = json.loads(payload)["offset_s"]
            memory.append((reached_s, process.memory_info().rss / 1e6))
        # An overloaded monitor pauses screening, whose memory would then go untested.
        harness.require({"a core to itself, so no overload": "overloaded" not in monitor.log})
    return np.array([beat.offset_s for beat in client.arrivals("bed-0")]), np.array(memory)


def days_of(beats_s: np.ndarray, pass_s: float) -> list[np.ndarray]:
    """The beats of each whole day, timed from its start.

    A pass that starts at another fraction of a second is resampled at another phase, which moves
    some beats by a sample. So a "day" is the fewest passes that last whole seconds, which is 26 h.
    """
    day_s = Fraction(pass_s).limit_denominator(10_000).numerator
    starts_s = np.arange(pass_s - LOOP_GAP_S / 2, beats_s[-1], day_s)
    days = np.split(beats_s, beats_s.searchsorted(starts_s))[1:-1]
    return [day - start_s for day, start_s in zip(days, starts_s, strict=False)]


def shifts_ms(earlier_s: np.ndarray, later_s: np.ndarray) -> np.ndarray:
    return 1000 * abs(later_s - earlier_s) if len(later_s) == len(earlier_s) else np.array([np.inf])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7, help=f"at least {MIN_DAYS}")
    if (days := parser.parse_args().days) < MIN_DAYS:
        parser.error(f"drift needs at least {MIN_DAYS} days")
    record = harness.data("vhd/up03.hea")
    beats_s, memory = run(record, days)

    after_mb = memory[memory[:, 0] >= 3600, 1]
    growth = after_mb.max() / after_mb[0] - 1
    print(f"{beats_s[-1] / 86400:.1f} days, {len(beats_s):,} beats")
    print(f"{after_mb[0]:.0f} MB after an hour, {after_mb.max():.0f} MB at most: {growth:.1%}\n")
    *earlier, last = days_of(beats_s, open_recording(record).duration_s + LOOP_GAP_S)
    shifts = [shifts_ms(day, last) for day in earlier]
    harness.print_table(
        ("Day", "Beats", "Over 1 ms from the last day's", "Worst, ms"),
        [
            (number, len(each), np.sum(each >= 1), f"{each.max():.2f}")
            for number, each in enumerate(shifts, 1)
        ],
    )
    # The detector's template is still adapting on the first day, which moves a few beats.
    is_steady = all(each.max() < 1 for each in shifts[1:]) and shifts[0].mean() < 1
    harness.require({"growth under 5%": growth < 0.05, "no drift": is_steady})
