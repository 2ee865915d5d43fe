"""What the references say of each four-second window, for the ventricular network.

A label is a set of classes, held as a bit mask, because the references often leave more than one
possible. A false bedside alarm, for example, may be either noise or a readable rhythm.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...models.rhythm import ventricular
from ...models.rhythm.ventricular import WINDOW, WINDOW_S
from ...stream.ecg.conditioning import RATE_HZ
from ...stream.events import Samples
from .augmentation import Times
from .datasets import ALARM_S, HOLTER_DATABASES, Record

Indices = NDArray[np.int64]
Spans = list[tuple[float, float]]

OTHER, NOISE, RUN = 1 << ventricular.OTHER, 1 << ventricular.NOISE, 1 << ventricular.RUN
VT, VF = 1 << ventricular.TACHYCARDIA, 1 << ventricular.FIBRILLATION
BENIGN, SUSTAINED = OTHER | NOISE, VT | VF

STEP = RATE_HZ // 4  # samples from one window to the next
ALARM_CAUSE_S = 12  # The cause of a bedside alarm lies within this time before it.

_VENTRICULAR_RHYTHMS = ("VT", "VF", "VFIB", "VFL")
_CONNECTED_MV = 0.008  # A window whose mean absolute value is lower has no ECG in it.


class LabelledWindows(NamedTuple):
    """Some windows of one signal, and the pool of training examples that they belong to."""

    pool: str
    centres: Indices  # These count samples from the start of the signal.
    labels: Indices | int


def window_centres(signal: Samples) -> Indices:
    return np.arange(WINDOW // 2, len(signal) - WINDOW // 2, STEP)


def ventricular_spans(record: Record) -> Spans:
    """The labelled episodes of tachycardia, flutter or fibrillation, joined where they touch."""
    spans: Spans = []
    for start_s, end_s, label in record.rhythms:
        if label in _VENTRICULAR_RHYTHMS:
            if spans and start_s - spans[-1][1] < 1:
                start_s = spans.pop()[0]
            spans.append((start_s, min(end_s, record.duration_s)))
    return spans


def ventricular_runs(record: Record, least_beats: int) -> Spans:
    """The runs of ventricular beats above 100 a minute."""
    times_s, symbols = record.beats
    edges = np.flatnonzero(np.diff(np.r_[0, symbols == "V", 0])).reshape(-1, 2)
    return [
        (times_s.item(first) - 0.15, times_s.item(end - 1) + 0.3)
        for first, end in edges
        if end - first >= least_beats
        and times_s[end - 1] - times_s[first] < 0.6 * (end - first - 1)
    ]


def label_windows(record: Record, lead: Samples) -> Iterator[LabelledWindows]:
    """Label the windows of one conditioned lead, which must be finite and longer than a window.

    The pool `true_alarm` holds the windows near a true ventricular alarm. Only some of those show
    its run, and the reference does not say which.
    """
    centres = window_centres(lead)
    windows = sliding_window_view(lead, WINDOW)[::STEP][: len(centres)]
    # A second lead is sometimes disconnected, which says nothing of the rhythm.
    is_connected = np.abs(windows[:, ::5]).mean(axis=1) > _CONNECTED_MV
    if record.database in ("vfdb", "cudb", *HOLTER_DATABASES):
        yield from _ventricular_windows(record, lead, centres[is_connected])
        yield from _other_windows(record, centres[is_connected])
    elif record.database == "cinc2015":
        yield from _alarm_windows(record, centres)
    elif record.labels.get("rhythm") == "noisy":
        yield LabelledWindows("unreadable", centres, BENIGN)
    elif record.database == "cinc2014":
        has_beats = _count_beats(record, centres) > 2
        yield LabelledWindows("bedside", centres[is_connected & has_beats], OTHER | RUN)
    elif record.database == "tele":
        beats = _count_beats(record, centres)
        yield LabelledWindows("resting", centres[is_connected & (beats > 2)], OTHER)
        yield LabelledWindows("unreadable", centres[beats == 0], BENIGN)
    elif record.database == "vhd":
        # Rhythms are not marked, but these patients lay awake. Outside the manifest's span, their
        # electrodes were being handled.
        start_s, end_s = float(record.labels["start_s"]), float(record.labels["end_s"])
        is_worn = _coverage(centres, [(start_s, end_s)]) > 0.99
        yield LabelledWindows("valve_patients", centres, np.where(is_worn, OTHER, BENIGN))
    else:
        # Hand-held recordings start with several seconds of handling noise.
        is_settling = (centres / RATE_HZ < 7) & (record.database == "cinc2017")
        yield LabelledWindows("resting", centres, np.where(is_settling, BENIGN, OTHER))


def _ventricular_windows(
    record: Record, lead: Samples, centres: Indices
) -> Iterator[LabelledWindows]:
    """The windows that an annotated ventricular rhythm fills wholly or in part."""
    if record.database in HOLTER_DATABASES:
        share = _rhythm_share(record, centres, "VF", "VFL")
        share += _coverage(centres, ventricular_runs(record, 5))
    else:
        share = _rhythm_share(record, centres, *_VENTRICULAR_RHYTHMS)
    is_sustained = share > 0.9
    sustained = centres[is_sustained]
    rate_bpm, regularity = _periodicity(sliding_window_view(lead, WINDOW)[sustained - WINDOW // 2])
    # Much of vfdb's VT has decayed into fibrillation, and cudb marks both alike. So a regular
    # wave is named by its rate, and an irregular one by its label only if that says VF.
    labels = np.where(_rhythm_share(record, sustained, "VT") > 0.5, SUSTAINED, VF)
    labels[(regularity > 0.6) & (rate_bpm < 240)] = SUSTAINED
    labels[(regularity > 0.6) & (rate_bpm < 200)] = VT
    # The episodes of mitdb 223 are all slow tachycardia.
    yield LabelledWindows("sustained", sustained, VT if record.name == "223" else labels)

    # The start of an episode decides how soon it is named, so it is drawn more often.
    starts = [(start_s, start_s + 12) for start_s, _ in ventricular_spans(record)]
    is_early = _coverage(sustained, starts) > 0.9
    yield LabelledWindows("sustained", sustained[is_early], labels[is_early])

    is_partial = (share > 0.4) & ~is_sustained
    labels = np.where(share[is_partial] > 0.7, RUN | SUSTAINED, RUN)
    yield LabelledWindows("run", centres[is_partial], labels)


def _other_windows(record: Record, centres: Indices) -> Iterator[LabelledWindows]:
    """The windows that no annotated ventricular rhythm touches."""
    is_holter = record.database in HOLTER_DATABASES
    is_clear = _rhythm_share(record, centres, *_VENTRICULAR_RHYTHMS) == 0
    if is_holter:
        is_clear &= _coverage(centres, ventricular_runs(record, 3)) == 0
    is_unreadable = _rhythm_share(record, centres, "NOISE", "ASYS") > 0
    yield LabelledWindows("unreadable", centres[is_clear & is_unreadable], BENIGN)

    is_clear &= ~is_unreadable
    is_doubtful = _is_marked_noisy(record, centres) | (_rhythm_share(record, centres, "") > 0)
    labels = np.where(is_doubtful, BENIGN, OTHER)
    if not is_holter:  # These records leave short runs unmarked.
        has_ectopy = _rhythm_share(record, centres, "HGEA", "VER") > 0
        labels |= np.where(is_doubtful | has_ectopy, RUN, 0)
    if record.database == "cudb":
        # Only fibrillation is marked, not the tachycardia that leads into it or comes and goes.
        before = [(start_s - 10, start_s) for start_s, _ in ventricular_spans(record)]
        is_clear &= _coverage(centres, before) == 0
        beats_s = record.beats[0]
        fast = [span for span in zip(beats_s, beats_s[3:], strict=False) if np.ptp(span) < 1.2]
        labels |= np.where(_coverage(centres, fast) > 0, RUN, 0)
    pool = "holter" if is_holter else "before_arrest"
    yield LabelledWindows(pool, centres[is_clear], labels[is_clear])

    if is_holter:
        beats_s, symbols = record.beats
        wide_s = beats_s[np.isin(symbols, list("VLR/fFE"))]
        is_clear &= _coverage(centres, [(time_s - 0.3, time_s + 0.3) for time_s in wide_s]) > 0.28
        yield LabelledWindows("wide", centres[is_clear], labels[is_clear])


def _alarm_windows(record: Record, centres: Indices) -> Iterator[LabelledWindows]:
    """The windows of a bedside record, of which only the alarm's kind and truth are known."""
    times_s, cause_s = centres / RATE_HZ, ALARM_S - ALARM_CAUSE_S
    near = centres[(times_s > cause_s) & (times_s < ALARM_S + 2)]
    kind, is_true = record.labels["alarm"], record.labels["true"] == "1"
    if not is_true:
        yield LabelledWindows("false_alarm", near, BENIGN)
        yield LabelledWindows("bedside", centres[times_s < cause_s], BENIGN | RUN)
    elif kind.startswith("ventricular"):
        yield LabelledWindows("true_alarm", near[::2], RUN | SUSTAINED)
    elif kind == "tachycardia":
        yield LabelledWindows("fast", centres, BENIGN | RUN)
        yield LabelledWindows("bedside", near, OTHER | RUN)
    else:
        yield LabelledWindows("bedside", centres, BENIGN)


def _count_beats(record: Record, centres: Indices) -> Indices:
    """The number of reference beats in each window."""
    first, end = (np.searchsorted(record.beats[0], edge_s) for edge_s in _edges_s(centres))
    return end - first


def _is_marked_noisy(record: Record, centres: Indices) -> NDArray[np.bool_]:
    """Whether the last annotation of signal quality before each window's centre reports noise."""
    marks = record.annotations
    is_quality = marks["symbol"] == "~"
    latest = np.searchsorted(marks["time_s"][is_quality], centres / RATE_HZ)
    return np.r_[0, marks["subtype"][is_quality]][latest] != 0


def _rhythm_share(record: Record, centres: Indices, *labels: str) -> NDArray[np.float64]:
    """The share of each window that has one of these rhythm labels."""
    spans = [(start_s, end_s) for start_s, end_s, label in record.rhythms if label in labels]
    return _coverage(centres, spans)


def _coverage(centres: Indices, spans: Spans) -> NDArray[np.float64]:
    """The share of each window that lies within the spans, which are in order."""
    if not spans:
        return np.zeros(len(centres))
    limits_s = np.maximum.accumulate(np.minimum(np.ravel(spans), 1e7))  # One may be infinite.
    # This is the time that lies within spans, from the start up to each limit.
    inside_s = np.r_[0, np.cumsum(np.diff(limits_s) * (np.arange(1, len(limits_s)) % 2))]
    before, after = (np.interp(edge_s, limits_s, inside_s) for edge_s in _edges_s(centres))
    return (after - before) / WINDOW_S


def _edges_s(centres: Indices) -> tuple[Times, Times]:
    return centres / RATE_HZ - WINDOW_S / 2, centres / RATE_HZ + WINDOW_S / 2


def _periodicity(windows: Samples) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each window's rate, from 95 to 450 a minute, and its autocorrelation one cycle later."""
    correlation = np.fft.irfft(np.abs(np.fft.rfft(windows, 1024)) ** 2)
    first, end = RATE_HZ * 60 // 450, RATE_HZ * 60 // 95
    correlation = correlation[:, first:end] / correlation[:, :1]
    return 60 * RATE_HZ / (first + correlation.argmax(axis=1)), correlation.max(axis=1)
