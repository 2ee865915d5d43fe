"""Trains the network that recognises atrial fibrillation in the last 48 beats."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from ...models.rhythm import atrial
from ...models.rhythm.atrial import BEATS, INTERVAL_FEATURES, SHAPE_FEATURES, WIDTH
from ...models.rhythm.networks import Network
from ...stream.ecg.conditioning import RATE_HZ, condition
from ...stream.ecg.rpeaks import RPeakDetector
from ...stream.events import Samples
from . import alterations
from .atrial_scores import rhythm_at, score
from .datasets import Databases, Record
from .export import to_onnx, write_network
from .fitting import optimise, partial_label_loss

DATABASES = ("cinc2017", "mitdb", "svdb", "afdb", "nsrdb")
STEPS, BATCH, MEMBERS = 2500, 128, 1
# Chosen on development records that were left out of a trial fit.
SETTINGS = {
    "onset_probability": 0.7,
    "release_probability": 0.4,
    "undecided_s": 15.0,
    "most_unreadable": 0.6,
}
LIMITS = (
    "Atrial flutter and atrial tachycardia are not recognised, and may or may not be called AF.",
    "Fibrillation with a regular ventricular rate, as under pacing, is usually missed.",
    "An episode shorter than about 15 beats is usually missed.",
    "Most of the fibrillation with a waveform is from hand-held recordings, none from a strap.",
)

_SAME_PERSON_AS_A_TEST_RECORD = {"201"}
_NO, _AF, _UNREADABLE = (
    1 << n for n in (atrial.NO_FIBRILLATION, atrial.FIBRILLATION, atrial.UNREADABLE)
)
_CINC2017 = {"af": _AF, "normal": _NO, "other": _NO, "noisy": _UNREADABLE}
# Each pool's share of a batch.
_POOLS = {
    "af": 20,
    "other": 30,
    "normal": 12,
    "noisy": 4,
    "holter_af": 3,
    "holter": 16,
    "running": 2,
    "noise": 1.5,
    "intervals_af": 8,
    "intervals": 8,
}

Times = NDArray[np.float64]
Example = tuple[Samples, Samples, int]


class BeatSequenceNetwork(nn.Module):
    """Convolutions along the beats and along the average beat, pooled over three horizons.

    A second head sees the intervals alone, so that records without a waveform teach that branch.
    """

    def __init__(self) -> None:
        super().__init__()
        self.intervals = nn.Sequential(_layer(INTERVAL_FEATURES, 32, 3), _layer(32, 32, 3))
        self.beats = nn.Sequential(_layer(32 + SHAPE_FEATURES, 32, 3))
        self.average = nn.Sequential(
            _layer(2, 16, 7, 2), _layer(16, 16, 5, 2), _layer(16, 16, 5, 2), nn.Flatten(),
            nn.Dropout(0.2), nn.Linear(2 * WIDTH, 16), nn.ReLU(),
        )  # fmt: skip
        self.head = nn.Sequential(
            nn.Dropout(0.15), nn.Linear(3 * 32 + 16, 48), nn.ReLU(), nn.Linear(48, 3)
        )
        self.interval_head = nn.Sequential(nn.Linear(3 * 32, 32), nn.ReLU(), nn.Linear(32, 3))
        ages = torch.arange(BEATS - 1, -1, -1.0)[:, None]
        self.horizons = torch.exp(-ages / torch.tensor([6.0, 16.0, 1000.0]))

    def forward(self, beats: torch.Tensor, averages: torch.Tensor) -> torch.Tensor:
        return self.both(beats, averages, None)[0]

    def both(
        self, beats: torch.Tensor, averages: torch.Tensor, with_waveform: int | None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The logits for the first `with_waveform` examples, and from the intervals for all."""
        present, some = beats[:, :1], slice(with_waveform)
        intervals = self.intervals(beats[:, :INTERVAL_FEATURES, None])
        shapes = beats[some, INTERVAL_FEATURES:, None]
        joint = self.beats(torch.cat([intervals[some], shapes], 1))
        average = self.average(averages[some, :, None])
        logits = self.head(torch.cat([self._pool(joint, present[some]), average], 1))
        return logits, self.interval_head(self._pool(intervals, present))

    def _pool(self, features: torch.Tensor, present: torch.Tensor) -> torch.Tensor:
        weights = present.transpose(1, 2) * self.horizons
        return (features.flatten(2) @ (weights / (weights.sum(1, keepdim=True) + 1e-3))).flatten(1)


def _layer(before: int, after: int, width: int, stride: int = 1) -> nn.Module:
    convolution = nn.Conv2d(before, after, (1, width), (1, stride), (0, width // 2), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(after), nn.ReLU(inplace=True))


class Examples:
    """The network's inputs for spans of detected beats, in real records and altered copies."""

    def __init__(self, records: Sequence[Record], noises: Sequence[Samples], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._noises = noises
        found: dict[str, list[Example]] = defaultdict(list)
        for record in records:
            for pool, example in self._from_record(record):
                found[pool].append(example)
        for noise in noises:
            found["noise"] += [(*pair, _UNREADABLE) for _, pair in self._spans(noise, RATE_HZ, 500)]
        self._pools = {
            name: [np.array(column) for column in zip(*found[name], strict=True)]
            for name in _POOLS
            if found[name]
        }

    def batch(self, size: int) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, int]:
        """Beats, averages, allowed classes, and how many of the first have a waveform."""
        shares = np.array([_POOLS[name] for name in self._pools])
        counts = dict(
            zip(self._pools, self._random.multinomial(size, shares / shares.sum()), strict=True)
        )
        parts = []
        for name, columns in self._pools.items():
            chosen = self._random.integers(len(columns[0]), size=counts[name])
            parts.append([column[chosen] for column in columns])
        beats, averages, labels = (
            torch.from_numpy(np.concatenate(c)) for c in zip(*parts, strict=True)
        )
        allowed = (labels[:, None] >> torch.arange(3)) & 1 == 1
        without = sum(count for name, count in counts.items() if name.startswith("intervals"))
        return beats.float(), averages.float(), allowed, size - without

    def _from_record(self, record: Record) -> Iterator[tuple[str, Example]]:
        if record.database == "cinc2017":
            rhythm = record.labels["rhythm"]
            for copy in range({"af": 8, "other": 4}.get(rhythm, 2)):
                ecg, stretch, is_noisy = self._altered(record.conditioned[0], copy)
                label = _CINC2017[rhythm] | (_UNREADABLE * is_noisy)
                for _, pair in self._spans(ecg, RATE_HZ * stretch, 6):
                    yield rhythm, (*pair, label)
        elif record.database in ("afdb", "nsrdb"):
            yield from self._from_intervals(record)
        else:
            has_af = any(label == "AFIB" for *_, label in record.rhythms)
            for copy, lead in enumerate(list(record.conditioned) * (6 if has_af else 2)):
                ecg, stretch, is_noisy = self._altered(lead, copy)
                for times_s, pair in self._spans(ecg, RATE_HZ * stretch, 200):
                    if (label := _label(record, times_s * stretch)) is not None:
                        pool = "holter_af" if label == _AF else "holter"
                        yield pool, (*pair, label | (_UNREADABLE * is_noisy))
            for ecg in alterations.running([record], self._noises[0], self._random):
                for _, pair in self._spans(ecg, RATE_HZ, 12):
                    yield "running", (*pair, _NO | _UNREADABLE)

    def _altered(self, ecg: Samples, copy: int) -> tuple[Samples, float, bool]:
        """A copy with noise, how much to hasten it, and whether the noise may hide the rhythm."""
        if copy == 0:
            return ecg, 1.0, False
        random = self._random
        noise = alterations.excerpt(self._noises[random.integers(3)], len(ecg), random)
        ratio = 10 ** random.uniform(-1.5, 0)
        size = ratio * 1.5 * np.nanmean(np.abs(ecg))
        noisy = ecg + np.float32(size) * alterations.unit(noise)
        return noisy, float(np.exp(random.uniform(-0.17, 0.17))), ratio > 0.7

    def _spans(
        self, ecg: Samples, rate_hz: float, count: int
    ) -> Iterator[tuple[Times, tuple[Samples, Samples]]]:
        """The times and the inputs of random spans of beats, most of them as long as can be."""
        random = self._random
        times_s = RPeakDetector(rate_hz).push(ecg) / rate_hz
        if len(times_s) < atrial.LEAST_BEATS:
            return
        if rate_hz != RATE_HZ:
            ecg = condition(ecg, rate_hz)
        padded = np.pad(ecg, WIDTH, constant_values=np.nan)
        starts = np.round(times_s * RATE_HZ).astype(int) + WIDTH - atrial.BEFORE
        shapes = padded.take(starts[:, np.newaxis] + np.arange(WIDTH), mode="clip")
        for _ in range(count):
            length = BEATS if random.random() < 0.6 else random.integers(8, BEATS)
            end = random.integers(min(length, len(times_s) * 2 // 3), len(times_s)) + 1
            span = slice(max(0, end - length), end)
            beats, averages, span_s = atrial.describe(
                shapes[span], times_s[span], end - span.start - 1
            )
            if span_s >= atrial.LEAST_SPAN_S:
                yield times_s[span], (beats[0].astype(np.float16), averages[0].astype(np.float16))

    def _from_intervals(self, record: Record) -> Iterator[tuple[str, Example]]:
        random, times_s = self._random, record.beats[0]
        changes = np.searchsorted(times_s, [start_s for start_s, *_ in record.rhythms[1:]])
        ends = random.integers(BEATS, len(times_s), 1500)
        if len(changes):
            ends[:300] = random.choice(changes, 300) + random.integers(0, BEATS, 300)
        averages = np.zeros((2, WIDTH), dtype=np.float16)
        for end in np.clip(ends, BEATS, len(times_s)):
            length = BEATS if random.random() < 0.6 else random.integers(8, BEATS)
            span_s = times_s[end - length : end]
            if (label := _label(record, span_s)) is not None:
                beats = np.zeros((INTERVAL_FEATURES + SHAPE_FEATURES, BEATS), dtype=np.float32)
                atrial.describe_intervals(span_s * random.uniform(0.85, 1.2), beats)
                pool = "intervals_af" if label == _AF else "intervals"
                yield pool, (beats.astype(np.float16), averages, label)


def _label(record: Record, times_s: Times) -> int | None:
    """The rhythm of the last ten beats. There is none for flutter, or across a change."""
    rhythms = set(rhythm_at(record, times_s[-10:]))
    if rhythms == {"AFIB"}:
        return _AF
    return None if rhythms & {"AFIB", "AFL"} else _NO


class _Ensemble(nn.Module):
    def __init__(self, members: Sequence[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, beats: torch.Tensor, averages: torch.Tensor) -> torch.Tensor:
        logits = [member(beats, averages) for member in self.members]
        return (sum(logits[1:], logits[0]) / len(logits)).softmax(1)


def fit(examples: Examples, steps: int, members: int) -> bytes:
    """The ONNX network, from the inputs that `describe` gives to class probabilities."""

    def fit_one(seed: int) -> nn.Module:
        torch.manual_seed(seed)
        module = BeatSequenceNetwork()

        def loss_at(_: int) -> torch.Tensor:
            beats, averages, allowed, with_waveform = examples.batch(BATCH)
            logits, from_intervals = module.both(beats, averages, with_waveform)
            loss = partial_label_loss(logits, allowed[:with_waveform])
            return loss + 0.5 * partial_label_loss(from_intervals, allowed)

        optimise(module, loss_at, steps, decay=0.1)
        return module

    beats, averages, *_ = examples.batch(2)
    served = _Ensemble([fit_one(seed) for seed in range(members)])
    return to_onnx(served, {"beats": beats, "averages": averages}, ["probabilities"])


def train(databases: Databases, out: Path, steps: int = STEPS) -> dict[str, Any]:
    """Fit on the development records, write the network, and score it on the test records."""
    records = [
        record
        for name in DATABASES
        for record in databases.records(name, "development")
        if record.name not in _SAME_PERSON_AS_A_TEST_RECORD
    ]
    noises = [alterations.real_noise(databases, kind, "development") for kind in ("em", "ma", "bw")]
    network = fit(Examples(records, noises, seed=0), steps, MEMBERS)

    def write(scores: dict[str, Any]) -> None:
        write_network(
            out,
            "atrial",
            network,
            purpose="Atrial fibrillation, from the intervals and the waveform of the last 48 beats",
            databases=(*DATABASES, "nstdb"),
            settings=SETTINGS,
            scores=scores,
            limits=LIMITS,
        )

    write({})  # The scores come from the streaming stage, which loads the written files.
    write(scores := score(databases, Network("atrial", out)))
    return scores
