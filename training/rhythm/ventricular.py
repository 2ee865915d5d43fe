"""Trains the network that tells fibrillation, tachycardia and noise from other rhythms."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import torch
from torch import nn

from ...models.rhythm.ventricular import CLASSES, RUN, WINDOW
from ...stream.events import Samples
from .augmentation import real_noises
from .datasets import Databases, Record, describe_data
from .export import NetworkCard, Scores, to_onnx, write_and_score
from .fitting import WindowNetwork, optimise, partial_label_loss
from .ventricular_scores import score
from .ventricular_windows import WindowSampler

DATABASES = (
    "vfdb",
    "cudb",
    "mitdb",
    "svdb",
    "cinc2014",
    "cinc2015",
    "cinc2017",
    "tele",
    "ludb",
    "vhd",
)
_LAYERS = ((16, 9, 2), (32, 5, 2), (32, 5, 2), (48, 5, 2), (64, 5, 2), (64, 5, 2))
STEPS, BATCH = 12_000, 128
# A single fit can take one patient's harmless ECG for fibrillation. Two seldom share that mistake.
_MEMBERS = 2
_LIMITS = (
    "Tachycardia that is slow, or shorter than about six seconds, is left to the beat labels.",
    "One lead cannot always tell ventricular tachycardia from a fast rhythm with wide complexes.",
    "The references draw the line between tachycardia and flutter loosely, and so does this.",
    "Nearly all the fibrillation is from tape recordings. None is from a chest strap.",
    "A flat line counts as noise, so noise alone must not silence an asystole alert.",
    "Drawn flutter, atrial waves, standstills and interference augment the real recordings.",
)
CARD = NetworkCard(
    name="ventricular",
    purpose="Ventricular fibrillation, ventricular tachycardia and noise, in 4 s of ECG",
    # Chosen on development records that were left out of a trial fit.
    settings={
        "onset_windows": 3,
        "onset_probability": 0.88,
        "release_windows": 4,
        "hold_windows": 10,
        "noise_on": 0.7,
        "noise_off": 0.35,
    },
    data=describe_data(*DATABASES, "nstdb"),
    limits=_LIMITS,
)


class Ensemble(nn.Module):
    """The mean of its members' class probabilities."""

    def __init__(self, members: Sequence[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return torch.stack([member(windows).softmax(1) for member in self.members]).mean(0)


def fit(records: Sequence[Record], noises: Sequence[Samples], steps: int) -> bytes:
    """The ONNX network, from normalised windows to class probabilities."""
    members = [_fit_member(records, noises, steps, seed) for seed in range(_MEMBERS)]
    return to_onnx(Ensemble(members).eval(), {"windows": torch.zeros(2, WINDOW)}, ["probabilities"])


def _fit_member(
    records: Sequence[Record], noises: Sequence[Samples], steps: int, seed: int
) -> nn.Module:
    torch.manual_seed(seed)
    sampler = WindowSampler(records, noises, seed)
    module = WindowNetwork(_LAYERS, CLASSES)
    batches = sampler.batches(BATCH)

    @torch.no_grad()
    def run_probability(windows: Samples) -> Samples:
        return module(torch.from_numpy(windows)).softmax(1)[:, RUN:].sum(1).numpy()

    def loss_at(step: int) -> torch.Tensor:
        if step in (steps // 5, steps // 2):
            module.eval()
            sampler.locate_alarms(run_probability)
            module.train()
        windows, allowed = map(torch.from_numpy, next(batches))
        return partial_label_loss(module(windows), allowed)

    optimise(module, loss_at, steps, decay=0.05)
    return module


def train(databases: Databases, out: Path, steps: int = STEPS) -> Scores:
    """Fit on the development records, write the network, and score it on the test records."""
    records = [record for name in DATABASES for record in databases.records(name, "development")]
    records = [record for record in records if not record.is_of_a_test_person]
    network = fit(records, real_noises(databases, "development"), steps)
    return write_and_score(out, CARD, network, partial(score, databases))
