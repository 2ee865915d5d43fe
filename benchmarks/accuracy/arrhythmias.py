"""Arrhythmia analysis through the whole analyzer, from one lead, as `precordia analyze` runs it.

By default only records that no network was trained on are scored. Beats are paired within 150 ms
and counted over whole records. As in ANSI/AAMI EC57, fibrillation and flutter are left out of the
beat counts, atrial fibrillation out of those for S, and fusion beats are neither hit nor miss.
"""

import argparse
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from precordia.monitor import Analyzer
from precordia.recordings import open_recording
from precordia.stream import Frame
from precordia.stream.ecg.conditioning import RATE_HZ
from precordia.tests.support import harness
from precordia.tests.support.analysis import Results
from precordia.training.rhythm import augmentation
from precordia.training.rhythm.datasets import Databases, Part, Record

Span = tuple[float, float]
Row = tuple[str, str, str, bool]  # the measure, its result, its target, and whether that is met

VENTRICULAR = ("ventricular_fibrillation", "ventricular_tachycardia")
FIBRILLATION_LABELS = ("VF", "VFIB", "VFL")
AAMI_CLASSES = dict.fromkeys("AaJS", "S") | dict.fromkeys("VE", "V") | dict.fromkeys("FQ?f", "-")
NATURAL_SHARES = {"normal": 0.595, "other": 0.283, "af": 0.089, "noisy": 0.033}


class ScoredData:
    """One part of the databases. Each record is listed once, so that its results can be cached."""

    def __init__(self, part: Part) -> None:
        self.part: Part = part
        self.databases = Databases(harness.data(""))
        self.records = cache(lambda database: self.databases.records(database, part))


def analysed(lead_mv: NDArray[Any], rate_hz: float) -> Results:
    return Results([Frame(("ecg",), rate_hz, 0.0, lead_mv)])


@cache
def results_of(record: Record) -> Results:
    return analysed(record.leads_mv[0], record.rate_hz)


def alert_spans(results: Results, kinds: Sequence[str]) -> list[Span]:
    """When any alert of these kinds stood. Alerts that overlap count as one."""
    spans = {}
    for alert in (alert for alert in results.of("alerts") if alert["kind"] in kinds):
        start_s = spans.get(alert["id"], (alert["offset_s"],))[0]
        spans[alert["id"]] = start_s, alert["offset_s"] if alert["state"] == "cleared" else math.inf
    return merged(sorted(spans.values()))


def merged(spans: Sequence[Span]) -> list[Span]:
    result: list[Span] = []
    for start_s, end_s in spans:
        if result and start_s <= result[-1][1]:
            result[-1] = result[-1][0], max(result[-1][1], end_s)
        else:
            result.append((start_s, end_s))
    return result


def rhythm_spans(record: Record, labels: Sequence[str]) -> list[Span]:
    spans = [(s, min(e, record.duration_s)) for s, e, label in record.rhythms if label in labels]
    return merged(spans)


def within(times_s: Any, spans: Sequence[Span], after_s: float = 0) -> NDArray[np.bool_]:
    inside = np.zeros(np.shape(times_s), dtype=bool)
    for start_s, end_s in spans:
        inside |= (start_s <= times_s) & (times_s <= end_s + after_s)
    return inside


def false_alerts(results: Results, true_spans: Sequence[Span]) -> int:
    """Ventricular alerts raised neither during one of the spans nor within 10 s after it."""
    raised_s = np.array([start_s for start_s, _ in alert_spans(results, VENTRICULAR)])
    return int((~within(raised_s, true_spans, after_s=10)).sum())


def ventricular_spans(record: Record) -> list[Span]:
    """Labelled ventricular rhythms, and runs of five or more ventricular or fusion beats."""
    times_s, symbols = record.beats
    edges = np.flatnonzero(np.diff(np.r_[0, np.isin(symbols, ["V", "F", "E"]), 0]))
    runs = [(times_s[a], times_s[b - 1]) for a, b in edges.reshape(-1, 2) if b - a >= 5]
    return runs + rhythm_spans(record, ("VT", *FIBRILLATION_LABELS))


def episodes(data: ScoredData) -> list[Row]:
    named = total = false = readable_s = 0
    for record in data.records("vfdb") + data.records("cudb"):
        spans = rhythm_spans(record, ("VT", *FIBRILLATION_LABELS))
        alerts = alert_spans(results_of(record), VENTRICULAR)
        # The first label of cu02 marks tachycardia, but none marks its end.
        for start_s, end_s in spans[: 0 if record.name == "cu02" else None]:
            if end_s - start_s >= 10:
                total += 1
                named += any(a <= start_s + 10 and b >= start_s for a, b in alerts)
        excluded = merged(sorted(spans + rhythm_spans(record, ("NOISE",))))
        false += false_alerts(results_of(record), excluded)
        readable_s += record.duration_s - sum(end_s - start_s for start_s, end_s in excluded)
    per_hour = 3600 * false / readable_s
    return [
        (
            "VF, flutter or VT named within 10 s",
            f"{named} of {total}",
            "95%",
            named >= 0.95 * total,
        ),
        ("False an hour in those records", f"{per_hour:.1f} ({false})", "1", per_hour <= 1),
    ]


def beat_counts(record: Record) -> Counter[tuple[str, str]]:
    """How often each pair of a reference class and a label occurs. An empty one means no beat."""
    beats = results_of(record).of("beats")
    found_s, labels = np.array([b["offset_s"] for b in beats]), [b["label"] for b in beats]
    times_s, symbols = record.beats
    nearest = np.abs(np.subtract.outer(times_s, found_s)).argmin(axis=1)
    pairs, unpaired = [], set(range(len(beats)))
    for time_s, symbol, index in zip(times_s, symbols, nearest, strict=True):
        is_paired = abs(found_s[index] - time_s) <= 0.15 and index in unpaired
        unpaired -= {index} if is_paired else set()
        pairs.append((time_s, AAMI_CLASSES.get(symbol, "N"), labels[index] if is_paired else ""))
    pairs += [(found_s[index], "", labels[index]) for index in unpaired]
    at_s = np.array([time_s for time_s, *_ in pairs])
    in_vf = within(at_s, rhythm_spans(record, FIBRILLATION_LABELS))
    in_af = within(at_s, rhythm_spans(record, ("AFIB", "AFL")))
    return Counter(
        (truth.replace("S", "N"), label.replace("S", "N")) if af else (truth, label)
        for (_, truth, label), vf, af in zip(pairs, in_vf, in_af, strict=True)
        if not vf and truth != "-"
    )


def beats(data: ScoredData) -> list[Row]:
    rows = []
    for database, targets in {"svdb": {"V": 90, "S": 80}, "mitdb": {"V": 94, "S": 70}}.items():
        unpaced = [record for record in data.records(database) if "/" not in record.beats[1]]
        counts = sum(map(beat_counts, unpaced), Counter())
        for label, target in targets.items():
            both = sum(count * pair.count(label) for pair, count in counts.items())
            f1 = 200 * counts[label, label] / both
            rows.append(
                (f"F1 of {label} beats, {database}", f"{f1:.1f}", f"{target}", f1 >= target)
            )
    clean = data.records("mitdb") + data.records("svdb")
    false = sum(false_alerts(results_of(record), ventricular_spans(record)) for record in clean)
    hours = sum(record.duration_s for record in clean) / 3600
    result = f"{10 * false / hours:.1f} ({false} in {hours:.1f} h)"
    return [*rows, ("False ventricular alerts in 10 h", result, "1", 10 * false <= hours)]


def noise(data: ScoredData) -> list[Row]:
    """Each kind of noise in turn is added at 6 dB, as in nstdb, to ten minutes of a record."""
    false = hours = 0
    for index, record in enumerate(data.records("mitdb") + data.records("svdb")):
        lead_mv, rate_hz = record.leads_mv[0, : round(600 * record.rate_hz)], record.rate_hz
        added, noise_hz = data.databases.noise(("em", "ma", "bw")[index % 3], data.part)
        added = np.resize(
            resample_poly(added[0] - added[0].mean(), rate_hz, noise_hz), len(lead_mv)
        )
        peaks, reach = (record.beats[0][1:300] * rate_hz).astype(int), round(0.05 * rate_hz)
        qrs_mv = np.median([np.ptp(lead_mv[peak - reach : peak + reach]) for peak in peaks])
        seconds = added[: 600 * round(rate_hz)].reshape(600, -1)
        gain = np.sqrt(qrs_mv**2 / 8 / 10**0.6) / np.median(seconds.std(axis=1))
        false += false_alerts(analysed(lead_mv + gain * added, rate_hz), ventricular_spans(record))
        hours += 1 / 6
    electrode_mv, noise_hz = data.databases.noise("em", data.part)
    pure = analysed(electrode_mv[0], noise_hz)
    counted = sum(beat["label"] != "Q" for beat in pure.of("beats")) * 1800 / len(pure.of("vitals"))
    shown = np.mean(["heart_rate_bpm" in vitals for vitals in pure.of("vitals")])
    return [
        (
            "False ventricular alerts an hour at 6 dB",
            f"{false / hours:.1f} ({false})",
            "1",
            false <= hours,
        ),
        ("Beats not Q in half an hour of pure noise", f"{counted:.0f}", "100", counted <= 100),
        ("Time with a rate in pure noise", f"{shown:.1%}", "1%", shown <= 0.01),
    ]


def atrial(data: ScoredData) -> list[Row]:
    calls = defaultdict(list)
    for record in data.records("cinc2017"):
        vitals = analysed(record.leads_mv[0], record.rate_hz).of("vitals")
        calls[record.labels["rhythm"]].append(vitals[-1].get("af_burden", 0) > 0.5)
    called = {name: share * np.mean(calls[name]) for name, share in NATURAL_SHARES.items()}
    f1 = 200 * called["af"] / (sum(called.values()) + NATURAL_SHARES["af"])
    counts = Counter[tuple[bool, bool]]()
    for record in data.records("mitdb"):
        judged = [each for each in results_of(record).of("vitals") if "irregular_rhythm" in each]
        times_s = np.array([each["offset_s"] for each in judged])
        truths = within(times_s, rhythm_spans(record, ("AFIB",)))
        is_flutter = within(times_s, rhythm_spans(record, ("AFL",)))
        verdicts = np.array([each["irregular_rhythm"] for each in judged])
        counts.update(
            zip(truths[~is_flutter].tolist(), verdicts[~is_flutter].tolist(), strict=True)
        )
    sensitivity = 100 * counts[True, True] / (counts[True, True] + counts[True, False])
    specificity = 100 * counts[False, False] / (counts[False, False] + counts[False, True])
    return [
        ("AF F1 on cinc2017", f"{f1:.1f}", "86", bool(f1 >= 86)),
        ("AF sensitivity on mitdb, by time judged", f"{sensitivity:.1f}", "95", sensitivity >= 95),
        ("AF specificity on mitdb, by time judged", f"{specificity:.1f}", "98", specificity >= 98),
    ]


def bedside(data: ScoredData) -> list[Row]:
    counts: dict[str, Counter[tuple[bool, bool]]] = defaultdict(Counter)
    for record in data.records("cinc2015"):
        kind = record.labels["alarm"].replace("flutter_fib", "fibrillation")
        spans = alert_spans(analysed(record.leads_mv[0], record.rate_hz), [kind])
        stands = any(start_s <= 110 and end_s >= 88 for start_s, end_s in spans)
        counts[kind][record.labels["true"] == "1", stands] += 1
    table = [
        (
            kind,
            *(f"{c[truth, True]} of {c[truth, True] + c[truth, False]}" for truth in (True, False)),
        )
        for kind, c in counts.items()
    ]
    harness.print_table(("cinc2015", "True alarms raised", "False alarms raised"), table)
    total = sum(counts.values(), Counter())
    score = (
        100 * (total[True, True] + total[False, False]) / (total.total() + 4 * total[True, False])
    )
    return [("cinc2015 score", f"{score:.1f}", "72", score >= 72)]


def exercise(data: ScoredData) -> list[Row]:
    """Healthy people at rest and after exercise, and real beats sped up under drawn footsteps."""
    noise_mv = augmentation.real_noise(data.databases, "em", data.part)
    runners = augmentation.running(data.records("svdb"), noise_mv, np.random.default_rng(0))
    chests = sorted(harness.data("senssmarttech").glob("*.edf"))
    groups = {
        "senssmarttech": (Results(open_recording(path).events()) for path in chests),
        "simulated running": (analysed(ecg, RATE_HZ) for ecg in runners),
    }
    rows = []
    for name, group in groups.items():
        alerted = [bool({*VENTRICULAR, "irregular_rhythm"} & set(each.raised)) for each in group]
        result = f"{sum(alerted)} of {len(alerted)}"
        rows.append((f"Records with a rhythm alert, {name}", result, "0", not any(alerted)))
    return rows


def latency(data: ScoredData) -> list[Row]:
    """The first minute of each record, in frames of 25 ms."""
    delays_s = []
    for record in data.records("mitdb"):
        frame, analyzer = Frame(("ecg",), record.rate_hz, 0.0, record.leads_mv[0]), Analyzer()
        for first in range(0, round(60 * record.rate_hz), size := round(0.025 * record.rate_hz)):
            messages = analyzer.push(part := frame.part(first, first + size))
            delays_s += [
                part.end_s - m.payload["offset_s"] for m in messages if m.subject == "beats"
            ]
    share = 100 * float(np.mean(np.array(delays_s) <= 0.4))
    return [("Beats labelled within 0.4 s", f"{share:.1f}%", "95%", share >= 95)]


MEASURES = {
    each.__name__: each for each in (episodes, beats, noise, atrial, bedside, exercise, latency)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"of {', '.join(MEASURES)}; all by default")
    parser.add_argument("--part", choices=["test", "development"], default="test")
    options = parser.parse_args()
    scored = ScoredData(options.part)
    rows = [row for name in options.measures or MEASURES for row in MEASURES[name](scored)]
    harness.print_table(("Measure", "Result", "Target"), [row[:3] for row in rows])
    harness.require({measure: is_met for measure, *_, is_met in rows})
