"""Labelled spans of beats, for the beat network of atrial fibrillation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.rhythm import atrial
from ...models.rhythm.atrial import BEATS, INTERVAL_FEATURES, SHAPE_FEATURES, WIDTH
from ...stream.ecg.conditioning import RATE_HZ, condition
from ...stream.ecg.rpeaks import RPeakDetector
from ...stream.events import Samples
from . import augmentation
from .atrial_labels import (
    AF,
    INTERVALS_ONLY,
    NO_AF,
    UNREADABLE,
    labels_at,
    pool_counts,
    pool_of,
    running_copies,
)
from .augmentation import Times
from .datasets import HOLTER_DATABASES, Record
from .fitting import Allowed, allowed_classes


class _Example(NamedTuple):
    """The network's two inputs, as `atrial.describe` gives them, and their label."""

    beats: NDArray[np.float16]
    averages: NDArray[np.float16]
    label: int


class BeatBatch(NamedTuple):
    """Examples, one in each row."""

    beats: Samples
    averages: Samples
    allowed: Allowed
    with_waveform: int  # This many of the first rows have shapes. The rest have only intervals.


class BeatExamples:
    """The beat network's inputs for spans of detected beats, in real records and altered copies."""

    def __init__(self, records: Sequence[Record], noises: Sequence[Samples], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._noises = noises
        holters = [record for record in records if record.database in HOLTER_DATABASES]
        self._ventricular_beats = np.concatenate([self._ectopic(record) for record in holters])
        found: dict[str, list[_Example]] = defaultdict(list)
        for record in records:
            source = self._from_intervals if record.database in INTERVALS_ONLY else self._from_ecg
            for pool, example in source(record):
                found[pool].append(example)
        for noise in noises:
            found["noise"] += self._from_whole(noise, UNREADABLE, 500)
        self._pools = {
            name: [np.array(column) for column in zip(*rows, strict=True)]
            for name, rows in found.items()
            if rows
        }

    def batch(self, size: int) -> BeatBatch:
        counts, parts = pool_counts(self._pools, size, self._random), []
        for name, count in counts.items():
            chosen = self._random.integers(len(self._pools[name][0]), size=count)
            parts.append([column[chosen] for column in self._pools[name]])
        beats, averages, labels = map(np.concatenate, zip(*parts, strict=True))
        without = sum(count for name, count in counts.items() if name.startswith("intervals"))
        return BeatBatch(
            beats.astype(np.float32),
            averages.astype(np.float32),
            allowed_classes(labels, atrial.CLASSES),
            size - without,
        )

    def _from_ecg(self, record: Record) -> Iterator[tuple[str, _Example]]:
        """Examples with their pools. The rarer a record's rhythm, the more copies it gives."""
        if AF in labels_at(record, np.arange(0, record.duration_s, 5.0)):
            copies = 8
        else:
            copies = 4 if record.labels.get("rhythm") in ("other", "noisy") else 2
        for lead in record.conditioned:
            for copy in range(copies):
                yield from self._from_lead(record, lead, is_altered=copy > 0)
        if record.database in HOLTER_DATABASES:
            noise, random = self._noises[0], self._random
            runners = [ecg for _ in range(2) for ecg in running_copies(record, noise, random)]
            for ecg in runners:
                for example in self._from_whole(ecg, NO_AF | UNREADABLE, 12):
                    yield "running", example

    def _from_lead(
        self, record: Record, ecg: Samples, is_altered: bool
    ) -> Iterator[tuple[str, _Example]]:
        random, speed = self._random, 1.0
        noise_level = 10 ** random.uniform(-1.5, 0) * is_altered
        if is_altered:
            noise = augmentation.excerpt(augmentation.pick(self._noises, random), len(ecg), random)
            size_mv = np.float32(1.5 * noise_level * np.nanmean(np.abs(ecg)))
            ecg = (ecg + size_mv * augmentation.unit_rms(noise)).astype(np.float32)
            speed = float(np.exp(random.uniform(-0.17, 0.17)))
        times_s, shapes = _detect(ecg, RATE_HZ * speed)
        labels = labels_at(record, times_s * speed)
        for span in self._spans(len(times_s), 200 if record.duration_s > 100 else 7):
            if not (label := _steady(labels[span])):
                continue
            beats = times_s[span], shapes[span]
            if label != UNREADABLE and random.random() < (0.1 if label == AF else 0.2):
                beats = self._with_ectopy(*beats, may_be_atrial=label == NO_AF)
            if example := _example(*beats, label | UNREADABLE if noise_level > 0.7 else label):
                yield pool_of(record, label), example

    def _from_whole(self, signal: Samples, label: int, count: int) -> Iterator[_Example]:
        """Up to `count` examples from a signal that has one label throughout."""
        times_s, shapes = _detect(signal, RATE_HZ)
        for span in self._spans(len(times_s), count):
            if example := _example(times_s[span], shapes[span], label):
                yield example

    def _from_intervals(self, record: Record) -> Iterator[tuple[str, _Example]]:
        """Examples with no waveform. A fifth of them end soon after a change of rhythm."""
        random, times_s = self._random, record.beats[0]
        labels = labels_at(record, times_s)
        ends = random.integers(BEATS, len(times_s), 1500)
        if len(changes := np.flatnonzero(np.diff(labels))):
            ends[:300] = random.choice(changes, 300) + random.integers(0, BEATS, 300)
        averages = np.zeros((2, WIDTH), dtype=np.float16)
        for end in np.clip(ends, BEATS, len(times_s)):
            span = slice(end - self._length(), end)
            if label := _steady(labels[span]):
                beats = np.zeros((INTERVAL_FEATURES + SHAPE_FEATURES, BEATS), dtype=np.float32)
                atrial.describe_intervals(times_s[span] * random.uniform(0.85, 1.2), beats)
                yield pool_of(record, label), _Example(beats.astype(np.float16), averages, label)

    def _length(self) -> int:
        return BEATS if self._random.random() < 0.6 else int(self._random.integers(8, BEATS))

    def _spans(self, beats: int, count: int) -> Iterator[slice]:
        """`count` random runs among so many beats, or none if those are too few to judge."""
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
    """The shape of the beat at each time, with NaN beyond the ends of the signal."""
    starts = np.round(times_s * RATE_HZ).astype(int) + WIDTH - atrial.BEFORE
    padded = np.pad(ecg, WIDTH, constant_values=np.nan)
    return padded.take(starts[:, np.newaxis] + np.arange(WIDTH), mode="clip")


def _example(times_s: Times, shapes: Samples, label: int) -> _Example | None:
    beats, averages, span_s = atrial.describe(shapes, times_s, len(times_s) - 1)
    if span_s < atrial.LEAST_SPAN_S:
        return None
    return _Example(beats[0].astype(np.float16), averages[0].astype(np.float16), label)
