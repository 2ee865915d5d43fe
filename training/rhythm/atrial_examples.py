"""Labelled spans of beats and windows of ECG for the networks of atrial fibrillation."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ...models.rhythm import atrial
from ...models.rhythm.atrial import BEATS, INTERVAL_FEATURES, SHAPE_FEATURES, WIDTH, WINDOW
from ...models.rhythm.ventricular import normalise
from ...stream.ecg.conditioning import RATE_HZ, condition
from ...stream.ecg.rpeaks import RPeakDetector
from ...stream.events import Samples
from . import alterations
from .alterations import Random, Times
from .atrial_scores import rhythm_at
from .datasets import Record

Allowed = NDArray[np.bool_]
Inputs = tuple[NDArray[np.float16], NDArray[np.float16]]

# Labels, with one bit for each class that an example may have. Zero is no label.
_NO, _AF, _UNREADABLE = (
    1 << n for n in (atrial.NO_FIBRILLATION, atrial.FIBRILLATION, atrial.UNREADABLE)
)
_LABELS = {"af": _AF, "normal": _NO, "other": _NO, "noisy": _UNREADABLE}
_SINUS_STEP = 0.07  # In sinus rhythm, most intervals differ from the last by less than this share.
_INTERVALS_ONLY = ("afdb", "nsrdb")
# Each pool's share of a batch. The first four are cinc2017's classes.
_POOLS = {
    "af": 22,
    "other": 30,
    "normal": 12,
    "noisy": 6,
    "clinical_af": 5,
    "clinical": 18,
    "running": 3,
    "noise": 1,
    "intervals_af": 6,
    "intervals": 6,
}


def _labels_at(record: Record, times_s: Times) -> NDArray[np.int64]:
    """The label at each time. Flutter, noise and ventricular rhythms have none."""
    if record.database == "cinc2017":
        return np.full(len(times_s), _LABELS[record.labels["rhythm"]])
    if record.database == "ludb":
        label = _AF if "Rhythm: Atrial fibrillation" in record.header else _NO
        return np.full(len(times_s), 0 if "Rhythm: Atrial flutter" in record.header else label)
    if record.database == "svdb":
        return _NO * ~_may_fibrillate(record, times_s)
    rhythms = rhythm_at(record, times_s)
    if record.database == "vfdb":  # its `N` stands for any rhythm that is not ventricular
        return np.where(rhythms == "AFIB", _AF, _NO * np.isin(rhythms, ["BI", "NSR", "SVTA"]))
    return np.where(rhythms == "AFIB", _AF, _NO * (rhythms != "AFL"))


def _may_fibrillate(record: Record, times_s: Times) -> NDArray[np.bool_]:
    """Where the beats marked normal are irregular. Svdb holds some fibrillation, but marks none."""
    beats_s, symbols = record.beats
    is_normal = np.convolve(symbols == "N", np.ones(3), "valid") == 3
    steps = np.abs(np.diff(np.log(np.diff(beats_s) + 1e-3)))[is_normal]
    if not len(steps):
        return np.ones(len(times_s), dtype=bool)
    return np.interp(times_s, beats_s[2:][is_normal], median_filter(steps, 31)) > _SINUS_STEP


def _pool(record: Record, label: int) -> str:
    if record.database == "cinc2017":
        return record.labels["rhythm"]
    kind = "intervals" if record.database in _INTERVALS_ONLY else "clinical"
    return f"{kind}_af" if label == _AF else kind


def _counts(pools: Collection[str], size: int, random: Random) -> dict[str, int]:
    """How many examples each pool gives to a batch, in the order of `_POOLS`."""
    names = [name for name in _POOLS if name in pools]
    shares = np.array([_POOLS[name] for name in names])
    return dict(zip(names, random.multinomial(size, shares / shares.sum()).tolist(), strict=True))


def _allowed(labels: NDArray[np.int64]) -> Allowed:
    return (labels[:, np.newaxis] >> np.arange(3)) & 1 == 1


class WindowExamples:
    """Holds all training signals end to end, and draws stretched, noisy windows from them."""

    def __init__(self, records: Sequence[Record], noises: Sequence[Samples], seed: int) -> None:
        self._random = random = np.random.default_rng(seed)
        self._noise = np.concatenate(noises)
        signals, length, gap = [], 0, np.zeros(WINDOW // 4, dtype=np.float32)
        found: dict[str, list[NDArray[np.int64]]] = defaultdict(list)

        def add(
            signal: Samples,
            centres: NDArray[np.int64],
            pools: Sequence[str],
            labels: NDArray[np.int64],
        ) -> None:
            nonlocal length
            for centre, pool, label in zip(centres, pools, labels, strict=True):
                found[pool].append(np.array([length + centre, label]))
            signals.extend([np.nan_to_num(signal), gap])
            length += len(signal) + len(gap)

        def add_whole(pool: str, signal: Samples, label: int, count: int) -> None:
            add(signal, self._centres(signal, count), [pool] * count, np.full(count, label))

        for record in records:
            if record.database in _INTERVALS_ONLY:
                continue
            for lead in record.conditioned:
                centres = self._centres(lead, 30 if record.duration_s < 100 else 400)
                first, middle, last = (
                    _labels_at(record, centres / RATE_HZ + s) for s in (-4, 0, 4)
                )
                steady = (first == middle) & (middle == last) & (middle > 0)
                add(
                    lead,
                    centres[steady],
                    [_pool(record, n) for n in middle[steady]],
                    middle[steady],
                )
            if record.database in ("mitdb", "svdb"):
                for ecg in _running(record, noises[0], random):
                    add_whole("running", ecg, _NO | _UNREADABLE, 30)
        add_whole("noise", self._noise, _UNREADABLE, 5000)
        self._signal = np.concatenate(signals)
        self._pools = {name: np.array(rows) for name, rows in found.items()}

    def batch(self, size: int) -> tuple[Samples, Allowed]:
        random = self._random
        counts = _counts(self._pools, size, random)
        rows = [random.choice(self._pools[name], count) for name, count in counts.items()]
        centres, labels = np.concatenate(rows).T
        windows = alterations.windows(
            self._signal, centres + random.uniform(-60, 60, size), WINDOW, 0.17, random
        )
        noisy = np.flatnonzero(random.random(size) < 0.4)
        sources = random.uniform(WINDOW, len(self._noise) - WINDOW, len(noisy))
        ratios = 10 ** random.uniform(-1.4, -0.2, (len(noisy), 1))
        windows[noisy] += ratios * alterations.windows(self._noise, sources, WINDOW, 0.3, random)
        for window in windows:
            if random.random() < 0.08:  # the first verdict comes before the window is full
                window[: random.integers(WINDOW // 3)] = 0
            normalise(window)
        return windows, _allowed(labels)

    def _centres(self, signal: Samples, count: int) -> NDArray[np.int64]:
        margin = min(WINDOW, len(signal)) // 2
        return np.linspace(margin, len(signal) - margin, count).astype(np.int64)


def _running(record: Record, noise: Samples, random: Random) -> Iterator[Samples]:
    if not any(label in ("AFIB", "AFL") for *_, label in record.rhythms):
        yield from alterations.running([record], noise, random)


class BeatExamples:
    """The beat network's inputs for spans of detected beats, in real records and altered copies."""

    def __init__(self, records: Sequence[Record], noises: Sequence[Samples], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._noises = noises
        holters = [record for record in records if record.database in ("mitdb", "svdb")]
        self._ventricular_beats = np.concatenate([self._ectopic(record) for record in holters])
        found: dict[str, list[tuple[NDArray[np.float16], NDArray[np.float16], int]]] = defaultdict(
            list
        )
        for record in records:
            source = self._from_intervals if record.database in _INTERVALS_ONLY else self._from_ecg
            for pool, inputs, label in source(record):
                found[pool].append((*inputs, label))
        for noise in noises:
            times_s, shapes = _detect(noise, RATE_HZ)
            for span in self._spans(len(times_s), 500):
                if inputs := _inputs(times_s[span], shapes[span]):
                    found["noise"].append((*inputs, _UNREADABLE))
        self._pools = {
            name: [np.array(column) for column in zip(*rows, strict=True)]
            for name, rows in found.items()
        }

    def batch(self, size: int) -> tuple[Samples, Samples, Allowed, int]:
        """Beats, averages, allowed classes, and how many of the first have a waveform."""
        counts, parts = _counts(self._pools, size, self._random), []
        for name, count in counts.items():
            chosen = self._random.integers(len(self._pools[name][0]), size=count)
            parts.append([column[chosen] for column in self._pools[name]])
        beats, averages, labels = map(np.concatenate, zip(*parts, strict=True))
        without = sum(count for name, count in counts.items() if name.startswith("intervals"))
        return (
            beats.astype(np.float32),
            averages.astype(np.float32),
            _allowed(labels),
            size - without,
        )

    def _from_ecg(self, record: Record) -> Iterator[tuple[str, Inputs, int]]:
        random, is_long = self._random, record.duration_s > 100
        has_af = _AF in _labels_at(record, np.arange(0, record.duration_s, 5.0))
        copies = 8 if has_af else 4 if record.labels.get("rhythm") in ("other", "noisy") else 2
        for lead in record.conditioned:
            for copy in range(copies):
                ecg, stretch, ratio = lead, 1.0, 10 ** random.uniform(-1.5, 0) * (copy > 0)
                if copy:
                    noise = alterations.excerpt(
                        self._noises[int(random.integers(3))], len(ecg), random
                    )
                    ecg = ecg + np.float32(
                        1.5 * ratio * np.nanmean(np.abs(ecg))
                    ) * alterations.unit(noise)
                    stretch = float(np.exp(random.uniform(-0.17, 0.17)))
                times_s, shapes = _detect(ecg, RATE_HZ * stretch)
                labels = _labels_at(record, times_s * stretch)
                for span in self._spans(len(times_s), 200 if is_long else 7):
                    if not (label := _steady(labels[span])):
                        continue
                    beats = times_s[span], shapes[span]
                    if label != _UNREADABLE and random.random() < (0.1 if label == _AF else 0.2):
                        beats = self._with_ectopy(*beats, may_be_atrial=label == _NO)
                    if inputs := _inputs(*beats):
                        yield _pool(record, label), inputs, label | _UNREADABLE * (ratio > 0.7)
        if record.database in ("mitdb", "svdb"):
            for ecg in [
                *_running(record, self._noises[0], random),
                *_running(record, self._noises[0], random),
            ]:
                times_s, shapes = _detect(ecg, RATE_HZ)
                for span in self._spans(len(times_s), 12):
                    if inputs := _inputs(times_s[span], shapes[span]):
                        yield "running", inputs, _NO | _UNREADABLE

    def _from_intervals(self, record: Record) -> Iterator[tuple[str, Inputs, int]]:
        random, times_s = self._random, record.beats[0]
        labels = _labels_at(record, times_s)
        ends = random.integers(BEATS, len(times_s), 1500)
        if len(changes := np.flatnonzero(np.diff(labels))):
            ends[:300] = random.choice(changes, 300) + random.integers(0, BEATS, 300)
        averages = np.zeros((2, WIDTH), dtype=np.float16)
        for end in np.clip(ends, BEATS, len(times_s)):
            span = slice(end - self._length(), end)
            if label := _steady(labels[span]):
                beats = np.zeros((INTERVAL_FEATURES + SHAPE_FEATURES, BEATS), dtype=np.float32)
                atrial.describe_intervals(times_s[span] * random.uniform(0.85, 1.2), beats)
                yield _pool(record, label), (beats.astype(np.float16), averages), label

    def _length(self) -> int:
        return BEATS if self._random.random() < 0.6 else int(self._random.integers(8, BEATS))

    def _spans(self, beats: int, count: int) -> Iterator[slice]:
        for _ in range(count if beats >= atrial.LEAST_BEATS else 0):
            length = self._length()
            end = int(self._random.integers(min(length, beats * 2 // 3), beats)) + 1
            yield slice(max(0, end - length), end)

    def _ectopic(self, record: Record) -> Samples:
        """Some of a record's ventricular beats, scaled to a peak-to-peak size of one."""
        times_s, symbols = record.beats
        shapes = _cut(record.conditioned[0], self._random.permutation(times_s[symbols == "V"])[:20])
        shapes = shapes[np.isfinite(shapes).all(axis=1)]
        return shapes / (np.ptp(shapes, axis=1, keepdims=True) + np.float32(1e-6))

    def _with_ectopy(
        self, times_s: Times, shapes: Samples, may_be_atrial: bool
    ) -> tuple[Times, Samples]:
        """Make up to 40% of the beats premature, so that irregularity alone does not mean AF."""
        random = self._random
        times_s, shapes = times_s.copy(), shapes.copy()
        is_atrial = may_be_atrial and random.random() < 0.3
        size = np.median(np.ptp(np.nan_to_num(shapes), axis=1)) * random.uniform(0.7, 2)
        foci = random.choice(self._ventricular_beats, random.integers(1, 4)) * size
        coupling, scatter = random.uniform(0.55, 0.8), random.uniform(0.01, 0.08)
        share = random.uniform(0.05, 0.25 if is_atrial else 0.4)
        usual_s = np.median(np.diff(times_s))
        for beat in 1 + np.flatnonzero(random.random(len(times_s) - 1) < share):
            early_s = times_s[beat] - times_s[beat - 1] - usual_s * random.normal(coupling, scatter)
            if early_s <= 0:
                continue
            times_s[beat] -= early_s
            if is_atrial:  # it resets the sinus node, so the pause does not make up for it
                times_s[beat + 1 :] -= early_s * random.uniform(0.4, 1)
            else:
                shapes[beat] = foci[random.integers(len(foci))]
        return times_s, shapes


def _steady(labels: NDArray[np.int64]) -> int:
    """The label of the last ten beats, or none if it changes among them."""
    return int(labels[-1]) if (labels[-10:] == labels[-1]).all() else 0


def _detect(ecg: Samples, rate_hz: float) -> tuple[Times, Samples]:
    """The times and shapes of the beats in a conditioned signal that is played at `rate_hz`."""
    times_s = RPeakDetector(rate_hz).push(ecg) / rate_hz
    return times_s, _cut(ecg if rate_hz == RATE_HZ else condition(ecg, rate_hz), times_s)


def _cut(ecg: Samples, times_s: Times) -> Samples:
    starts = np.round(times_s * RATE_HZ).astype(int) + WIDTH - atrial.BEFORE
    padded = np.pad(ecg, WIDTH, constant_values=np.nan)
    return padded.take(starts[:, np.newaxis] + np.arange(WIDTH), mode="clip")


def _inputs(times_s: Times, shapes: Samples) -> Inputs | None:
    beats, averages, span_s = atrial.describe(shapes, times_s, len(times_s) - 1)
    if span_s < atrial.LEAST_SPAN_S:
        return None
    return beats[0].astype(np.float16), averages[0].astype(np.float16)
