"""Alarms on real ECG: how soon they come, how often they are false, and what noise does to them.

Name the parts to run, or none for all: delays, standstill, reattached, flat_ecg, false_alerts,
noise.
"""

from precordia.tests.support import harness  # isort: skip

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import wfdb

from precordia.monitor import AlarmLimits, Analyzer
from precordia.monitor.analysis.offline import analyse
from precordia.stream import Frame
from precordia.stream.messages import Message
from precordia.tests.support.beat_scoring import AnnotatedEcg, load, records
from precordia.tests.support.playing import annotated, manifest
from precordia.tests.support.playing import load as load_frame
from precordia.tests.support.splicing import (
    FLAT_FROM_S,
    Splicer,
    flattened,
    knocked,
    resampled,
    with_losses,
    with_spikes,
)

Payload = dict[str, Any]

LIMITS = AlarmLimits()
RATE_KINDS = ("bradycardia", "tachycardia")
PHYSIOLOGICAL = ("asystole", *RATE_KINDS)
OTHER_KINDS = ("irregular_rhythm", "lead_off", "no_data", "poor_signal")
# Event, how it is made, the alert that it should raise, and the seconds allowed.
EVENTS: list[tuple[str, Callable[[Splicer], Frame], str, float]] = [
    ("Standstill", Splicer.asystole, "asystole", 10),
    ("25 bpm", lambda splicer: splicer.paced_at(25), "bradycardia", 10),
    ("36 bpm", lambda splicer: splicer.paced_at(36), "bradycardia", 10),
    ("150 bpm", lambda splicer: splicer.paced_at(150), "tachycardia", 10),
    ("190 bpm", lambda splicer: splicer.paced_at(190), "tachycardia", 10),
    ("36 bpm, 22 ms lost every 2 s", lambda s: lossy(s.paced_at(36), 2, 0.022), "bradycardia", 10),
    ("Railed", lambda splicer: splicer.held_at(5.0), "lead_off", 5),
    ("Constant", lambda splicer: splicer.held_at(0.0), "lead_off", 5),
    ("Missing", lambda splicer: splicer.held_at(np.nan), "no_data", 5),
]


def lossy(frame: Frame, every_s: float, length_s: float) -> Frame:
    return with_losses(frame, np.arange(0.37, frame.end_s, every_s), length_s, as_nan=True)[0]


def run(frame: Frame) -> tuple[list[Payload], list[Payload]]:
    """The vitals, and the alerts raised."""
    messages = list(analyse([frame]))
    vitals = [message.payload for message in messages if message.subject == "vitals"]
    return vitals, [m.payload for m in messages if m.payload.get("state") == "raised"]


def as_frame(record: AnnotatedEcg) -> Frame:
    return Frame(("ecg",), record.rate_hz, 0.0, record.ecg_mv)


def reference_rr_s(record: AnnotatedEcg, end_s: float, span_s: float) -> np.ndarray:
    """The reference intervals that end in a span."""
    beats_s = record.beats / record.rate_hz
    first, end = np.searchsorted(beats_s, (end_s - span_s, end_s))
    return np.diff(beats_s[max(0, first - 1) : end])


def is_scored(record: AnnotatedEcg, time_s: float) -> bool:
    """Whether the ten seconds before a time are all annotated."""
    first, end = (time_s - 10) * record.rate_hz, time_s * record.rate_hz
    return not any(
        low < end and high > max(first, 0) + record.rate_hz for low, high in record.unscored
    )


def is_true(record: AnnotatedEcg, alert: Payload) -> bool:
    """Whether the reference beats crossed the limit, with no tolerance, in the seconds before."""
    time_s = alert["offset_s"]
    if alert["kind"] == "asystole":
        beats_s = np.append(record.beats, len(record.ecg_mv)) / record.rate_hz
        near = (beats_s[1:] > time_s - 3) & (beats_s[:-1] < time_s)
        return bool((np.diff(beats_s)[near] >= LIMITS.asystole_s).any())
    spans = [reference_rr_s(record, time_s - back_s, 6) for back_s in np.arange(0, 4.5, 0.5)]
    rates_bpm = np.array([60 / rr_s.mean() if len(rr_s) else 0 for rr_s in spans])
    if alert["kind"] == "bradycardia":
        return bool(rates_bpm.min() < LIMITS.bradycardia_bpm)
    return bool(rates_bpm.max() > LIMITS.tachycardia_bpm)


def tally(record: AnnotatedEcg) -> Counter[str]:
    vitals, alerts = run(as_frame(record))
    counts = Counter[str]()
    for payload in vitals:
        if payload["offset_s"] >= 5 and is_scored(record, payload["offset_s"]):
            counts["seconds"] += 1
            rr_s = reference_rr_s(record, payload["offset_s"] - 0.4, 5.6)
            if "heart_rate_bpm" in payload:
                true_bpm = 60 / rr_s.mean() if len(rr_s) else 0
                counts["rates"] += 1
                counts["wrong"] += abs(payload["heart_rate_bpm"] - true_bpm) > max(5, true_bpm / 10)
    for alert in alerts:
        if is_scored(record, alert["offset_s"]):
            is_real = alert["kind"] in PHYSIOLOGICAL and is_true(record, alert)
            counts["true" if is_real else alert["kind"]] += 1
    return counts


def print_tallies(title: str, tallies: dict[str, Counter[str]]) -> None:
    def row(counts: Counter[str]) -> list[str]:
        hours = counts["seconds"] / 3600
        return [
            f"{hours:.1f}",
            f"{counts['rates'] / counts['seconds']:.1%}",
            f"{counts['wrong'] / max(1, counts['rates']):.2%}",
            str(counts["true"]),
            *(f"{counts[kind] / hours:.2f}" for kind in PHYSIOLOGICAL + OTHER_KINDS),
        ]

    kinds = [f"False `{kind}`" for kind in PHYSIOLOGICAL] + [f"`{kind}`" for kind in OTHER_KINDS]
    header = (title, "Hours", "Rate shown", "Of it wrong", "True alerts", *kinds)
    harness.print_table(header, ([name, *row(counts)] for name, counts in tallies.items()))


def false_alerts() -> dict[str, bool]:
    names = ("mitdb", "vhd", "cinc2014", "tele")
    tallies = {name: sum(map(tally, records(name)), Counter[str]()) for name in names}
    print_tallies("Alerts per hour", tallies)
    clean, hard = tallies["mitdb"] + tallies["vhd"], tallies["cinc2014"]
    flutter = [a for a in run(as_frame(load("mitdb/207")))[1] if 1540 < a["offset_s"] < 1660]
    urgent = [f"{a['kind']} at {a['offset_s']:.0f} s" for a in flutter if a["priority"] == "high"]
    print(f"High priority in the flutter of mitdb/207: {', '.join(urgent) or 'none'}\n")
    return {
        "no false asystole": not clean["asystole"],
        "a false rate alert per 4 h": sum(clean[k] for k in RATE_KINDS) <= clean["seconds"] / 14400,
        "flutter": bool(urgent),
        "a false asystole per 2 h of cinc2014": hard["asystole"] <= hard["seconds"] / 7200,
    }


def noise() -> dict[str, bool]:
    """Five minutes of every fourth record of mitdb. The signal's power is as nstdb defines it."""
    clean = [record for index, record in enumerate(records("mitdb")) if index % 4 == 0]
    length, tallies = 300 * 360, {}
    for kind in ("bw", "ma", "em"):
        source: Any = wfdb.rdrecord(str(harness.data(f"nstdb/{kind}.hea").with_suffix("")))
        for snr_db in (18, 12, 6, 0, -6):
            counts = tallies[f"{kind}, {snr_db} dB"] = Counter[str]()
            for index, record in enumerate(clean):
                added = source.p_signal[index * 40_000 :, 0][:length]
                qrs_mv = np.median(
                    [np.ptp(record.ecg_mv[r - 18 : r + 18]) for r in record.beats[2:300]]
                )
                gain = qrs_mv / np.sqrt(8) / added.reshape(-1, 360).std(axis=1).mean()
                noisy = record.ecg_mv[:length] + added * gain * 10 ** (-snr_db / 20)
                counts += tally(
                    AnnotatedEcg(record.name, 360, noisy, record.beats, record.unscored)
                )
    print_tallies("Noise", tallies)
    return {}


@cache
def splicers_of(database: str) -> dict[str, Splicer]:
    """Ninety seconds of each record."""
    splicers = {}
    for record in records(database):
        first = round(130 * record.rate_hz)
        ecg_mv = record.ecg_mv[first : first + round(90 * record.rate_hz)].copy()
        beats_s = (record.beats[record.beats > first] - first) / record.rate_hz
        splicers[record.name] = Splicer(ecg_mv, record.rate_hz, beats_s)
    return splicers


def delays() -> dict[str, bool]:
    """Every record of mitdb and vhd that gives no alert of its own around the splice."""
    splicers = []
    for splicer in (*splicers_of("mitdb").values(), *splicers_of("vhd").values()):
        alerts = run(Frame(("ecg",), splicer.rate_hz, 0.0, splicer.ecg_mv))[1]
        if all(alert["kind"] in ("irregular_rhythm", "frequent_ectopy") for alert in alerts):
            splicers.append(splicer)
    rows, targets = [], {}
    for name, make, kind, limit_s in EVENTS:
        delays_s, others = [], 0
        for splicer in splicers:
            alerts = run(make(splicer))[1]
            times_s = [a["offset_s"] - splicer.onset_s for a in alerts if a["kind"] == kind]
            delays_s.append(times_s[0] if times_s else np.inf)
            others += len(times_s[1:]) + sum(
                a["kind"] in set(PHYSIOLOGICAL) - {kind} for a in alerts
            )
        in_time = sum(0 < delay_s <= limit_s for delay_s in delays_s)
        spread = f"{np.median(delays_s):.1f}", f"{max(delays_s):.1f}"
        rows.append((name, f"`{kind}`", f"{in_time} of {len(splicers)}", *spread, others))
        targets[f"{name} within {limit_s} s"] = in_time == len(splicers)
    header = ("Event", "Alert", "In time", "Median s", "Longest s", "Repeated or wrong alerts")
    harness.print_table(header, rows)
    return targets


def restarted(frame: Frame, at_s: float) -> Iterator[Message]:
    """The messages of a second analyzer, which inherits only the QRS profile at `at_s`."""
    before, after, cut = Analyzer(), Analyzer(), round(at_s * frame.rate_hz)
    before.push(frame.part(0, cut))
    after.resume(replace(before.checkpoint(), alerts=()))
    return analyse([frame.part(cut, len(frame))], after)


def disguises(splicer: Splicer, seed: int) -> Iterator[tuple[str, float, Iterable[Message]]]:
    """Standstills that could be missed: a name, when each can first be seen, and its messages."""
    random, onset_s = np.random.default_rng(seed), splicer.onset_s
    flat, p_waves = (
        frame.part(0, round((onset_s + splicer.duration_s) * frame.rate_hz))
        for frame in (splicer.asystole(), splicer.p_waves_only())
    )
    yield "P waves", onset_s, analyse([p_waves])
    for place, start_s in (("before", -6), ("at", -1), ("just after", 2), ("long after", 12)):
        for length_s in (0.3, 3):
            frames = with_losses(p_waves, [onset_s + start_s], length_s, random.random() < 0.5)
            yield f"P waves, {length_s} s lost {place} the onset", onset_s, analyse(frames)
    frames = with_losses(p_waves, [onset_s - 1], 15, random.random() < 0.5)
    yield "P waves, 15 s lost at the onset", onset_s + 14, analyse(frames)
    yield "P waves, restart", onset_s + 8, restarted(p_waves, onset_s + 8)
    bumps = splicer.bumps_only(random.uniform(0.1, 0.25), random.uniform(0.015, 0.03))
    frames = with_losses(bumps.part(0, len(flat)), [onset_s - 1], 3, as_nan=True)
    yield "Gaussian P waves, 3 s lost at the onset", onset_s, analyse(frames)
    for length_ms, every_s in ((1, 3), (22, 1), (50, 1), (150, 1)):
        starts_s = np.arange(random.random(), p_waves.end_s, every_s)
        frames = with_losses(p_waves, starts_s, length_ms / 1000, random.random() < 0.5)
        yield f"P waves, {length_ms} ms lost every {every_s} s", onset_s, analyse(frames)
    spikes_s = np.arange(onset_s + 0.86, flat.end_s, 0.86)
    for rate_hz, width in ((100, 1), (130, 1), (130, 2), (250, 2), (360, 1), (1000, 2)):
        height_mv = random.choice([-1, 1]) * 0.5 * 10 ** random.random()
        paced = with_spikes(resampled(flat, rate_hz), spikes_s, height_mv, width)
        yield f"Spikes of {width} samples at {rate_hz} Hz", onset_s, analyse([paced])
    paced = with_spikes(p_waves, spikes_s, 0.5 * 10 ** random.random(), 2)
    yield "Spikes and P waves", onset_s, analyse([paced])
    yield "Spikes and P waves, resampled to 130 Hz", onset_s, analyse([resampled(paced, 130)])
    yield "Spikes and P waves, restart", onset_s + 8, restarted(paced, onset_s + 8)


def standstill() -> dict[str, bool]:
    """`asystole` must come within 10 s and stand, with no rate. Spikes are 0.5 to 5 mV."""
    delays_s: dict[str, list[float]] = {}
    failed: dict[str, list[str]] = {}
    for seed, (record, splicer) in enumerate(splicers_of("mitdb").items()):
        for name, visible_s, messages in disguises(splicer, seed):
            payloads: list[Payload] = [message.payload for message in messages]
            alerts = [payload for payload in payloads if payload.get("kind") == "asystole"]
            delay_s = alerts[0]["offset_s"] - visible_s if alerts else np.inf
            rates = [p for p in payloads if "heart_rate_bpm" in p and p["offset_s"] > visible_s + 4]
            delays_s.setdefault(name, []).append(delay_s)
            if not 0 < delay_s <= 10 or len(alerts) > 1 or rates:
                failed.setdefault(name, []).append(record.removeprefix("mitdb/"))
    rows = [
        (name, len(each), f"{np.median(each):.1f}", " ".join(failed.get(name, ["none"])))
        for name, each in delays_s.items()
    ]
    harness.print_table(("Standstill with", "Records", "Median s", "Failed"), rows)
    return {f"standstill with {name}": name not in failed for name in delays_s}


def reattached() -> dict[str, bool]:
    """After a 10 s gap a smaller ECG returns: the same one, or another record's for a new shape."""
    splicers, rows, targets = list(splicers_of("mitdb").items()), [], {}
    for shape, step in (("The same, inverted", 0), ("Another", 7)):
        for share in (0.5, 0.3, 0.15):
            failed = []
            for index, (record, splicer) in enumerate(splicers):
                before_mv = splicer.ecg_mv[: 30 * 360]
                after_mv = splicers[index - step][1].ecg_mv[40 * 360 :]
                after_mv = after_mv * -share * np.ptp(before_mv) / np.ptp(after_mv)
                ecg_mv = np.concatenate([before_mv, np.full(10 * 360, np.nan), after_mv])
                vitals, alerts = run(Frame(("ecg",), 360, 0.0, ecg_mv))
                has_rate = any("heart_rate_bpm" in payload for payload in vitals[-30:])
                if any(alert["kind"] == "asystole" for alert in alerts):
                    failed.append(record.removeprefix("mitdb/") + "*" * (not has_rate))
            rows.append((shape, share, len(splicers), " ".join(failed) or "none"))
            if share >= 0.3:
                targets[f"{shape} shape at {share}"] = not any("*" in name for name in failed)
    harness.print_table(("Shape", "Size", "Records", "False `asystole` (* lasting)"), rows)
    return targets


def flat_ecg() -> dict[str, bool]:
    """Each patient of vhd with a minute of flat ECG, while the chest beats on or is still."""
    rows, targets = [], {}
    frames = [annotated(load_frame(f"vhd/{row['path']}"), row) for row in manifest("vhd")]
    chests: list[tuple[str, Callable[[Frame], Frame], str]] = [
        ("Beats on", lambda frame: flattened(frame, 1), "lead_off"),
        ("Is still", lambda frame: flattened(frame, 7), "asystole"),
        ("Is knocked by a pump", lambda frame: knocked(flattened(frame, 7)), "asystole"),
    ]
    for name, alter, kind in chests:
        delays_s, wrong = [], 0
        for frame in frames:
            alerts = [a for a in run(alter(frame))[1] if a["offset_s"] > FLAT_FROM_S]
            times_s = [a["offset_s"] - FLAT_FROM_S for a in alerts if a["kind"] == kind]
            delays_s.append(times_s[0] if times_s else np.inf)
            wrong += any(a["kind"] in {"lead_off", "asystole"} - {kind} for a in alerts)
        in_time = sum(delay_s <= 10 for delay_s in delays_s)
        rows.append((name, f"`{kind}`", f"{in_time} of {len(frames)}", np.median(delays_s), wrong))
        targets[f"a flat ECG and a chest that {name.lower()}"] = not wrong
    header = ("The chest", "Alert", "Within 10 s", "Median s", "Patients with the other alert")
    harness.print_table(header, rows)
    return targets


if __name__ == "__main__":
    harness.require_parts(delays, standstill, reattached, flat_ecg, false_alerts, noise)
