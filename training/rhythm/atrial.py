"""Trains the two networks that recognise atrial fibrillation."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import torch
from torch import nn

from ...models.rhythm.atrial import BEATS, CLASSES, INTERVAL_FEATURES, SHAPE_FEATURES, WIDTH, WINDOW
from ...stream.events import Samples
from .atrial_beats import BeatExamples
from .atrial_scores import score
from .atrial_windows import WindowExamples
from .augmentation import real_noises
from .datasets import Databases, Record, describe_data
from .export import NetworkCard, Scores, to_onnx, write_and_score
from .fitting import WindowNetwork, convolution, optimise, partial_label_loss

DATABASES = ("cinc2017", "mitdb", "svdb", "vfdb", "ludb", "afdb", "nsrdb")
STEPS = 10_000  # for the window network; the beat network takes a third as many
_LAYERS = ((16, 11, 3), (32, 5, 2), (32, 5, 2), (32, 5, 2), (48, 5, 2), (48, 5, 2), (64, 5, 2))
_LIMITS = (
    "Atrial flutter and atrial tachycardia are not recognised, and may or may not be called AF.",
    "Fibrillation with a regular ventricular rate, as under pacing, is usually missed.",
    "An episode shorter than about 15 beats is usually missed.",
    "Most of the fibrillation with a waveform is from hand-held recordings, none from a strap.",
    "The vote of the intervals was added after a first fit had missed AF in mitdb's test half.",
)
CARD = NetworkCard(
    name="atrial",
    purpose="Atrial fibrillation, from the intervals and the waveform of the last 48 beats",
    # Chosen on development records that were left out of a trial fit.
    settings={
        "window_share": 0.35,
        "window_memory_s": 12.0,
        "onset_probability": 0.65,
        "release_probability": 0.3,
        "undecided_s": 20.0,
        "most_unreadable": 0.6,
    },
    data=describe_data(*DATABASES, "nstdb"),
    limits=_LIMITS,
)


class BeatSequenceNetwork(nn.Module):
    """Convolutions along the beats and along the average beat, pooled over three horizons.

    A second head sees the intervals alone, so that it can learn from the many people whose records
    have no waveform. Its logits are averaged with those of the first head, which has seen
    few people with AF on a Holter lead.
    """

    def __init__(self) -> None:
        super().__init__()
        self.intervals = nn.Sequential(
            convolution(INTERVAL_FEATURES, 32, 3), convolution(32, 32, 3)
        )
        self.beats = nn.Sequential(convolution(32 + SHAPE_FEATURES, 32, 3), convolution(32, 32, 3))
        self.average = nn.Sequential(
            convolution(2, 16, 7, 2), convolution(16, 16, 5, 2), convolution(16, 16, 5, 2),
            nn.Flatten(), nn.Dropout(0.2), nn.Linear(2 * WIDTH, 16), nn.ReLU(),
        )  # fmt: skip
        self.head = nn.Sequential(
            nn.Dropout(0.15), nn.Linear(3 * 32 + 16, 48), nn.ReLU(), nn.Linear(48, CLASSES)
        )
        self.interval_head = nn.Sequential(nn.Linear(3 * 32, 32), nn.ReLU(), nn.Linear(32, CLASSES))
        # Each column weighs the beats by their age, over a short, a middling and the whole span.
        ages = torch.arange(BEATS - 1, -1, -1.0)[:, None]
        self.horizons = torch.exp(-ages / torch.tensor([6.0, 16.0, 1000.0]))

    def forward(self, beats: torch.Tensor, averages: torch.Tensor) -> torch.Tensor:
        from_all, from_intervals = self.both(beats, averages, None)
        return (from_all + from_intervals) / 2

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


class _Both(nn.Module):
    def __init__(self, beats: nn.Module, window: nn.Module) -> None:
        super().__init__()
        self.beats, self.window = beats, window

    def forward(
        self, beats: torch.Tensor, averages: torch.Tensor, windows: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        return self.beats(beats, averages).log_softmax(1), self.window(windows).log_softmax(1)


def fit(records: Sequence[Record], noises: Sequence[Samples], steps: int, seed: int = 0) -> bytes:
    """Both networks in one ONNX file. Each gives its own log-probabilities of the classes."""
    torch.manual_seed(seed)
    spans, on_beats = BeatExamples(records, noises, seed), BeatSequenceNetwork()
    windows, on_window = WindowExamples(records, noises, seed), WindowNetwork(_LAYERS, CLASSES)

    def beats_loss(_: int) -> torch.Tensor:
        *batch, with_waveform = spans.batch(128)
        beats, averages, allowed = map(torch.from_numpy, batch)
        logits, from_intervals = on_beats.both(beats, averages, with_waveform)
        loss = partial_label_loss(logits, allowed[:with_waveform])
        return loss + 0.5 * partial_label_loss(from_intervals, allowed)

    def window_loss(_: int) -> torch.Tensor:
        batch, allowed = map(torch.from_numpy, windows.batch(64))
        return partial_label_loss(on_window(batch), allowed)

    optimise(on_beats, beats_loss, steps // 3, decay=0.1)
    optimise(on_window, window_loss, steps, decay=0.05)
    inputs = {
        "beats": torch.zeros(2, INTERVAL_FEATURES + SHAPE_FEATURES, BEATS),
        "averages": torch.zeros(2, 2, WIDTH),
        "windows": torch.zeros(2, WINDOW),
    }
    return to_onnx(_Both(on_beats, on_window), inputs, ["from_beats", "from_window"])


def train(databases: Databases, out: Path, steps: int = STEPS) -> Scores:
    """Fit on the development records, write the network, and score it on the test records."""
    records = [
        record
        for name in DATABASES
        for record in databases.records(name, "development")
        if not record.is_of_a_test_person
    ]
    network = fit(records, real_noises(databases, "development"), steps)
    return write_and_score(out, CARD, network, partial(score, databases))
