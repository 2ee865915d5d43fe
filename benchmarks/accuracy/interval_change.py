"""False and missed `intervals_changed` alerts, on real patients with a simulated valve change."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from precordia.monitor import Analyzer
from precordia.monitor.analysis.analyzer import Checkpoint
from precordia.stream.intervals.change import IntervalChangeDetector, Measurement
from precordia.stream.intervals.meter import Intervals
from precordia.stream.messages import Message
from precordia.tests.support import harness, playing
from precordia.tests.support.playing import HALVES, median, of, quartiles, share
from precordia.tests.support.warping import after_valve_replacement

FASTER = 1.15


@dataclass
class Patient:
    subject: str
    alerted: bool
    baseline_s: float = np.nan  # This is measured from the start of the annotated span.
    alerted_by_own_end: bool = False
    alerted_when_faster: bool = False
    delay_s: float = np.nan


def raised_s(messages: Iterable[Message]) -> list[float]:
    alerts = (alert for alert in of("alerts", messages) if alert["kind"] == "intervals_changed")
    return [alert["offset_s"] for alert in alerts if alert["state"] == "raised"]


def replay(
    detector: IntervalChangeDetector, measurements: Sequence[playing.Payload], gap_s: float = 0
) -> Iterator[float]:
    for measurement in measurements:
        values = (measurement.get(field.name) for field in fields(Intervals))
        detector.push(Measurement(gap_s + measurement["offset_s"], Intervals(*values)))
        yield measurement["offset_s"]


def simulate(row: dict[str, str]) -> Patient:
    """Play a whole recording, and then its annotated span again: once warped, once faster."""
    frame, analyzer = playing.load(f"vhd/{row['path']}"), Analyzer()
    messages = analyzer.push(frame)
    patient = Patient(row["subject"], bool(raised_s(messages)))
    if not analyzer.change.intervals.baselines:
        return patient
    measurements, detector = of("intervals", messages), IntervalChangeDetector({})
    learnt_s = next(time_s for time_s in replay(detector, measurements) if detector.baselines)
    patient.baseline_s = learnt_s - float(row["start_s"])
    detector = IntervalChangeDetector({})
    if any(detector.baselines for _ in replay(detector, measurements[-24:])):
        again = replay(detector, measurements, gap_s=3600)
        patient.alerted_by_own_end = any(detector.shift for _ in again)

    span, restarted = playing.annotated(frame, row), Analyzer()
    restarted.resume(Checkpoint(baseline=analyzer.change.baseline))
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


def describe(group: Sequence[Patient]) -> dict[str, str]:
    learnt = [p for p in group if np.isfinite(p.baseline_s)]
    return {
        "Baseline learnt": share([np.isfinite(p.baseline_s) for p in group]),
        "Seconds to learn it: median (quartiles)": quartiles(p.baseline_s for p in learnt),
        "Alert within the recording": share([p.alerted for p in group]),
        "Alert against a baseline from its end": share([p.alerted_by_own_end for p in learnt]),
        "Alert when played 15% faster": share([p.alerted_when_faster for p in learnt]),
        "Alert when warped": share([np.isfinite(p.delay_s) for p in learnt]),
        "Seconds to that alert: median (range)": quartiles((p.delay_s for p in learnt), 100),
    }


def main() -> None:
    everyone = [simulate(row) for row in playing.manifest("vhd")]
    columns = [describe(everyone[chosen]) for chosen in HALVES.values()]
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    harness.print_table(("Patients", *HALVES), rows)
    false_alerts = sum(p.alerted_when_faster for p in everyone)
    missed = [p.subject for p in everyone if np.isnan(p.delay_s)]
    print("No baseline, or no alert when warped:", *missed, end="\n\n")
    targets = {
        "no intervals_changed within a recording": not any(p.alerted for p in everyone),
        "playing faster alerts in at most 5% of patients": false_alerts <= 0.05 * len(everyone),
        "the warp is caught in 75% of patients": len(missed) <= 0.25 * len(everyone),
    }
    harness.require(targets)


if __name__ == "__main__":
    main()
