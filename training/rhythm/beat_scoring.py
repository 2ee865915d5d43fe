"""Scores beat labels end to end from the detector, by the rules of ANSI/AAMI EC57."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ...models.rhythm.beats import BeatLabeller
from ...models.rhythm.networks import Network
from ...stream.ecg.conditioning import EcgConditioner
from ...stream.rhythm.ectopy import LABELS, LabelledBeat
from .beat_sources import CLASS_OF_SYMBOL, Floats, N, P, S, V, detect
from .datasets import MITDB_PACED, Record

TOLERANCE_S = 0.15
_NAMES = {N: "N", S: "S", V: "V", P: "P"}


def label_beats(
    ecg: NDArray[np.floating], rate_hz: float, network: Network | None = None
) -> list[LabelledBeat]:
    """Detect and label the beats of a whole recording."""
    labeller = BeatLabeller(EcgConditioner.holding(ecg, rate_hz), network)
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
    return _match(times_s, truth, found_s[scored], labels[scored])


def _match(
    times_s: Floats, truth: NDArray[np.str_], found_s: Floats, labels: NDArray[np.str_]
) -> Counter[str]:
    """Pair the reference beats with the detections, walking through both in order of time."""
    counts, beat, found = Counter[str](), 0, 0
    beats_s, detections_s = [*times_s.tolist(), np.inf], [*found_s.tolist(), np.inf, np.inf]
    while beat < len(truth) or found < len(labels):
        delay_s = detections_s[found] - beats_s[beat]
        is_next_nearer = abs(detections_s[found + 1] - beats_s[beat]) < abs(delay_s) < np.inf
        if delay_s < -TOLERANCE_S or is_next_nearer:
            counts["O" + labels[found]] += 1
            found += 1
        elif delay_s > TOLERANCE_S:
            counts[truth[beat] + "O"] += 1
            beat += 1
        else:
            counts[truth[beat] + labels[found]] += 1
            beat, found = beat + 1, found + 1
    return counts


def total_confusion(records: Iterable[Record], network: Network) -> Counter[str]:
    """`confusion` over the first lead of each record. As in EC57, paced records are left out."""
    counts = Counter[str]()
    for record in records:
        if record.name not in MITDB_PACED:
            counts += confusion(record, label_beats(record.leads_mv[0], record.rate_hz, network))
    return counts


def class_scores(counts: Counter[str], label: str) -> dict[str, float]:
    """Sensitivity, positive predictivity and F1 in percent. A fusion beat is never a false one."""
    hits = counts[label + label]
    actual = sum(counts[label + other] for other in LABELS + "O")
    called = sum(counts[other + label] for other in "NSVPO")
    shares = {"sensitivity": actual, "predictivity": called, "f1": (actual + called) / 2}
    return {name: round(100 * hits / max(total, 1), 1) for name, total in shares.items()}
