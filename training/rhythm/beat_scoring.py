"""Scores beat labels and runs end to end from the detector, by the rules of ANSI/AAMI EC57."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import soxr
from numpy.typing import NDArray

from ...models.rhythm.beats import BeatLabeller
from ...models.rhythm.networks import Network
from ...stream.ecg.conditioning import EcgConditioner
from ...stream.rhythm.ectopy import LABELS, EctopyTracker, LabelledBeat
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


def tachycardias(beats: Iterable[LabelledBeat], **rule: float) -> list[tuple[float, float]]:
    """When each ventricular tachycardia's run began, and the time of its last fast beat."""
    tracker, episodes = EctopyTracker(**rule), {}  # pyright: ignore[reportArgumentType]
    for beat in beats:
        if (ectopy := tracker.push(beat)).pattern == "ventricular_tachycardia":
            episodes[ectopy.run_onset_s] = beat.time_s
    return list(episodes.items())


def with_noise(
    record: Record, noise: NDArray[np.float32], noise_hz: float, snr_db: float
) -> Floats:
    """The first lead with noise throughout, scaled as by the `nst` program of the WFDB package.

    The signal's power is the square of the QRS height over 8. The noise's is taken about each
    second's own mean.
    """
    ecg, second = record.leads_mv[0].astype(float), round(record.rate_hz)
    noise = soxr.resample(noise - noise.mean(), noise_hz, record.rate_hz)
    noise_rms = noise[: len(noise) // second * second].reshape(-1, second).std(axis=1).mean()
    peaks = (record.beats[0][:300] * record.rate_hz).astype(int)
    around = peaks[:, np.newaxis] + np.arange(-second // 20, second // 20 + 1)
    height = np.median(np.ptp(ecg.take(around, mode="clip"), axis=1))
    gain = height / np.sqrt(8) / 10 ** (snr_db / 20) / noise_rms
    return ecg + gain * np.resize(np.concatenate([noise, noise[::-1]]), len(ecg))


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


def run_counts(record: Record, episodes: list[tuple[float, float]]) -> Counter[str]:
    """How many reference tachycardias there are, how many were `found`, and how many are `false`.

    An episode is false unless it overlaps flutter or three consecutive ventricular or fusion beats;
    `short` counts those that overlap such a run, but none of five ventricular beats above 100 bpm.
    """
    times_s, symbols = record.beats
    masks = np.array([CLASS_OF_SYMBOL[symbol] for symbol in symbols])
    certain = [
        LabelledBeat(0, time_s, "V" if mask == V else "N", (0, 0, 1, 0, 0))
        for time_s, mask in zip(times_s.tolist(), masks.tolist(), strict=True)
    ]
    reference = tachycardias(certain)
    flutter = [(start, end) for start, end, name in record.rhythms if name in ("VF", "VFL")]
    triplets = np.flatnonzero(np.convolve(np.isin(masks, (V, N | V)), np.ones(3), "valid") == 3)
    runs = [(times_s[first], times_s[first + 2]) for first in triplets]

    def overlaps(span: tuple[float, float], others: list[tuple[float, float]]) -> bool:
        return any(start <= span[1] and span[0] <= end for start, end in others)

    extra = [episode for episode in episodes if not overlaps(episode, reference + flutter)]
    short = sum(overlaps(episode, runs) for episode in extra)
    found = sum(overlaps(span, episodes) for span in reference)
    return Counter(reference=len(reference), found=found, short=short, false=len(extra) - short)
