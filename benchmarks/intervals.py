"""Time intervals and their change, through the whole analyzer.

`python benchmarks/intervals.py [closing] [patients] [confidence] [speed]`; all by default.
"""

import csv
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import harness
import numpy as np
from heart_sounds import second_sound_ms
from scipy import signal, stats
from warping import after_valve_replacement

from precordia.devices.files import open_recording
from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse, observe
from precordia.monitor.analysis.settings import AnalysisSettings
from precordia.monitor.messages import Message
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import Frame
from precordia.stream.intervals.change import ChangeWatch
from precordia.stream.intervals.comparison import Surveyor, change
from precordia.stream.intervals.cutter import BeatCutter
from precordia.stream.intervals.meter import EVERY_S, WINDOW_S, IntervalMeter, Intervals
from precordia.stream.intervals.picking import most_prominent
from precordia.stream.intervals.pool import Pool
from precordia.stream.tick import Tick

Payload = dict[str, Any]

TOLERANCE_MS = 30
FASTER = 1.15
HALVES = {"first half": slice(0, None, 2), "second half": slice(1, None, 2), "all": slice(None)}


def manifest(database: str) -> list[dict[str, str]]:
    with harness.data(f"{database}/manifest.csv").open() as file:
        return list(csv.DictReader(file))


def load(path: str, channel: str = "ecg") -> Frame:
    events = open_recording(harness.data(path)).events()
    frames = [event for event in events if isinstance(event, Frame) and channel in event.channels]
    return replace(frames[0], samples=np.hstack([frame.samples for frame in frames]))


def annotated(frame: Frame, row: dict[str, str]) -> Frame:
    return frame.part(*(round(float(row[key]) * frame.rate_hz) for key in ("start_s", "end_s")))


def of(subject: str, messages: Iterable[Message]) -> list[Payload]:
    return [message.payload for message in messages if message.subject == subject]


def median(field: str, measurements: Iterable[Payload]) -> float:
    """As in summary.json."""
    values = [measurement[field] for measurement in measurements if field in measurement]
    return float(np.median(values)) if values else np.nan


def share(flags: Any) -> str:
    return f"{np.sum(flags)}/{np.size(flags)} ({np.mean(flags) if np.size(flags) else 0:.0%})"


def without_closing(frame: Frame, beats_s: np.ndarray) -> Frame:
    """Each beat keeps its first complex. The rest is noise as loud as its diastole was."""
    times_s = np.arange(len(frame)) / frame.rate_hz
    since_s = times_s - beats_s[np.maximum(np.searchsorted(beats_s, times_s) - 1, 0)]
    high = signal.butter(4, 15, "highpass", fs=frame.rate_hz, output="sos")
    chest = signal.sosfiltfilt(high, frame.samples[1])
    noise = np.random.default_rng(0).normal(size=len(frame))
    noise *= 1.5 * np.median(np.abs(chest[since_s > 0.3]))
    kept = np.interp(since_s, (0, 0.02, 0.12, 0.16), (0, 1, 1, 0))
    return replace(frame, samples=np.vstack([frame.samples[0], kept * chest + noise]))


def most_prominent_of_all_ms(frame: Frame) -> float:
    cutter, beats = BeatCutter(), []
    observe([frame], lambda tick: beats.extend(cutter.step(tick)))
    mark = most_prominent(Pool.of(beats).averages()).closing
    return 1000 * mark.time_s if mark else np.nan


def closing_errors_ms(path: str) -> dict[str, float]:
    frame = load(path)
    messages = list(analyse([frame]))
    beats_s = np.array([beat["offset_s"] for beat in of("beats", messages)])
    paper = Analyzer(settings=AnalysisSettings(interval_picking="paper"))
    backwards = replace(frame, samples=np.vstack([frame.samples[0], frame.samples[1, ::-1]]))
    runs = {
        "windows": messages,
        "paper": analyse([frame], paper),
        "control: closing replaced by noise": analyse([without_closing(frame, beats_s)]),
        "control: acc_z played backwards": analyse([backwards]),
    }
    truth_ms = second_sound_ms(load(path, "pcg"), beats_s)
    tst_ms = {name: median("tst_ms", of("intervals", run)) for name, run in runs.items()}
    tst_ms["control: paper's peaks, every beat"] = most_prominent_of_all_ms(frame)
    return {name: value_ms - truth_ms for name, value_ms in tst_ms.items()}


def closing() -> dict[str, bool]:
    rows = manifest("senssmarttech")
    errors = [closing_errors_ms(f"senssmarttech/{row['path']}") for row in rows]
    subjects = sorted({row["subject"] for row in rows})
    table, targets = [], {}
    for method in errors[0]:
        for half, chosen in HALVES.items():
            if method.startswith("control") and half != "all":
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
    return targets


@dataclass
class Patient:
    row: dict[str, str]
    measurements: list[Payload]
    alerted: bool
    baseline_s: float = np.nan  # from the start of the annotated span
    alerted_by_own_end: bool = False
    alerted_when_faster: bool = False
    delay_s: float = np.nan

    def within(self, start: float, end: float, skip_s: float = 0) -> list[Payload]:
        """The measurements between two fractions of the annotated span."""
        span_s = float(self.row["start_s"]), float(self.row["end_s"])
        start_s, end_s = np.interp((start, end), (0, 1), span_s)
        return [m for m in self.measurements if start_s + skip_s <= m["offset_s"] < end_s]


def raised_s(messages: Iterable[Message]) -> list[float]:
    alerts = (alert for alert in of("alerts", messages) if alert["kind"] == "intervals_changed")
    return [alert["offset_s"] for alert in alerts if alert["state"] == "raised"]


def replay(
    watch: ChangeWatch, measurements: Sequence[Payload], gap_s: float = 0
) -> Iterator[float]:
    for measurement in measurements:
        values = (measurement.get(field.name) for field in fields(Intervals))
        watch.step(gap_s + measurement["offset_s"], Intervals(*values))
        yield measurement["offset_s"]


def follow(row: dict[str, str]) -> Patient:
    """Play a whole recording, and then its annotated span again: once warped, once faster."""
    frame, analyzer = load(f"vhd/{row['path']}"), Analyzer()
    messages = analyzer.push(frame)
    patient = Patient(row, of("intervals", messages), bool(raised_s(messages)))
    if analyzer.change.baseline is None:
        return patient
    measurements, watch = patient.measurements, ChangeWatch(None)
    learnt_s = next(time_s for time_s in replay(watch, measurements) if watch.baseline)
    patient.baseline_s = learnt_s - float(row["start_s"])
    watch = ChangeWatch(None)
    if any(watch.baseline for _ in replay(watch, measurements[-24:])):
        again = replay(watch, measurements, gap_s=3600)
        patient.alerted_by_own_end = any(watch.shift for _ in again)

    span, restarted = annotated(frame, row), Analyzer()
    restarted.change = ChangeWatch(analyzer.change.baseline)
    faster = replace(span, start_s=0.0, rate_hz=round(span.rate_hz * FASTER))
    patient.alerted_when_faster = bool(raised_s(restarted.push(faster)))

    beats_s = np.array([beat["offset_s"] for beat in of("beats", messages)])
    timing_ms = (median(field, measurements) for field in ("pep_ms", "lvet_ms"))
    warped = replace(after_valve_replacement(span, beats_s, *timing_ms), start_s=frame.end_s)
    for first in range(0, len(warped), piece := round(30 * warped.rate_hz)):
        if times_s := raised_s(analyzer.push(warped.part(first, first + piece))):
            patient.delay_s = times_s[0] - warped.start_s
            break
    return patient


def quartiles(values: Iterable[float], upper: int = 75) -> str:
    low, middle, high = np.nanpercentile(list(values), (100 - upper, 50, upper))
    return f"{middle:.0f} ({low:.0f}–{high:.0f})"


def describe(group: Sequence[Patient]) -> dict[str, str]:
    """A column of the table of patients."""

    def time_covered(patient: Patient) -> float:
        span_s = float(patient.row["end_s"]) - float(patient.row["start_s"])
        return 100 * EVERY_S * sum("lvet_ms" in m for m in patient.within(0, 1)) / span_s

    def gaps_ms(field: str) -> str:
        halves = [(p.within(0, 0.5), p.within(0.5, 1, skip_s=WINDOW_S)) for p in group]
        gaps = [abs(median(field, early) - median(field, late)) for early, late in halves]
        return "{:.1f}, {:.1f}".format(*np.nanpercentile(gaps, (50, 90)))

    learnt = [p for p in group if np.isfinite(p.baseline_s)]
    return {
        "LVET reported": share([np.isfinite(median("lvet_ms", p.measurements)) for p in group]),
        "Time with LVET, %: median (quartiles)": quartiles(map(time_covered, group)),
        **{
            f"{name} between halves, ms: median, 90th centile": gaps_ms(f"{name.lower()}_ms")
            for name in ("PEP", "LVET", "TST")
        },
        "Baseline learnt": share([np.isfinite(p.baseline_s) for p in group]),
        "Seconds to learn it: median (quartiles)": quartiles(p.baseline_s for p in learnt),
        "Alert within the recording": share([p.alerted for p in group]),
        "Alert against a baseline from its end": share([p.alerted_by_own_end for p in learnt]),
        "Alert when played 15% faster": share([p.alerted_when_faster for p in learnt]),
        "Alert when warped": share([np.isfinite(p.delay_s) for p in learnt]),
        "Seconds to that alert: median (range)": quartiles((p.delay_s for p in learnt), 100),
    }


def stenosis(site: str, group: Sequence[Patient]) -> tuple[object, ...]:
    lvet_ms = np.array([median("lvet_corrected_ms", p.measurements) for p in group])
    stenotic = np.array([p.row["aortic_stenosis"] == "1" for p in group])
    sick, rest = (lvet_ms[flags & np.isfinite(lvet_ms)] for flags in (stenotic, ~stenotic))
    test = stats.mannwhitneyu(sick, rest)
    cells = (f"{quartiles(values)}, n = {len(values)}" for values in (sick, rest))
    return site, *cells, f"{test.statistic / len(sick) / len(rest):.2f}", f"{test.pvalue:.2g}"


def patients() -> dict[str, bool]:
    everyone = [follow(row) for row in manifest("vhd")]
    columns = [describe(everyone[chosen]) for chosen in HALVES.values()]
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    harness.print_table(("Patients", *HALVES), rows)
    sites = {"both": everyone, "cp": [p for p in everyone if p.row["site"] == "cp"]}
    header = ("Site", "With stenosis", "Without", "AUC", "p (Mann–Whitney)")
    harness.print_table(header, [stenosis(*site) for site in sites.items()])
    missed = [p.row["subject"] for p in everyone if np.isnan(p.delay_s)]
    print("No baseline, or no alert when warped:", *missed, end="\n\n")
    return {
        "no intervals_changed within a recording": not any(p.alerted for p in everyone),
        "no intervals_changed from rate alone": not any(p.alerted_when_faster for p in everyone),
        "the warp is caught in 75% of patients": len(missed) <= 0.25 * len(everyone),
    }


def confidence() -> dict[str, bool]:
    """Compare each recording's halves, between which nothing was done to the patient."""
    found: dict[str, list[Any]] = {"pep_corrected_ms": [], "lvet_corrected_ms": []}
    rng = np.random.default_rng(0)
    for row in manifest("vhd"):
        span, halves = annotated(load(f"vhd/{row['path']}"), row), (Surveyor(), Surveyor())
        middle_s = (span.start_s + span.end_s) / 2
        observe([span], lambda tick, h=halves, m=middle_s: h[tick.now_s > m].step(tick))
        try:
            surveys = [half.survey(rng) for half in halves]
        except PrecordiaError:
            continue
        for field, differences in found.items():
            differences += filter(None, [change(*surveys, field).difference])
    rows = [
        (
            field,
            share([each.low <= 0 <= each.high for each in differences]),
            f"{np.median([each.high - each.low for each in differences]) / 2:.1f}",
        )
        for field, differences in found.items()
    ]
    harness.print_table(("Change in", "Interval holds zero", "Median half-width, ms"), rows)
    return {}


def speed() -> dict[str, bool]:
    frame, meter, watch = load("vhd/up03.hea"), IntervalMeter(), ChangeWatch(None)
    spent_s = []

    def step(tick: Tick) -> None:
        started_s = time.process_time()
        watch.step(tick.now_s, meter.step(tick))
        spent_s.append(time.process_time() - started_s)

    started_s = time.process_time()
    observe([frame], step)
    analyzer_s = time.process_time() - started_s - sum(spent_s)
    print(f"{1000 * np.mean(spent_s):.2f} ms of CPU per patient-second,", end=" ")
    print(f"{sum(spent_s) / analyzer_s:.0%} of the whole analyzer's\n")
    return {}


def main() -> None:
    parts = {part.__name__: part for part in (closing, patients, confidence, speed)}
    targets = {}
    for name in sys.argv[1:] or parts:
        targets |= parts[name]()
    harness.require(targets)


if __name__ == "__main__":
    main()
