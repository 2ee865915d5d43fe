"""The training records of the beat classifier, with what is known of each beat.

Few databases give every beat's class. So a label is the set of classes that a beat may have,
held as a bit mask, and the loss rewards probability anywhere in that set.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy.signal import butter, sosfiltfilt

from ...stream.ecg.rpeaks import RPeakDetector
from ...stream.rhythm.ectopy import LABELS
from .datasets import Databases, Record

SOURCE_HZ = 250
N, S, V, P, Q = (1 << index for index in range(len(LABELS)))
ANY = N | S | V | P | Q
# ANSI/AAMI EC57's classes. A fusion beat may be called either of its parts.
CLASS_OF_SYMBOL = (
    dict.fromkeys("NLRBejn", N)
    | dict.fromkeys("AaJS", S)
    | dict.fromkeys("VrE", V)
    | {"/": P, "F": N | V, "f": N | P, "Q": ANY, "?": ANY}
)
ALARM_S = (86.0, 100.0)  # where the cause of a cinc2015 alarm lies

Floats = NDArray[np.float64]
Masks = NDArray[np.int64]

_BASELINE = butter(2, 0.3, "highpass", fs=SOURCE_HZ, output="sos")
_VFDB_CLASSES = {"VT": V, "VFL": V, "VF": V | Q, "VFIB": V | Q, "ASYS": ANY}
_VFDB_CONDUCTED = ("N", "NSR", "SBR", "AFIB", "SVTA", "BI", "NOD", "PM")


@dataclass(frozen=True)
class TrainingEcg:
    """An ECG at `SOURCE_HZ`, shaped (lead, sample), and the possible classes of its beats."""

    leads: NDArray[np.floating]
    beats_s: Floats
    classes: Masks
    # From each of these times on, a detection that is no known beat has the matching classes.
    spans_s: Floats
    span_classes: Masks
    has_tachycardia: bool | None = None  # the verdict on a bedside alarm for VT or VF

    @property
    def duration_s(self) -> float:
        return self.leads.shape[1] / SOURCE_HZ


def detect(ecg: NDArray[np.floating], rate_hz: float) -> NDArray[np.int64]:
    """The R-peaks of a whole recording."""
    detector = RPeakDetector(rate_hz)
    return np.concatenate([detector.push(ecg), detector.flush()])


def load_sources(
    databases: Databases, keep: Callable[[Record], bool] = lambda _: True
) -> dict[str, list[TrainingEcg]]:
    """The development records, by the kind of thing that they teach."""

    def records(database: str) -> list[Record]:
        return [record for record in databases.records(database, "development") if keep(record)]

    hand_held = records("cinc2017")
    rhythms = {"normal": N, "af": N}
    return {
        "svdb": [_annotated(record) for record in records("svdb")],
        "mitdb": [_annotated(record) for record in records("mitdb")],
        "vfdb": [_by_rhythm(record) for record in records("vfdb")],
        "bedside": [_unclassified(record, Q) for record in records("cinc2014")],
        # Parts of these are not annotated, so another detection is not known to be false.
        "dry": [_unclassified(record, N | Q) for record in records("tele")],
        "resting": [source for record in records("ludb") for source in _resting(record)],
        **{
            name: [_typical(r, mask) for r in hand_held if r.labels["rhythm"].lower() == name]
            for name, mask in rhythms.items()
        },
        "alarms": [_alarm(r) for r in records("cinc2015") if "ventricular" in r.labels["alarm"]],
    }


def _leads(record: Record) -> NDArray[np.float32]:
    leads = np.nan_to_num(record.leads_mv - np.nanmedian(record.leads_mv, axis=1, keepdims=True))
    leads = soxr.resample(leads.T, record.rate_hz, SOURCE_HZ).T
    return np.asarray(sosfiltfilt(_BASELINE, leads), dtype=np.float32)


def _spans(record: Record, classes: dict[str, int], default: int) -> tuple[Floats, Masks]:
    starts_s = [0.0, *(start_s for start_s, _, _ in record.rhythms)]
    masks = [default, *(classes.get(name, default) for _, _, name in record.rhythms)]
    return np.array(starts_s), np.array(masks)


def _throughout(mask: int) -> tuple[Floats, Masks]:
    return np.zeros(1), np.array([mask])


def _annotated(record: Record) -> TrainingEcg:
    times_s, symbols = record.beats
    classes = np.array([CLASS_OF_SYMBOL[symbol] for symbol in symbols])
    # In one lead an aberrantly conducted beat looks ventricular. If it had to be called S, the
    # network would learn the few patients who have such beats, and miss V in those like them.
    leads = _leads(record)
    found_s = detect(leads[0], SOURCE_HZ) / SOURCE_HZ
    nearest = np.searchsorted((found_s[1:] + found_s[:-1]) / 2, times_s)
    classes[(classes == S) & ((symbols == "a") | ~_is_typical(leads[0], found_s)[nearest])] = S | V
    return TrainingEcg(leads, times_s, classes, *_spans(record, {"VF": V, "VFL": V}, Q))


def _unclassified(record: Record, others: int) -> TrainingEcg:
    """A record that marks the true beats, but not their classes."""
    leads, times_s = _leads(record), record.beats[0]
    classes = np.where(_is_typical(leads[0], times_s), N | S | P, ANY & ~Q)
    return TrainingEcg(leads, times_s, classes, *_throughout(others))


def _is_typical(ecg: NDArray[np.float32], times_s: Floats) -> NDArray[np.bool_]:
    """Which beats have the shape of the median one."""
    if len(times_s) < 4:
        return np.zeros(len(times_s), dtype=bool)
    waves = ecg.take(
        np.round(times_s * SOURCE_HZ).astype(int)[:, None] + np.arange(-25, 30), mode="clip"
    )
    waves -= waves.mean(axis=1, keepdims=True)
    median = np.median(waves, axis=0)
    return 2 * waves @ median > 0.8 * ((waves**2).sum(axis=1) + median @ median)


def _typical(record: Record, mask: int, lead: int = 0) -> TrainingEcg:
    """A record with one diagnosis and no beat marks, which holds for its beats of usual shape."""
    leads = _leads(record)[lead : lead + 1]
    times_s = detect(leads[0], SOURCE_HZ) / SOURCE_HZ
    classes = np.where(_is_typical(leads[0], times_s), mask, mask | V | Q)
    return TrainingEcg(leads, times_s, classes, *_throughout(mask | Q))


def _resting(record: Record) -> list[TrainingEcg]:
    diagnoses = record.path.with_suffix(".hea").read_text(encoding="utf-8").lower()
    if "extrasystole" in diagnoses:
        return []
    mask = P if "pacing" in diagnoses else N
    return [_typical(record, mask, lead) for lead in range(len(record.leads_mv))]


def _by_rhythm(record: Record) -> TrainingEcg:
    leads, (spans_s, span_classes) = _leads(record), _spans(record, _VFDB_CLASSES, ANY)
    _, conducted = _spans(record, dict.fromkeys(_VFDB_CONDUCTED, 1), 0)
    times_s = detect(leads[0], SOURCE_HZ) / SOURCE_HZ
    times_s = times_s[conducted[np.searchsorted(spans_s, times_s, "right") - 1] == 1]
    classes = np.where(_is_typical(leads[0], times_s), N | S | P, ANY)
    return TrainingEcg(leads, times_s, classes, spans_s, span_classes)


def _alarm(record: Record) -> TrainingEcg:
    leads = _leads(record)[:, : int(ALARM_S[1] * SOURCE_HZ)]
    none = np.zeros(0, dtype=np.int64)
    return TrainingEcg(leads, np.zeros(0), none, *_throughout(ANY), record.labels["true"] == "1")
