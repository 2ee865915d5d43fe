"""Batches of four-second windows for the ventricular network, augmented afresh for each."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.rhythm.ventricular import CLASSES, WINDOW, normalise
from ...stream.ecg.conditioning import RATE_HZ
from ...stream.events import Samples
from . import augmentation
from .datasets import HOLTER_DATABASES, Record
from .fitting import Allowed, allowed_classes
from .ventricular_labels import (
    BENIGN,
    NOISE,
    OTHER,
    STEP,
    VF,
    VT,
    Indices,
    label_windows,
    window_centres,
)


class _Mix(NamedTuple):
    weight: float  # A pool's part of a batch is in proportion to this.
    noisy_share: float  # This share of its windows get added noise.


_POOLS = {
    "sustained": _Mix(18, 0.3),
    "synthetic_tachycardia": _Mix(3, 0.4),
    "synthetic_flutter": _Mix(0.7, 0.4),
    "run": _Mix(4, 0.3),
    "true_alarm": _Mix(3, 0.2),
    "before_arrest": _Mix(13, 0.3),
    "holter": _Mix(12, 0.55),
    "wide": _Mix(7, 0.45),
    "fast": _Mix(9, 0.55),
    "atrial_waves": _Mix(4, 0.3),
    "valve_patients": _Mix(4, 0.3),
    "bedside": _Mix(6, 0.2),
    "false_alarm": _Mix(7, 0.1),
    "resting": _Mix(6, 0.3),
    "unreadable": _Mix(3, 0.1),
    "noise": _Mix(9, 0.7),
    "interference": _Mix(3, 0.2),
    "standstill": _Mix(1, 0.3),
}
_SYNTHETIC_LENGTH = 12 * RATE_HZ


class _Group(NamedTuple):
    """Windows of one signal, by the positions of their centres among all the stored samples."""

    centres: Indices
    labels: Indices


class WindowSampler:
    """Holds all training signals end to end, and draws stretched, noisy windows from them."""

    def __init__(self, records: Sequence[Record], noises: Sequence[Samples], seed: int) -> None:
        """`noises` are of electrode motion, muscle and baseline wander, in that order."""
        self._random = np.random.default_rng(seed)
        self._signals = [np.zeros(WINDOW, dtype=np.float32)]
        self._length = WINDOW
        self._groups: dict[str, list[_Group]] = defaultdict(list)
        for record in records:
            self._add_record(record)
        self._alarms = self._groups.pop("true_alarm", [])  # These wait for `locate_alarms`.

        electrode, muscle, wander = noises
        self._real_noise = self._store(np.concatenate([electrode, electrode, muscle, wander]))
        steps = [self._walk(noise, 100, 200) for noise in [electrode, electrode, wander] * 200]
        self._footsteps = self._store(np.concatenate(steps))
        self._label("noise", self._real_noise, NOISE)
        self._add_synthetic(electrode)
        self._signal = np.concatenate([*self._signals, np.zeros(WINDOW, dtype=np.float32)])
        self._signals.clear()
        self._pools = {name: _pool(groups) for name, groups in self._groups.items()}

    def locate_alarms(self, run_probability: Callable[[Samples], Samples]) -> None:
        """Label the likeliest windows before each true alarm, since its run is not marked."""
        groups = []
        for centres, labels in self._alarms:
            windows = self._signal[centres[:, np.newaxis] + np.arange(WINDOW) - WINDOW // 2]
            for window in windows:
                normalise(window)
            best = np.argsort(run_probability(windows))[-3:]
            groups.append(_Group(centres[best], labels[best]))
        if groups:
            self._pools["true_alarm"] = _pool(groups)

    def batches(self, size: int) -> Iterator[tuple[Samples, Allowed]]:
        """Endless normalised windows, each with the classes that it may have."""
        while True:
            windows, allowed = self._draw(16 * size)
            for chosen in self._random.permutation(len(windows)).reshape(-1, size):
                yield windows[chosen], allowed[chosen]

    def _draw(self, count: int) -> tuple[Samples, Allowed]:
        random = self._random
        weights = np.array([_POOLS[name].weight for name in self._pools])
        counts = random.multinomial(count, weights / weights.sum())
        picks = [
            table[:, np.searchsorted(cumulative, random.random(n) * cumulative[-1])]
            for (table, cumulative), n in zip(self._pools.values(), counts, strict=True)
        ]
        centres, labels = np.concatenate(picks, axis=1)
        windows = self._cut(centres, np.where(labels == NOISE, 0.45, 0.15))
        labels = self._add_noise(windows, labels, np.repeat(list(self._pools), counts))
        for index in np.flatnonzero(random.random(count) < 0.04):  # These have lost samples.
            first = random.integers(WINDOW)
            windows[index, first : first + random.integers(15, WINDOW // 3)] = 0
        for window in windows:
            normalise(window)
        return windows, allowed_classes(labels, CLASSES)

    def _add_noise(self, windows: Samples, labels: Indices, pools: NDArray[np.str_]) -> Indices:
        """Add noise or footsteps to some windows in place, and return the labels that now hold."""
        random, count = self._random, len(windows)
        is_ventricular = labels & BENIGN == 0
        is_noisy = random.random(count) < [_POOLS[name].noisy_share for name in pools]
        is_walking = random.random(count) < np.where(pools == "fast", 0.7, 0.15)
        is_walking &= (labels != NOISE) & ~is_ventricular
        footsteps = random.choice(self._footsteps, count)
        centres = np.where(is_walking, footsteps, random.choice(self._real_noise, count))
        # These are ratios of the noise's root mean square to that of the ECG.
        loudest = np.where(is_ventricular, 0.6, np.where(is_walking, 2.0, 3.5))
        ratios = is_noisy * loudest * np.exp(-np.abs(random.normal(0, 1.2, count)))
        noise = self._cut(centres[is_noisy], np.where(is_walking, 0.1, 0.4)[is_noisy])
        windows[is_noisy] += ratios[is_noisy, np.newaxis].astype(np.float32) * noise
        return np.where((ratios > 1) & ~is_ventricular, labels | NOISE, labels)

    def _cut(self, centres: Indices, most_stretch: NDArray[np.float64]) -> Samples:
        shifted = centres + self._random.uniform(-STEP, STEP, len(centres)) / 2
        return augmentation.windows(self._signal, shifted, WINDOW, most_stretch, self._random)

    def _store(self, signal: Samples) -> Indices:
        """Append a signal to the others, and return the centres of its windows."""
        centres = self._length + window_centres(signal)
        self._signals.append(np.nan_to_num(signal))
        self._length += len(signal)
        return centres

    def _label(self, pool: str, centres: Indices, labels: Indices | int) -> None:
        if len(centres):
            self._groups[pool].append(_Group(centres, np.broadcast_to(labels, centres.shape)))

    def _add(self, pool: str, signal: Samples, label: int) -> None:
        self._label(pool, self._store(signal), label)

    def _add_record(self, record: Record) -> None:
        # The other signals of vhd are the chest's motion.
        for lead in record.conditioned[:1] if record.database == "vhd" else record.conditioned:
            offset = self._length
            if not len(self._store(lead)):
                continue
            for pool, centres, labels in label_windows(record, self._signals[-1]):
                self._label(pool, offset + centres, labels)
            if record.database in HOLTER_DATABASES:
                self._add_fast_rhythms(record, lead)
                self._add_tachycardias(record, lead)
                self._add_atrial_waves(record, lead)

    def _add_fast_rhythms(self, record: Record, lead: Samples) -> None:
        """Speed up stretches of 40 conducted or paced beats, which are not ventricular."""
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
                rate_bpm = random.uniform(120, 180)
                widening = random.uniform(1, 1.2 if is_wide else 2)
            intervals_s *= 60 / rate_bpm / intervals_s.mean()
            qrs_s = 0.18 if is_wide else 0.12
            fast = augmentation.speed_up(lead, chosen_s, intervals_s, qrs_s, widening)
            self._add("fast", fast, OTHER)

    def _add_tachycardias(self, record: Record, lead: Samples) -> None:
        beats_s, symbols = record.beats
        if len(ectopic_s := beats_s[symbols == "V"]) < 10:
            return
        for _ in range(12):
            train = augmentation.ventricular_train(lead, ectopic_s, _SYNTHETIC_LENGTH, self._random)
            # In some leads a ventricular beat is narrow, and would teach that any speed is VT.
            if np.diff(train).std() < 0.28:
                self._add("synthetic_tachycardia", train, VT)

    def _add_atrial_waves(self, record: Record, lead: Samples) -> None:
        """Put large atrial waves under conducted beats, where they could pass for fibrillation."""
        random, (beats_s, symbols) = self._random, record.beats
        for first in random.integers(1, len(beats_s) - 21, 12):
            chosen_s = beats_s[first : first + 20]
            if set(symbols[first : first + 20]) - set("NLRAS") or np.diff(chosen_s).max() > 2:
                continue
            intervals_s = random.lognormal(0, random.uniform(0, 0.25), len(chosen_s) - 1)
            intervals_s *= 60 / random.uniform(45, 115) / intervals_s.mean()
            ecg = augmentation.speed_up(lead, chosen_s, intervals_s)
            qrs_height = np.ptp(np.percentile(ecg, [0.5, 99.5]))
            # A lead whose QRS hardly stands out would then look like true fibrillation.
            if qrs_height < 10 * np.median(np.abs(ecg)):
                continue
            # A wave is about three times its root mean square high, so up to 30% of the QRS.
            waves = random.uniform(0.03, 0.1) * augmentation.atrial_waves(len(ecg), random)
            self._add("atrial_waves", (ecg + qrs_height * waves).astype(np.float32), OTHER)

    def _add_synthetic(self, electrode_noise: Samples) -> None:
        random, length = self._random, _SYNTHETIC_LENGTH
        for _ in range(400):
            self._add("interference", augmentation.hum(length, random), NOISE)
            self._add("interference", augmentation.interference(length, random), NOISE)
        for _ in range(150):
            self._add("synthetic_flutter", augmentation.flutter_wave(length, random), VF)
            self._add("standstill", augmentation.standstill(length, random), BENIGN)
            self._add("standstill", self._walk(electrode_noise, 70, 135), BENIGN)

    def _walk(self, noise: Samples, slowest_per_min: float, fastest_per_min: float) -> Samples:
        per_minute = self._random.uniform(slowest_per_min, fastest_per_min)
        return augmentation.footsteps(noise, per_minute, _SYNTHETIC_LENGTH, self._random)


def _pool(groups: Sequence[_Group]) -> tuple[Indices, NDArray[np.float64]]:
    """Centres and labels, with cumulative weights that keep long records from dominating."""
    weights = [np.full(len(centres), len(centres) ** -0.65) for centres, _ in groups]
    return np.concatenate(groups, axis=1), np.cumsum(np.concatenate(weights))
