"""Coverage, repeatability and cost of the time intervals, on cardiac patients.

`python benchmarks/accuracy/intervals.py [patients] [starts] [confidence] [speed]`; all by default.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from precordia.monitor import Analyzer
from precordia.monitor.analysis.offline import analyse, measure_intervals, observe
from precordia.stream.errors import PrecordiaError
from precordia.stream.events import Frame
from precordia.stream.intervals.change import IntervalChangeDetector, Measurement
from precordia.stream.intervals.comparison import change
from precordia.stream.intervals.meter import EVERY_S, WINDOW_S, IntervalMeter
from precordia.stream.tick import Tick
from precordia.tests.support import harness
from precordia.tests.support.playing import (
    HALVES,
    Payload,
    annotated,
    load,
    manifest,
    median,
    of,
    quartiles,
    share,
)

# Valve replacement shortens LVET by about 40 ms, so chance differences must stay below half that.
MAX_LVET_GAP_MS = 20
# In these patients the detector marks R or S, depending on where the stream starts. The two are
# 20 to 40 ms apart, and no more than `MAX_START_RANGE_MS` of that may reach the intervals.
MAX_START_RANGE_MS = 10
TWO_MARKS = ("up03", "up14", "up16", "up19")


@dataclass
class Patient:
    row: dict[str, str]
    measurements: list[Payload]

    def within(self, start: float, end: float, skip_s: float = 0) -> list[Payload]:
        """Return the measurements between two fractions of the annotated span."""
        span_s = float(self.row["start_s"]), float(self.row["end_s"])
        start_s, end_s = np.interp((start, end), (0, 1), span_s)
        return [m for m in self.measurements if start_s + skip_s <= m["offset_s"] < end_s]

    def half_gap_ms(self, field: str) -> float:
        """Return the difference between the medians of two halves that share no beat."""
        early, late = self.within(0, 0.5), self.within(0.5, 1, skip_s=WINDOW_S)
        return abs(median(field, early) - median(field, late))

    def lvet_percent(self) -> float:
        """Return the share of the annotated time during which LVET was reported."""
        span_s = float(self.row["end_s"]) - float(self.row["start_s"])
        return 100 * EVERY_S * sum("lvet_ms" in m for m in self.within(0, 1)) / span_s


def describe(group: Sequence[Patient]) -> dict[str, str]:
    """Return one column of the table of patients."""

    def gaps_ms(field: str) -> str:
        gaps = [patient.half_gap_ms(field) for patient in group]
        return "{:.1f}, {:.1f}".format(*np.nanpercentile(gaps, (50, 90)))

    return {
        "LVET reported": share([np.isfinite(median("lvet_ms", p.measurements)) for p in group]),
        "Time with LVET, %: median (quartiles)": quartiles(p.lvet_percent() for p in group),
        **{
            f"{name} between halves, ms: median, 90th centile": gaps_ms(f"{name.lower()}_ms")
            for name in ("PEP", "LVET", "TST")
        },
    }


def stenosis(site: str, group: Sequence[Patient]) -> tuple[object, ...]:
    lvet_ms = np.array([median("lvet_corrected_ms", p.measurements) for p in group])
    stenotic = np.array([p.row["aortic_stenosis"] == "1" for p in group])
    sick, rest = (lvet_ms[flags & np.isfinite(lvet_ms)] for flags in (stenotic, ~stenotic))
    test = stats.mannwhitneyu(sick, rest)
    cells = (f"{quartiles(values)}, n = {len(values)}" for values in (sick, rest))
    return site, *cells, f"{test.statistic / len(sick) / len(rest):.2f}", f"{test.pvalue:.2g}"


def patients() -> dict[str, bool]:
    everyone = [Patient(row, measured(load(f"vhd/{row['path']}"))) for row in manifest("vhd")]
    columns = [describe(everyone[chosen]) for chosen in HALVES.values()]
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    harness.print_table(("Patients", *HALVES), rows)
    sites = {"both": everyone, "cp": [p for p in everyone if p.row["site"] == "cp"]}
    header = ("Site", "With stenosis", "Without", "AUC", "p (Mann–Whitney)")
    harness.print_table(header, [stenosis(*site) for site in sites.items()])
    percents = np.array([patient.lvet_percent() for patient in everyone])
    gap_ms = np.nanpercentile([patient.half_gap_ms("lvet_ms") for patient in everyone], 90)
    return {
        "LVET in 90% of patients": np.mean(percents > 0) >= 0.9,
        "LVET for a median 85% of the time": np.median(percents) >= 85,
        f"LVET repeats within {MAX_LVET_GAP_MS} ms in 90% of patients": gap_ms <= MAX_LVET_GAP_MS,
    }


def measured(frame: Frame) -> list[Payload]:
    return of("intervals", analyse([frame]))


def measured_alone(frame: Frame) -> list[Payload]:
    """Measure without a baseline, whose stored beat would differ from one start to the next."""
    analyzer = Analyzer()
    analyzer.add_observer(lambda _: analyzer.reset_baseline())
    return of("intervals", analyse([frame], analyzer))


def starts() -> dict[str, bool]:
    """Measure the same last minute with the stream starting at twelve different times."""
    rows = []
    for row in (row for row in manifest("vhd") if row["subject"] in TWO_MARKS):
        span = annotated(load(f"vhd/{row['path']}"), row)
        firsts = np.linspace(0, len(span) - 90 * span.rate_hz, 12).astype(int).tolist()
        lasts = [measured_alone(span.part(first, len(span)))[-3:] for first in firsts]
        values_ms = np.array([[median(f, last) for f in ("pep_ms", "tst_ms")] for last in lasts])
        ranges_ms = np.nanmax(values_ms, axis=0) - np.nanmin(values_ms, axis=0)
        rows.append((row["subject"], *ranges_ms.round(1)))
    harness.print_table(("Record", "Range of PEP, ms", "Range of TST, ms"), rows)
    widest_ms = np.max([ranges_ms for _, *ranges_ms in rows])
    return {f"the start moves them under {MAX_START_RANGE_MS} ms": widest_ms < MAX_START_RANGE_MS}


def confidence() -> dict[str, bool]:
    """Compare each recording's halves, between which nothing was done to the patient.

    The 95% intervals leave out drift over minutes, so fewer than 95% of them contain zero.
    """
    found: dict[str, list[Any]] = {"pep_corrected_ms": [], "lvet_corrected_ms": []}
    for row in manifest("vhd"):
        span = annotated(load(f"vhd/{row['path']}"), row)
        try:
            first = measure_intervals([span.part(0, len(span) // 2)])
            results = first, measure_intervals([span.part(len(span) // 2, len(span))], first)
        except PrecordiaError:
            continue
        for field, differences in found.items():
            differences += filter(None, [change(*results, field).difference])
    rows = [
        (
            field,
            share([each.low <= 0 <= each.high for each in differences]),
            f"{np.median([each.high - each.low for each in differences]) / 2:.1f}",
        )
        for field, differences in found.items()
    ]
    harness.print_table(("Change in", "Interval holds zero", "Median half-width, ms"), rows)
    covered = {field: [d.low <= 0 <= d.high for d in found[field]] for field in found}
    return {f"{f}: 70% of intervals hold zero": np.mean(covered[f]) >= 0.7 for f in covered}


def speed() -> dict[str, bool]:
    frame, meter, detector = load("vhd/up03.hea"), IntervalMeter(), IntervalChangeDetector({})
    spent_s = []

    def step(tick: Tick) -> None:
        started_s = time.process_time()
        if found := meter.push(tick):
            detector.push(Measurement(tick.now_s, found))
        spent_s.append(time.process_time() - started_s)

    started_s = time.process_time()
    observe([frame], step)
    analyzer_s = time.process_time() - started_s - sum(spent_s)
    print(f"{1000 * np.mean(spent_s):.2f} ms of CPU per patient-second,", end=" ")
    print(f"{sum(spent_s) / analyzer_s:.0%} of the whole analyzer's\n")
    return {"intervals take under 40% of the analyzer's CPU": sum(spent_s) < 0.4 * analyzer_s}


if __name__ == "__main__":
    harness.require_parts(patients, starts, confidence, speed)
