"""The training records of the beat classifier, with what is known of each beat.

Few databases give every beat's class. So a label is the set of classes that a beat may have,
held as a bit mask, and the loss rewards probability anywhere in that set.
"""

from dataclasses import dataclass

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy.signal import butter, sosfiltfilt

from ...stream.ecg.rpeaks import RPeakDetector
from ...stream.rhythm.ectopy import LABELS
from .augmentation import Random
from .datasets import ALARM_S, Databases, Record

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
QRS_S = 0.06  # The QRS complex is taken to extend this far to each side of a beat's mark.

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

    def random_lead(self, random: Random) -> Floats:
        """Weights for the leads: one of them, or any direction in their plane."""
        count = len(self.leads)
        if random.random() < 0.4:
            return random.normal(size=count) / (self.leads[:, ::50].std(axis=1) + 1e-6)
        return np.eye(count)[0 if random.random() < 0.65 else count - 1]


def throughout(mask: int) -> tuple[Floats, Masks]:
    """The `spans_s` and `span_classes` of an ECG that is one span."""
    return np.zeros(1), np.array([mask])


def nearest_beats(beats_s: Floats, times_s: Floats) -> NDArray[np.intp]:
    """The index of the beat that is nearest to each time."""
    return np.searchsorted((beats_s[1:] + beats_s[:-1]) / 2, times_s)


def detect(ecg: NDArray[np.floating], rate_hz: float) -> NDArray[np.int64]:
    """The R-peaks of a whole recording."""
    detector = RPeakDetector(rate_hz)
    return np.concatenate([detector.push(ecg), detector.flush()])


def load_sources(databases: Databases) -> dict[str, list[TrainingEcg]]:
    """The development records, by the kind of thing that they teach."""

    def records(database: str) -> list[Record]:
        return databases.records(database, "development")

    def hand_held(rhythm: str) -> list[TrainingEcg]:
        chosen = (each for each in records("cinc2017") if each.labels["rhythm"].lower() == rhythm)
        return [_typical(record, N) for record in chosen]

    return {
        "svdb": [_annotated(record) for record in records("svdb")],
        "mitdb": [_annotated(record) for record in records("mitdb")],
        "vfdb": [_by_rhythm(record) for record in records("vfdb")],
        "bedside": [_unclassified(record, Q) for record in records("cinc2014")],
        # Parts of these are not annotated, so another detection is not known to be false.
        "dry": [_unclassified(record, N | Q) for record in records("tele")],
        "resting": [source for record in records("ludb") for source in _resting(record)],
        "normal": hand_held("normal"),
        "af": hand_held("af"),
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


def _annotated(record: Record) -> TrainingEcg:
    """A record that gives the class of every beat."""
    times_s, symbols = record.beats
    classes = np.array([CLASS_OF_SYMBOL[symbol] for symbol in symbols])
    leads = _leads(record)
    found_s = detect(leads[0], SOURCE_HZ) / SOURCE_HZ
    is_typical = _is_typical(leads[0], found_s)[nearest_beats(found_s, times_s)]
    # In one lead an aberrantly conducted beat looks ventricular. If it had to be called S, the
    # network would learn the few patients who have such beats, and miss V in those like them.
    classes[(classes == S) & ((symbols == "a") | ~is_typical)] = S | V
    return TrainingEcg(leads, times_s, classes, *_spans(record, {"VF": V, "VFL": V}, Q))


def _unclassified(record: Record, others: int) -> TrainingEcg:
    """A record that marks the true beats, but not their classes."""
    leads, times_s = _leads(record), record.beats[0]
    classes = np.where(_is_typical(leads[0], times_s), N | S | P, ANY & ~Q)
    return TrainingEcg(leads, times_s, classes, *throughout(others))


def _is_typical(ecg: NDArray[np.float32], times_s: Floats) -> NDArray[np.bool_]:
    """Which beats have the shape of the median one."""
    if len(times_s) < 4:
        return np.zeros(len(times_s), dtype=bool)
    peaks = np.round(times_s * SOURCE_HZ).astype(int)
    waves = ecg.take(peaks[:, np.newaxis] + np.arange(-25, 30), mode="clip")
    waves -= waves.mean(axis=1, keepdims=True)
    median = np.median(waves, axis=0)
    return 2 * waves @ median > 0.8 * ((waves**2).sum(axis=1) + median @ median)


def _typical(record: Record, mask: int, lead: int = 0) -> TrainingEcg:
    """A record with one diagnosis and no beat marks, which holds for its beats of usual shape."""
    leads = _leads(record)[lead : lead + 1]
    times_s = detect(leads[0], SOURCE_HZ) / SOURCE_HZ
    classes = np.where(_is_typical(leads[0], times_s), mask, mask | V | Q)
    return TrainingEcg(leads, times_s, classes, *throughout(mask | Q))


def _resting(record: Record) -> list[TrainingEcg]:
    """Each lead of a diagnostic ECG, unless it has ectopic beats, which are not marked."""
    diagnoses = record.header.lower()
    if "extrasystole" in diagnoses:
        return []
    mask = P if "pacing" in diagnoses else N
    return [_typical(record, mask, lead) for lead in range(len(record.leads_mv))]


def _by_rhythm(record: Record) -> TrainingEcg:
    """A record that marks its rhythms, but no beats."""
    leads, (spans_s, span_classes) = _leads(record), _spans(record, _VFDB_CLASSES, ANY)
    _, conducted = _spans(record, dict.fromkeys(_VFDB_CONDUCTED, 1), 0)
    times_s = detect(leads[0], SOURCE_HZ) / SOURCE_HZ
    times_s = times_s[conducted[np.searchsorted(spans_s, times_s, "right") - 1] == 1]
    classes = np.where(_is_typical(leads[0], times_s), N | S | P, ANY)
    return TrainingEcg(leads, times_s, classes, spans_s, span_classes)


def _alarm(record: Record) -> TrainingEcg:
    """A record up to its ventricular alarm, of which only the truth is known."""
    leads = _leads(record)[:, : ALARM_S * SOURCE_HZ]
    none = np.zeros(0, dtype=np.int64)
    return TrainingEcg(leads, np.zeros(0), none, *throughout(ANY), record.labels["true"] == "1")
