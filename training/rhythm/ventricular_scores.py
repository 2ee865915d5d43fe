"""Scores the streaming waveform classifier on the test records, from their first lead."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...models.rhythm.networks import Network
from ...models.rhythm.ventricular import WINDOW_S, WaveformClassifier, WaveformVerdict
from ...stream.ecg.conditioning import RATE_HZ, EcgConditioner
from ...stream.events import Samples
from . import augmentation
from .datasets import ALARM_S, NOISE_KINDS, Databases, Record
from .ventricular_labels import ALARM_CAUSE_S, ventricular_runs, ventricular_spans

Verdicts = Sequence[WaveformVerdict]
Judged = Sequence[tuple[Record, Verdicts]]

_EPISODE_S = _DEADLINE_S = 10
_UNSCORED = {"cu02"}  # its episodes have no end marks


def judge(ecg_mv: Samples, rate_hz: float, network: Network | None = None) -> Verdicts:
    """The verdicts on a whole recording."""
    ecg = EcgConditioner(rate_hz, history_s=len(ecg_mv) / rate_hz + WINDOW_S)
    return WaveformClassifier(ecg, network).push(ecg.push(ecg_mv))


def alerts_s(verdicts: Verdicts) -> list[float]:
    """The times at which a ventricular verdict began."""
    pairs = pairwise(verdicts)
    return [now.time_s for before, now in pairs if now.is_ventricular and not before.is_ventricular]


def episode_delays_s(record: Record, verdicts: Verdicts) -> list[float]:
    """For each episode of 10 s or more, how long it went unnamed."""
    named_s = np.array(
        [verdict.time_s for verdict in verdicts if verdict.is_ventricular] + [np.inf]
    )
    return [
        float(named_s[np.searchsorted(named_s, start_s)] - start_s)
        for start_s, end_s in ventricular_spans(record)
        if end_s - start_s >= _EPISODE_S
    ]


def false_alerts(record: Record, verdicts: Verdicts) -> tuple[list[float], float]:
    """The alerts raised in other readable rhythm, and the hours of it.

    An alert is true during a labelled ventricular episode or run, and while that is in the window.
    """
    spans = ventricular_spans(record) + ventricular_runs(record, 5)
    spans += [span[:2] for span in record.rhythms if span[2] in ("NOISE", "ASYS")]
    times_s = np.array([verdict.time_s for verdict in verdicts])
    scored = np.ones(len(times_s), dtype=bool)
    for start_s, end_s in spans:
        scored &= (times_s < start_s) | (times_s > end_s + WINDOW_S)
    return sorted(set(alerts_s(verdicts)) & set(times_s[scored].tolist())), scored.sum() / 3600


def with_noise(record: Record, noise: Samples, snr_db: float, seed: int) -> Samples:
    """A record's conditioned first lead with noise throughout, at nstdb's measure of the ratio.

    There the signal's power is the square of the QRS peak-to-peak amplitude, over eight.
    """
    ecg = np.nan_to_num(record.conditioned[0])
    peaks = (record.beats[0][:300, np.newaxis] * RATE_HZ).astype(int)
    qrs_mv = np.median(np.ptp(ecg.take(peaks + np.arange(-6, 7), mode="clip"), axis=1))
    added = augmentation.excerpt(
        augmentation.unit_rms(noise), len(ecg), np.random.default_rng(seed)
    )
    return ecg + added * np.float32(qrs_mv / np.sqrt(8) * 10 ** (-snr_db / 20))


def score(databases: Databases, network: Network | None = None) -> dict[str, Any]:
    """Every measure of the classifier alone, without the beat labels that the monitor adds."""

    def judged(*names: str) -> Judged:
        records = [record for name in names for record in databases.records(name, "test")]
        return [
            (record, judge(record.leads_mv[0], record.rate_hz, network))
            for record in records
            if record.name not in _UNSCORED
        ]

    arrests, holters = judged("vfdb", "cudb"), judged("mitdb", "svdb")
    delays_s = np.array([delay for pair in arrests for delay in episode_delays_s(*pair)])
    in_episodes = [
        verdict
        for record, verdicts in arrests
        for start_s, end_s in ventricular_spans(record)
        for verdict in verdicts
        if start_s + WINDOW_S < verdict.time_s < end_s
    ]
    electrode, muscle, _ = augmentation.real_noises(databases, "test")
    records = [record for record, _ in holters]
    noisy = []
    for index, record in enumerate(records):
        ecg = with_noise(record, muscle if index % 2 else electrode, snr_db=6, seed=index)
        noisy.append((record, judge(ecg, RATE_HZ, network)))
    pure = {}
    for kind in NOISE_KINDS:
        leads, rate_hz = databases.noise(kind, "test")
        pure[kind] = [verdict for lead in leads for verdict in judge(lead, rate_hz, network)]
    runners = [
        judge(ecg, RATE_HZ, network)
        for ecg in augmentation.running(records, electrode, np.random.default_rng(0))
    ]
    hand_held = judged("cinc2017")
    normal = [verdicts for record, verdicts in hand_held if record.labels["rhythm"] == "normal"]
    return {
        "episodes": {
            "count": len(delays_s),
            "named_within_10_s": int((delays_s <= _DEADLINE_S).sum()),
            "median_delay_s": round(float(np.median(delays_s)), 1),
        },
        "false_alerts": {
            "vfdb_cudb": _false_rate(arrests),
            "mitdb_svdb": _false_rate(holters),
            "mitdb_svdb_at_6_db": _false_rate(noisy),
            "running": _alert_rate(runners),
            "pure_noise": _alert_rate(list(pure.values())),
            "tele": _alert_rate([verdicts for _, verdicts in judged("tele")]),
            "vhd": _alert_rate([verdicts for _, verdicts in judged("vhd")]),
            "cinc2017": _alert_rate([verdicts for _, verdicts in hand_held]),
        },
        "percent_called_noise": {
            **{f"pure_{kind}": _noise_percent([verdicts]) for kind, verdicts in pure.items()},
            "ventricular_episodes": _noise_percent([in_episodes]),
            "mitdb_svdb": _noise_percent([verdicts for _, verdicts in holters]),
            "mitdb_svdb_at_6_db": _noise_percent([verdicts for _, verdicts in noisy]),
            "running": _noise_percent(runners),
            "cinc2017_normal": _noise_percent(normal),
        },
        "cinc2015_ventricular_alarms": alarm_counts(judged("cinc2015")),
    }


def alarm_counts(judged: Judged) -> dict[str, dict[str, int]]:
    """How many true and false ventricular alarms have a sustained verdict, or a likely run."""
    counts = {truth: {"count": 0, "sustained": 0, "run": 0} for truth in ("false", "true")}
    for record, verdicts in judged:
        if record.labels["alarm"].startswith("ventricular"):
            near = [v for v in verdicts if ALARM_S - ALARM_CAUSE_S <= v.time_s <= ALARM_S + 10]
            row = counts["true" if record.labels["true"] == "1" else "false"]
            row["count"] += 1
            row["sustained"] += any(verdict.is_ventricular for verdict in near)
            row["run"] += any(verdict.run_probability > 0.5 for verdict in near)
    return counts


def _false_rate(judged: Judged) -> dict[str, float]:
    alerts, hours = zip(*(false_alerts(*pair) for pair in judged), strict=True)
    return {"alerts": sum(map(len, alerts)), "hours": round(float(sum(hours)), 2)}


def _alert_rate(recordings: Sequence[Verdicts]) -> dict[str, float]:
    alerts = sum(len(alerts_s(verdicts)) for verdicts in recordings)
    return {"alerts": alerts, "hours": round(sum(map(len, recordings)) / 3600, 2)}


def _noise_percent(recordings: Sequence[Verdicts]) -> float:
    is_noise = [verdict.rhythm == "noise" for verdicts in recordings for verdict in verdicts]
    return round(100 * float(np.mean(is_noise)), 2)
