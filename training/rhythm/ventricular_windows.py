"""Labelled four-second windows for the ventricular network, drawn afresh for every batch.

A label is a set of classes, because the references often leave more than one possible. A false
bedside alarm, for example, may be either noise or a readable rhythm.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...models.rhythm.ventricular import (
    FIBRILLATION,
    NOISE,
    OTHER,
    RUN,
    TACHYCARDIA,
    WINDOW,
    WINDOW_S,
    normalise,
)
from ...stream.ecg.conditioning import RATE_HZ
from ...stream.events import Samples
from . import alterations
from .datasets import Record

VENTRICULAR_RHYTHMS = ("VT", "VF", "VFIB", "VFL")
ALARM_S = 100  # when each of cinc2015's alarms sounds

Indices = NDArray[np.int64]
Spans = list[tuple[float, float]]

# Labels, with one bit for each class.
_OTHER, _NOISE, _RUN, _VT, _VF = (1 << n for n in (OTHER, NOISE, RUN, TACHYCARDIA, FIBRILLATION))
_BENIGN, _SUSTAINED = _OTHER | _NOISE, _VT | _VF

# Each pool's share of a batch, and the share of its windows that get added noise.
_POOLS = {
    "sustained": (18, 0.3),
    "made_tachycardia": (3, 0.4),
    "made_flutter": (0.7, 0.4),
    "run": (4, 0.3),
    "true_alarm": (3, 0.2),
    "before_arrest": (13, 0.3),
    "holter": (12, 0.55),
    "wide": (7, 0.45),
    "fast": (9, 0.55),
    "bedside": (6, 0.2),
    "false_alarm": (7, 0.1),
    "resting": (6, 0.3),
    "unreadable": (3, 0.1),
    "noise": (9, 0.7),
    "interference": (3, 0.2),
    "standstill": (1, 0.3),
}
_MADE = 12 * RATE_HZ  # the length of each altered or drawn signal
_STEP = RATE_HZ // 4


def ventricular_spans(record: Record) -> Spans:
    """The labelled episodes of tachycardia, flutter or fibrillation, joined where they touch."""
    spans: Spans = []
    for start_s, end_s, label in record.rhythms:
        if label in VENTRICULAR_RHYTHMS:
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


class WindowSampler:
    """Holds all training signals end to end, and draws stretched, noisy windows from them."""

    def __init__(self, records: Sequence[Record], noises: Sequence[Samples], seed: int) -> None:
        self._random = random = np.random.default_rng(seed)
        self._signals = [np.zeros(WINDOW, dtype=np.float32)]
        self._length = WINDOW
        self._groups: dict[str, list[tuple[Indices, Indices]]] = defaultdict(list)
        self._alarms: list[Indices] = []
        for record in records:
            self._add_record(record)

        electrode, muscle, wander = noises
        self._real = self._hold(np.concatenate([electrode, electrode, muscle, wander]))
        steps = [
            alterations.footsteps(noise, random.uniform(100, 200), _MADE, random)
            for noise in [electrode, electrode, wander] * 200
        ]
        self._rhythmic = self._hold(np.concatenate(steps))
        self._label("noise", self._real, _NOISE)
        for _ in range(400):
            self._add("interference", alterations.hum(_MADE, random), _NOISE)
            self._add("interference", alterations.interference(_MADE, random), _NOISE)
        for _ in range(150):
            self._add("made_flutter", alterations.flutter_wave(_MADE, random), _VF)
            self._add("standstill", alterations.standstill(_MADE, random), _BENIGN)
            walk = alterations.footsteps(electrode, random.uniform(70, 135), _MADE, random)
            self._add("standstill", walk, _BENIGN)
        self._signal = np.concatenate([*self._signals, np.zeros(WINDOW, dtype=np.float32)])
        self._signals.clear()
        self._pools = {name: _pool(groups) for name, groups in self._groups.items()}

    def locate_alarms(self, run_probability: Callable[[Samples], Samples]) -> None:
        """Label the likeliest windows before each true alarm, since its run is not marked."""
        groups = []
        for centres in self._alarms:
            windows = self._signal[centres[:, np.newaxis] + np.arange(WINDOW) - WINDOW // 2]
            for window in windows:
                normalise(window)
            best = centres[np.argsort(run_probability(windows))[-3:]]
            groups.append((best, np.full(len(best), _RUN | _SUSTAINED)))
        if groups:
            self._pools["true_alarm"] = _pool(groups)

    def batches(self, size: int) -> Iterator[tuple[Samples, NDArray[np.bool_]]]:
        """Endless normalised windows, each with the classes that it may have."""
        while True:
            windows, allowed = self._draw(16 * size)
            for chosen in self._random.permutation(len(windows)).reshape(-1, size):
                yield windows[chosen], allowed[chosen]

    def _draw(self, count: int) -> tuple[Samples, NDArray[np.bool_]]:
        random = self._random
        shares = np.array([_POOLS[name][0] for name in self._pools])
        counts = random.multinomial(count, shares / shares.sum())
        names = np.repeat(list(self._pools), counts)
        picks = [
            table[:, np.searchsorted(cumulative, random.random(n) * cumulative[-1])]
            for (table, cumulative), n in zip(self._pools.values(), counts, strict=True)
        ]
        centres, labels = np.concatenate(picks, axis=1)
        is_noise, is_ventricular = labels == _NOISE, labels & _BENIGN == 0
        windows = self._cut(centres, np.where(is_noise, 0.45, 0.15))

        noisy = random.random(count) < np.repeat([_POOLS[name][1] for name in self._pools], counts)
        rhythmic = random.random(count) < np.where(names == "fast", 0.7, 0.15)
        rhythmic &= ~is_noise & ~is_ventricular
        sources = np.where(
            rhythmic, random.choice(self._rhythmic, count), random.choice(self._real, count)
        )
        # The noise's root mean square, against that of the ECG.
        loudest = np.where(is_ventricular, 0.6, np.where(rhythmic, 2.0, 3.5))
        ratio = noisy * loudest * np.exp(-np.abs(random.normal(0, 1.2, count)))
        noise = self._cut(sources[noisy], np.where(rhythmic, 0.1, 0.4)[noisy])
        windows[noisy] += ratio[noisy, np.newaxis].astype(np.float32) * noise
        labels = np.where((ratio > 1) & ~is_ventricular, labels | _NOISE, labels)

        for index in np.flatnonzero(random.random(count) < 0.04):
            first = random.integers(WINDOW)
            windows[index, first : first + random.integers(15, WINDOW // 3)] = 0
        for window in windows:
            normalise(window)
        return windows, (labels[:, np.newaxis] >> np.arange(5)) & 1 == 1

    def _cut(self, centres: Indices, most_stretch: NDArray[np.float64]) -> Samples:
        shifted = centres + self._random.uniform(-_STEP, _STEP, len(centres)) / 2
        return alterations.windows(self._signal, shifted, WINDOW, most_stretch, self._random)

    def _hold(self, signal: Samples) -> Indices:
        """Store a signal, and return the centres of its windows."""
        centres = self._length + np.arange(WINDOW // 2, len(signal) - WINDOW // 2, _STEP)
        self._signals.append(np.nan_to_num(signal))
        self._length += len(signal)
        return centres

    def _label(self, pool: str, centres: Indices, labels: Indices | int) -> None:
        if len(centres):
            self._groups[pool].append((centres, np.broadcast_to(labels, centres.shape)))

    def _add(self, pool: str, signal: Samples, label: int) -> None:
        self._label(pool, self._hold(signal), label)

    def _add_record(self, record: Record) -> None:
        for lead in record.conditioned:
            offset = self._length
            centres = self._hold(lead)
            if not len(centres):
                continue
            windows = sliding_window_view(self._signals[-1], WINDOW)[::_STEP][: len(centres)]
            # A second lead is sometimes disconnected, which says nothing of the rhythm.
            alive = np.abs(windows[:, ::5]).mean(axis=1) > 0.008
            times_s = (centres - offset) / RATE_HZ
            if record.database in ("vfdb", "cudb", "mitdb", "svdb"):
                self._add_annotated(record, centres[alive], times_s[alive], windows, alive)
                if record.database in ("mitdb", "svdb"):
                    self._add_altered(record, lead)
            elif record.database == "cinc2015":
                self._add_alarm(record, centres, times_s)
            elif record.labels.get("rhythm") == "noisy":
                self._label("unreadable", centres, _BENIGN)
            elif record.database in ("cinc2014", "tele"):
                beats_s = record.beats[0]
                beats = np.searchsorted(beats_s, times_s + 2) - np.searchsorted(
                    beats_s, times_s - 2
                )
                pool = "bedside" if record.database == "cinc2014" else "resting"
                self._label(
                    pool, centres[alive & (beats > 2)], _OTHER | (_RUN * (pool == "bedside"))
                )
                if record.database == "tele":
                    self._label("unreadable", centres[beats == 0], _BENIGN)
            else:
                # Hand-held recordings start with several seconds of handling noise.
                settling = (times_s < 7) & (record.database == "cinc2017")
                self._label("resting", centres, np.where(settling, _BENIGN, _OTHER))

    def _add_annotated(
        self,
        record: Record,
        centres: Indices,
        times_s: NDArray[np.float64],
        windows: Samples,
        alive: NDArray[np.bool_],
    ) -> None:
        def share(*labels: str) -> NDArray[np.float64]:
            return _coverage(times_s, [span[:2] for span in record.rhythms if span[2] in labels])

        has_beats = record.database in ("mitdb", "svdb")
        ventricular = touched = share(*VENTRICULAR_RHYTHMS)
        if has_beats:
            ventricular = share("VF", "VFL") + _coverage(times_s, ventricular_runs(record, 5))
            touched = touched + _coverage(times_s, ventricular_runs(record, 3))

        sustained = ventricular > 0.9
        rate_bpm, regularity = _periodicity(windows[np.flatnonzero(alive)[sustained]])
        # Much of vfdb's VT has decayed into fibrillation, and cudb marks both alike. So a regular
        # wave is named by its rate, and an irregular one by its label only if that says VF.
        labels = np.where(share("VT")[sustained] > 0.5, _SUSTAINED, _VF)
        labels[(regularity > 0.6) & (rate_bpm < 240)] = _SUSTAINED
        labels[(regularity > 0.6) & (rate_bpm < 200)] = _VT
        self._label("sustained", centres[sustained], _VT if record.name == "223" else labels)
        # The start of an episode decides how soon it is named, so it is drawn more often.
        starts = [(start_s, start_s + 12) for start_s, _ in ventricular_spans(record)]
        early = _coverage(times_s[sustained], starts) > 0.9
        self._label("sustained", centres[sustained][early], labels[early])
        partial = (ventricular > 0.4) & ~sustained
        labels = np.where(ventricular[partial] > 0.7, _RUN | _SUSTAINED, _RUN)
        self._label("run", centres[partial], labels)

        clear, unreadable = touched == 0, share("NOISE", "ASYS") > 0
        self._label("unreadable", centres[clear & unreadable], _BENIGN)
        marks = record.annotations
        quality = marks["symbol"] == "~"
        latest = np.searchsorted(marks["time_s"][quality], times_s)
        doubtful = (np.r_[0, marks["subtype"][quality]][latest] != 0) | (share("") > 0)
        labels = np.where(doubtful, _BENIGN, _OTHER)
        if not has_beats:  # these records leave short runs unmarked
            labels |= np.where(doubtful | (share("HGEA", "VER") > 0), _RUN, 0)
        if record.database == "cudb":
            # Only fibrillation is marked, not the tachycardia that leads into it or comes and goes.
            before = [(start_s - 10, start_s) for start_s, _ in ventricular_spans(record)]
            clear &= _coverage(times_s, before) == 0
            beats_s = record.beats[0]
            fast = [span for span in zip(beats_s, beats_s[3:], strict=False) if np.ptp(span) < 1.2]
            labels |= np.where(_coverage(times_s, fast) > 0, _RUN, 0)
        clear &= ~unreadable
        self._label("holter" if has_beats else "before_arrest", centres[clear], labels[clear])
        if has_beats:
            beats_s, symbols = record.beats
            wide = np.isin(symbols, list("VLR/fFE"))
            spans = [(time_s - 0.3, time_s + 0.3) for time_s in beats_s[wide]]
            clear &= _coverage(times_s, spans) > 0.28
            self._label("wide", centres[clear], labels[clear])

    def _add_alarm(self, record: Record, centres: Indices, times_s: NDArray[np.float64]) -> None:
        near = (times_s > ALARM_S - 12) & (times_s < ALARM_S + 2)
        kind, is_true = record.labels["alarm"], record.labels["true"] == "1"
        if kind.startswith("ventricular") and is_true:
            self._alarms.append(centres[near][::2])
        elif not is_true:
            self._label("false_alarm", centres[near], _BENIGN)
            self._label("bedside", centres[times_s < ALARM_S - 12], _BENIGN | _RUN)
        elif kind == "tachycardia":
            self._label("fast", centres, _BENIGN | _RUN)
            self._label("bedside", centres[near], _OTHER | _RUN)
        else:
            self._label("bedside", centres, _BENIGN)

    def _add_altered(self, record: Record, lead: Samples) -> None:
        random, (beats_s, symbols) = self._random, record.beats
        for first in random.integers(1, len(beats_s) - 41, 20):
            chosen_s, kinds = beats_s[first : first + 40], set(symbols[first : first + 40])
            intervals_s, is_wide = np.diff(chosen_s), bool(kinds & set("LR/f"))
            if kinds & set("VFEQ") or intervals_s.max() > 2:
                continue
            rate_bpm = random.uniform(100, 150) if is_wide else random.uniform(120, 200)
            widening = random.uniform(1, 1.25)
            if random.random() < 0.4:  # fast atrial fibrillation, often with aberrant conduction
                intervals_s = random.lognormal(0, random.uniform(0.12, 0.25), len(intervals_s))
                rate_bpm, widening = (
                    random.uniform(120, 180),
                    random.uniform(1, 1.2 if is_wide else 2),
                )
            intervals_s *= 60 / rate_bpm / intervals_s.mean()
            qrs_s = 0.18 if is_wide else 0.12
            self._add(
                "fast", alterations.quicken(lead, chosen_s, intervals_s, qrs_s, widening), _OTHER
            )
        if len(ectopic_s := beats_s[symbols == "V"]) >= 10:
            for _ in range(12):
                train = alterations.ventricular_train(lead, ectopic_s, _MADE, random)
                # In some leads a ventricular beat is narrow, and would teach that any speed is VT.
                if np.diff(train).std() < 0.28:
                    self._add("made_tachycardia", train, _VT)


def _pool(groups: Sequence[tuple[Indices, Indices]]) -> tuple[Indices, NDArray[np.float64]]:
    """Centres and labels, with cumulative weights that keep long records from dominating."""
    weights = [np.full(len(centres), len(centres) ** -0.65) for centres, _ in groups]
    return np.concatenate(groups, axis=1), np.cumsum(np.concatenate(weights))


def _coverage(centres_s: NDArray[np.float64], spans: Spans) -> NDArray[np.float64]:
    """The share of each window that lies within the spans, which are in order."""
    if not spans:
        return np.zeros(len(centres_s))
    edges_s = np.maximum.accumulate(np.minimum(np.ravel(spans), 1e7))
    inside_s = np.r_[0, np.cumsum(np.diff(edges_s) * (np.arange(1, len(edges_s)) % 2))]
    before, after = (np.interp(centres_s + n * WINDOW_S / 2, edges_s, inside_s) for n in (-1, 1))
    return (after - before) / WINDOW_S


def _periodicity(windows: Samples) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each window's rate per minute, and its autocorrelation one cycle later."""
    correlation = np.fft.irfft(np.abs(np.fft.rfft(windows, 1024)) ** 2)
    first, end = RATE_HZ * 60 // 450, RATE_HZ * 60 // 95
    correlation = correlation[:, first:end] / correlation[:, :1]
    return 60 * RATE_HZ / (first + correlation.argmax(axis=1)), correlation.max(axis=1)
