"""Scores beat labels end to end from the detector, by the rules of ANSI/AAMI EC57."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from ...models.rhythm.beats import BeatLabeller
from ...models.rhythm.networks import Network
from ...stream.ecg.conditioning import EcgConditioner
from ...stream.rhythm.ectopy import LABELS, LabelledBeat
from .beat_sources import CLASS_OF_SYMBOL, Floats, N, P, S, V, detect
from .datasets import Record

TOLERANCE_S = 0.15
_NAMES = {N: "N", S: "S", V: "V", P: "P"}


def label_beats(
    ecg: NDArray[np.floating], rate_hz: float, network: Network | None = None
) -> list[LabelledBeat]:
    """Detect and label the beats of a whole recording."""
    conditioner = EcgConditioner(rate_hz, history_s=len(ecg) / rate_hz + 1)
    conditioner.push(ecg)
    labeller = BeatLabeller(conditioner, network)
    return labeller.push(detect(ecg, rate_hz)) + labeller.flush()


def _within(times_s: Floats, record: Record, rhythms: tuple[str, ...]) -> NDArray[np.bool_]:
    inside = np.zeros(len(times_s), dtype=bool)
    for start_s, end_s, name in record.rhythms:
        if name in rhythms:
            inside |= (times_s >= start_s) & (times_s < end_s)
    return inside


def confusion(record: Record, beats: list[LabelledBeat]) -> Counter[str]:
    """Counts of reference class and label, such as `VN`. `O` is no beat, and `F` fusion or unknown.

    Flutter and fibrillation are left out, and S counts as N in atrial fibrillation. Unlike in
    EC57, the first five minutes are scored too.
    """
    times_s, symbols = record.beats
    found_s = np.array([beat.time_s for beat in beats])
    truth = np.array([_NAMES.get(CLASS_OF_SYMBOL[symbol], "F") for symbol in symbols])
    labels = np.array([beat.label for beat in beats], dtype=str)
    truth[(truth == "S") & _within(times_s, record, ("AFIB", "AFL"))] = "N"
    labels[(labels == "S") & _within(found_s, record, ("AFIB", "AFL"))] = "N"
    scored = ~_within(found_s, record, ("VF", "VFL"))
    found_s, labels = found_s[scored], labels[scored]
    counts, left, right = Counter[str](), 0, 0
    expected, seen = [*times_s.tolist(), np.inf, np.inf], [*found_s.tolist(), np.inf, np.inf]
    while left < len(truth) or right < len(labels):
        lead = seen[right] - expected[left]
        if lead < -TOLERANCE_S or abs(seen[right + 1] - expected[left]) < abs(lead) < np.inf:
            counts["O" + labels[right]] += 1
            right += 1
        elif lead > TOLERANCE_S:
            counts[truth[left] + "O"] += 1
            left += 1
        else:
            counts[truth[left] + labels[right]] += 1
            left, right = left + 1, right + 1
    return counts


def class_scores(counts: Counter[str], label: str) -> dict[str, float]:
    """Sensitivity, positive predictivity and F1 in percent. A fusion beat is never a false one."""
    hits = counts[label + label]
    actual = sum(counts[label + other] for other in LABELS + "O")
    called = sum(counts[other + label] for other in "NSVPO")
    shares = {"sensitivity": actual, "predictivity": called, "f1": (actual + called) / 2}
    return {name: round(100 * hits / max(total, 1), 1) for name, total in shares.items()}
