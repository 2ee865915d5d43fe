"""The measured aortic closing (TST) against the second heart sound of the same recording."""

from dataclasses import replace

import numpy as np
from scipy import signal
from sleepecg import detect_heartbeats

from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse, observe
from precordia.monitor.analysis.settings import AnalysisSettings
from precordia.stream.events import Frame
from precordia.stream.intervals.delineation import delineate_by_prominence
from precordia.stream.intervals.ensemble import BeatSums
from precordia.stream.intervals.segmentation import ValveBeatSegmenter
from precordia.tests.support import harness
from precordia.tests.support.heart_sounds import second_sound_ms
from precordia.tests.support.playing import HALVES, load, manifest, median, of, share

TOLERANCE_MS = 30


def reference_beats_s(frame: Frame) -> np.ndarray:
    """Return SleepECG's beats, each moved to its R wave, which is upright in these recordings."""
    ecg_mv, reach = frame.samples[0].astype(np.float64), round(0.05 * frame.rate_hz)
    firsts = [max(0, peak - reach) for peak in detect_heartbeats(ecg_mv, frame.rate_hz)]
    return np.array([at + ecg_mv[at : at + 2 * reach].argmax() for at in firsts]) / frame.rate_hz


def without_closing(frame: Frame, beats_s: np.ndarray) -> Frame:
    """Keep each beat's opening vibration, and replace the rest with noise as loud as diastole."""
    times_s = np.arange(len(frame)) / frame.rate_hz
    since_s = times_s - beats_s[np.maximum(np.searchsorted(beats_s, times_s) - 1, 0)]
    high = signal.butter(4, 15, "highpass", fs=frame.rate_hz, output="sos")
    chest = signal.sosfiltfilt(high, frame.samples[1])
    noise = np.random.default_rng(0).normal(size=len(frame))
    noise *= 1.5 * np.median(np.abs(chest[since_s > 0.3]))
    kept = np.interp(since_s, (0, 0.02, 0.12, 0.16), (0, 1, 1, 0))
    return replace(frame, samples=np.vstack([frame.samples[0], kept * chest + noise]))


def most_prominent_of_all_ms(frame: Frame) -> float:
    segmenter, beats = ValveBeatSegmenter(), []
    observe([frame], lambda tick: beats.extend(segmenter.push(tick)))
    _, closing = delineate_by_prominence(BeatSums.of(beats).mean_beat())
    return 1000 * closing.time_s if closing else np.nan


def closing_errors_ms(path: str) -> dict[str, float]:
    frame = load(path)
    beats_s = reference_beats_s(frame)
    paper = Analyzer(settings=AnalysisSettings(interval_picking="paper"))
    backwards = replace(frame, samples=np.vstack([frame.samples[0], frame.samples[1, ::-1]]))
    runs = {
        "windows": analyse([frame]),
        "windows, half a sample later": analyse([replace(frame, start_s=0.0012)]),
        "windows, without the first 0.6 s": analyse([frame.part(300, len(frame))]),
        "paper": analyse([frame], paper),
        "control: closing replaced by noise": analyse([without_closing(frame, beats_s)]),
        "control: acc_z played backwards": analyse([backwards]),
    }
    truth_ms = second_sound_ms(load(path, "pcg"), beats_s)
    tst_ms = {name: median("tst_ms", of("intervals", run)) for name, run in runs.items()}
    tst_ms["control: paper's peaks, every beat"] = most_prominent_of_all_ms(frame)
    return {name: value_ms - truth_ms for name, value_ms in tst_ms.items()}


def main() -> None:
    rows = manifest("senssmarttech")
    errors = [closing_errors_ms(f"senssmarttech/{row['path']}") for row in rows]
    subjects = sorted({row["subject"] for row in rows})
    table, targets = [], {}
    for method in errors[0]:
        for half, chosen in HALVES.items():
            if method != "windows" and half != "all":
                continue
            errors_ms = np.array([each[method] for each in errors])
            errors_ms = errors_ms[[row["subject"] in subjects[chosen] for row in rows]]
            reported = np.isfinite(errors_ms)
            sizes_ms = np.abs(errors_ms[reported])
            typical = f"{np.median(sizes_ms):.0f}" if reported.any() else ""
            table.append((method, half, share(reported), share(sizes_ms <= TOLERANCE_MS), typical))
            if (method, half) == ("windows", "all"):
                targets["TST for 75% of recordings"] = reported.mean() >= 0.75
                targets["90% of TST within 30 ms"] = np.mean(sizes_ms <= TOLERANCE_MS) >= 0.9
    header = ("Picking", "Subjects", "TST reported", "Within 30 ms", "Median error, ms")
    harness.print_table(header, table)
    harness.require(targets)


if __name__ == "__main__":
    main()
