"""Scores the streaming detector of atrial fibrillation on the test records' first lead."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.rhythm.atrial import AtrialFibrillationDetector, AtrialVerdict
from ...models.rhythm.networks import Network
from ...stream.ecg.conditioning import RATE_HZ, EcgConditioner
from ...stream.ecg.rpeaks import RPeakDetector
from ...stream.events import Samples
from . import augmentation
from .atrial_labels import rhythm_at
from .datasets import Databases, Record

Verdicts = Sequence[AtrialVerdict]

# The shares of the whole challenge set, to which each class of the subset is weighted.
NATURAL_SHARES = {"af": 0.089, "normal": 0.595, "other": 0.283, "noisy": 0.033}


def judge(ecg_mv: Samples, rate_hz: float, network: Network | None = None) -> Verdicts:
    """The verdicts on a whole recording, from detected R-peaks."""
    ecg = EcgConditioner.holding(ecg_mv, rate_hz)
    detector, peaks = AtrialFibrillationDetector(ecg, network), RPeakDetector(rate_hz).push(ecg_mv)
    return [verdict for peak in peaks.tolist() if (verdict := detector.push(ecg.index_of(peak)))]


def verdict_series(verdicts: Verdicts, duration_s: float) -> NDArray[np.float64]:
    """The latest verdict in each tenth of a second: 1 for AF, 0 for none, NaN if unjudged."""
    states = np.array([None, *(verdict.is_fibrillation for verdict in verdicts)], dtype=float)
    times_s = [verdict.time_s for verdict in verdicts]
    return states[np.searchsorted(times_s, np.arange(0, duration_s, 0.1), side="right")]


def score_hand_held(judged: Sequence[tuple[Record, Verdicts]]) -> dict[str, Any]:
    """A record counts as AF when more than half of its judged time is called AF."""
    called: dict[str, list[bool]] = {rhythm: [] for rhythm in NATURAL_SHARES}
    first_s = []
    for record, verdicts in judged:
        states = verdict_series(verdicts, record.duration_s)
        called[record.labels["rhythm"]].append((states == 1).sum() > (states == 0).sum())
        first_s.append(next((v.time_s for v in verdicts if v.is_fibrillation is not None), np.inf))
    rates = {rhythm: float(np.mean(calls)) for rhythm, calls in called.items()}
    weighted = {rhythm: rates[rhythm] * share for rhythm, share in NATURAL_SHARES.items()}
    return {
        "records": len(judged),
        "f1": _percent(2 * weighted["af"] / (sum(weighted.values()) + NATURAL_SHARES["af"])),
        "percent_called_af": {rhythm: _percent(rate) for rhythm, rate in rates.items()},
        "percent_judged_within_15_s": _percent(np.mean(np.array(first_s) <= 15)),
    }


def score_holter(judged: Sequence[tuple[Record, Verdicts]]) -> dict[str, Any]:
    """By duration, where unjudged time is not AF. As in EC57, atrial flutter is left out."""
    states = [verdict_series(verdicts, record.duration_s) for record, verdicts in judged]
    rhythms = np.concatenate(
        [rhythm_at(r, np.arange(len(s)) / 10) for (r, _), s in zip(judged, states, strict=True)]
    )
    called, is_af = np.concatenate(states) == 1, rhythms == "AFIB"
    scores = {
        "hours": round(len(called) / 36000, 1),
        "specificity": _percent(1 - called[~is_af & (rhythms != "AFL")].mean()),
        "percent_unjudged": _percent(np.isnan(np.concatenate(states)).mean()),
    }
    if is_af.any():
        scores["sensitivity"] = _percent(called[is_af].mean())
        scores["specificity_with_flutter"] = _percent(1 - called[~is_af].mean())
    return scores


def score(databases: Databases, network: Network | None = None) -> dict[str, Any]:
    """Every measure of the detector alone, without the rules that the monitor adds."""

    def judged(name: str) -> list[tuple[Record, Verdicts]]:
        records = databases.records(name, "test")
        return [(record, judge(record.leads_mv[0], record.rate_hz, network)) for record in records]

    def percent_called_af(signals: Sequence[Samples]) -> float:
        states = [
            verdict_series(judge(ecg, RATE_HZ, network), len(ecg) / RATE_HZ) for ecg in signals
        ]
        return _percent(np.mean(np.concatenate(states) == 1))

    noises = augmentation.real_noises(databases, "test")
    svdb = databases.records("svdb", "test")
    runners = augmentation.running(svdb, noises[0], np.random.default_rng(0))
    return {
        "cinc2017": score_hand_held(judged("cinc2017")),
        "mitdb": score_holter(judged("mitdb")),
        "percent_called_af": {
            "running": percent_called_af(list(runners)),
            "pure_noise": percent_called_af(noises),
        },
    }


def _percent(share: float | np.floating) -> float:
    return round(100 * float(share), 1)
