"""Trains the beat classifier: a network on each beat, and a recurrent layer across the beats."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ...models.rhythm.networks import Network
from ...stream.ecg.beat_features import FEATURES, MEASURES, WAVES, WIDTH
from ...stream.rhythm.ectopy import LABELS
from .beat_examples import Example, ExampleMaker
from .beat_scoring import class_scores, total_confusion
from .beat_sources import ANY, load_sources
from .datasets import Databases, describe_data
from .export import NetworkCard, Scores, to_onnx, write_and_score
from .fitting import allowed_classes

# How many beats of each kind of example are made.
BEATS = {
    "svdb": 340_000,
    "mitdb": 190_000,
    "rearranged": 300_000,
    "vfdb": 50_000,
    "alarms": 60_000,
    "bedside": 40_000,
    "dry": 8_000,
    "resting": 12_000,
    "normal": 30_000,
    "af": 30_000,
    "noise": 30_000,
}
STEPS = 4000
MEMORY = 48
_SEQUENCE, _BATCH = 48, 32
_NO_ALARM = -1  # This stands for the verdict of a sequence that does not end in a bedside alarm.
# In the order of the labels. To miss a ventricular beat, or to call a real beat noise, is worst.
_CLASS_WEIGHTS = torch.tensor([1.0, 0.9, 1.5, 1.0, 0.7])
_DATABASES = ("svdb", "mitdb", "vfdb", "cinc2014", "cinc2015", "cinc2017", "tele", "ludb", "nstdb")
CARD = NetworkCard(
    name="beats",
    purpose="Labels each detected beat of one ECG lead as N, S, V, P or Q.",
    settings={"labels": LABELS, "memory": MEMORY},
    data=describe_data(*_DATABASES),
    limits=(
        "The classes were learnt from Holter and bedside leads; no chest strap was labelled.",
        "Paced beats were learnt from a few people, and are often called N.",
        "A lasting supraventricular rhythm is called N, or V if its beats are wide.",
        "S has no meaning during atrial fibrillation.",
        "A ventricular rhythm that is present from the start may be taken for the normal one.",
    ),
)


class BeatNetwork(nn.Module):
    """Takes one beat's features and its memory of earlier beats, and returns both anew."""

    def __init__(self) -> None:
        super().__init__()
        self.shape = nn.Sequential(nn.Linear(WAVES * WIDTH, 96), nn.ReLU())
        self.beat = nn.Sequential(
            nn.Linear(96 + MEASURES, 160), nn.ReLU(), nn.Linear(160, 64), nn.ReLU()
        )
        self.context = nn.GRU(64, MEMORY, batch_first=True)
        self.head = nn.Sequential(nn.Linear(64 + MEMORY, 48), nn.ReLU(), nn.Linear(48, len(LABELS)))

    def logits(self, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The scores of (sequence, beat, feature) features, and the memory after each sequence."""
        waves, measures = features.split([WAVES * WIDTH, MEASURES], dim=-1)
        shapes = self.shape(waves)
        if self.training:
            # The waves tell who the patient is. Hiding them at times keeps the measures in use.
            shapes = shapes * (torch.rand(len(shapes), 1, 1) > 0.3)
            shapes = shapes * (torch.rand(len(shapes), 1, shapes.shape[-1]) > 0.2) / 0.8
        beats = self.beat(torch.cat([shapes, measures], dim=-1))
        context, memory = self.context(beats, memory.unsqueeze(0))
        return self.head(torch.cat([beats, context], dim=-1)), memory.squeeze(0)

    def forward(self, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        logits, memory = self.logits(features.unsqueeze(1), memory)
        return logits.squeeze(1).softmax(dim=-1), memory


class Sequences:
    """Examples cut into sequences of equal length, and padded with beats that teach nothing."""

    def __init__(self, examples: Sequence[Example]) -> None:
        pieces = []
        for example in examples:
            count = len(example.classes)
            # An alarm's beats must share a sequence, so those examples are cut from the end.
            start = 0 if example.has_tachycardia is None else count % _SEQUENCE
            for first in range(start, count, _SEQUENCE):
                end = first + _SEQUENCE
                pieces.append((example, slice(first, end), end >= count))
        shape = len(pieces), _SEQUENCE
        features, classes = np.zeros((*shape, FEATURES), np.float16), np.full(shape, ANY)
        in_alarm, verdicts = np.zeros(shape, bool), np.full(len(pieces), _NO_ALARM)
        for row, (example, part, is_last) in enumerate(pieces):
            count = len(example.classes[part])
            features[row, :count] = example.features[part]
            classes[row, :count] = example.classes[part]
            if is_last and example.has_tachycardia is not None:
                in_alarm[row, :count] = example.in_alarm[part]
                verdicts[row] = example.has_tachycardia
        self.features, self.in_alarm = torch.from_numpy(features), torch.from_numpy(in_alarm)
        self.allowed = torch.from_numpy(allowed_classes(classes, len(LABELS)))
        self.verdicts = torch.from_numpy(verdicts)
        self.is_last = torch.tensor([is_last for _, _, is_last in pieces])


def make_examples(maker: ExampleMaker, beats: Mapping[str, int]) -> list[Example]:
    """Examples of each kind, until they hold the given number of beats."""
    examples = []
    for kind, wanted in beats.items():
        while wanted > 0:
            examples.append(maker.make(kind))
            wanted -= max(1, len(examples[-1].classes))
    return examples


def _alarm_loss(log_ventricular: Tensor, in_alarm: Tensor, verdicts: Tensor) -> Tensor:
    """A true alarm holds four ventricular beats in a row somewhere, and a false one does not."""
    runs = log_ventricular.masked_fill(~in_alarm, -12).unfold(1, 4, 1).mean(dim=2).amax(dim=1)
    absent = -torch.log1p(-0.999 * runs.exp())
    return -2 * runs[verdicts == 1].sum() + absent[verdicts == 0].sum()


def fit(network: BeatNetwork, data: Sequences, steps: int) -> BeatNetwork:
    """Train on random sequences. Each starts from the memory that the one before it last left."""
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, steps, pct_start=0.1)
    memories = torch.zeros(len(data.features) + 1, MEMORY)
    # An alarm's earlier sequences have no labels, so they would only waste time.
    useful = torch.nonzero(~data.allowed.flatten(1).all(dim=1) | (data.verdicts != _NO_ALARM))[:, 0]
    for _ in range(steps):
        rows = useful[torch.randint(len(useful), (_BATCH,))]
        logits, memory = network.logits(data.features[rows].float(), memories[rows])
        memories[rows + 1] = memory.detach() * ~data.is_last[rows, None]
        scores = logits.log_softmax(dim=-1)
        allowed = data.allowed[rows]
        weights = (allowed * _CLASS_WEIGHTS).sum(dim=-1) / allowed.sum(dim=-1)
        loss = -((scores.exp() * allowed).sum(dim=-1).add(1e-7).log() * weights).sum()
        ventricular = scores[..., LABELS.index("V")]
        loss += 3 * _alarm_loss(ventricular, data.in_alarm[rows], data.verdicts[rows])
        optimiser.zero_grad()
        (loss / (_BATCH * _SEQUENCE)).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
    return network.eval()


def export(network: BeatNetwork) -> bytes:
    """The ONNX network, which takes one beat at a time."""
    examples = {"features": torch.zeros(1, FEATURES), "memory": torch.zeros(1, MEMORY)}
    return to_onnx(network, examples, ["probabilities", "next_memory"])


def score(databases: Databases, network: Network) -> Scores:
    """The scores for V and S beats on the test records."""
    scores = {}
    for database in ("svdb", "mitdb"):
        counts = total_confusion(databases.records(database, "test"), network)
        scores[database] = {label: class_scores(counts, label) for label in "VS"}
    return scores


def train(databases: Databases, out: Path) -> Scores:
    """Train on the development records, write the network, and return its scores on the others."""
    torch.manual_seed(0)
    maker = ExampleMaker(load_sources(databases), databases, seed=0)
    network = fit(BeatNetwork(), Sequences(make_examples(maker, BEATS)), STEPS)
    return write_and_score(out, CARD, export(network), partial(score, databases))
