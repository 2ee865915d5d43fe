"""Trains the network that finds the boundaries of the P, QRS and T waves in a median beat."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import nn

from ...models.rhythm.delineation import STRIDE, delineate
from ...models.rhythm.networks import Network
from ...stream.conduction.median_beat import BEFORE, LENGTH
from ...stream.events import Samples
from .datasets import NOISE_KINDS, Databases, describe_data
from .export import NetworkCard, Scores, to_onnx, write_and_score
from .fitting import convolution, optimise
from .wave_examples import ANNOTATORS, AnnotatedLead, BeatSampler, annotated_leads, at_rate

STEPS, BATCH = 5000, 32
TOLERANCES_MS = {"pr": 20, "qrs": 20, "qt": 30}
_LIMITS = (
    "One lead shows less than twelve, so QRS and QT can be shorter than on a diagnostic ECG.",
    "All the records are from gel electrodes. None is from a chest strap, and none from a child.",
    "Flutter waves at a fixed ratio to the QRS can be taken for a P wave.",
    "The scores are of median beats around the annotated peaks, without the beat detector.",
)
CARD = NetworkCard(
    name="delineation",
    purpose="The onsets of P and QRS and the ends of QRS and T, in one lead's median beat",
    settings={"min_confidence": 0.4, "min_p_wave_probability": 0.5},
    data=describe_data(*ANNOTATORS, "nstdb"),
    limits=_LIMITS,
)
# The width of the target around each boundary, in samples.
_TARGET_DEVIATIONS = (1.8, 1.3, 1.5, 2.5)


class BoundaryNetwork(nn.Module):
    """A small U-Net. It gives each boundary's logit along the beat, and a P wave's logit."""

    def __init__(self) -> None:
        super().__init__()
        layer = partial(convolution, width=5)
        self.down = nn.ModuleList(
            [
                nn.Sequential(convolution(4, 16, 9, STRIDE), layer(16, 16)),
                nn.Sequential(layer(16, 32, stride=2), layer(32, 32)),
                nn.Sequential(layer(32, 32, stride=2), layer(32, 32)),
                nn.Sequential(layer(32, 48, stride=2), layer(48, 48), layer(48, 32, dilation=3)),
            ]
        )
        self.up = nn.ModuleList([layer(32, 32), layer(32, 16), layer(16, 16)])
        self.places = nn.Conv2d(16, 4, (1, 3), padding=(0, 1))
        self.p_wave = nn.Linear(32, 1)

    def forward(self, beats: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        wave, spread = beats[:, :1], beats[:, 1:]
        slope = nn.functional.pad(wave[..., 2:] - wave[..., :-2], (1, 1))
        position = torch.zeros_like(wave) + (torch.arange(LENGTH) - BEFORE) / 100
        # The boundaries lie where the signal is small, so large values are compressed.
        curves = [_compressed(8 * wave), _compressed(40 * slope), _compressed(20 * spread)]
        features, skips = torch.cat([*curves, position], 1).unsqueeze(2), []
        for layer in self.down:
            skips.append(features := layer(features))
        # The deepest features are 16 samples apart, and a P wave lies before the mark.
        p_wave = self.p_wave(skips.pop()[..., : BEFORE // 16 + 1].amax((2, 3)))
        for layer in self.up:
            widened = nn.functional.interpolate(features, scale_factor=(1.0, 2.0))
            features = layer(widened + skips.pop())
        return self.places(features)[:, :, 0], p_wave[:, 0]


def _compressed(curve: torch.Tensor) -> torch.Tensor:
    return curve / (1 + curve.abs()).sqrt()


class _Served(nn.Module):
    def __init__(self, network: BoundaryNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, beats: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        places, p_wave = self.network(beats)
        return places.softmax(2), p_wave.sigmoid()


def fit(
    leads: Sequence[AnnotatedLead], noises: Sequence[Samples], steps: int, seed: int = 0
) -> bytes:
    """The ONNX network, from median beats to the probabilities of the boundaries and a P wave."""
    torch.manual_seed(seed)
    sampler = BeatSampler(leads, noises, seed)
    module = BoundaryNetwork()
    samples, deviations = torch.arange(0, LENGTH, STRIDE), torch.tensor(_TARGET_DEVIATIONS)

    def loss_at(_: int) -> torch.Tensor:
        beats, places = map(torch.from_numpy, sampler.batch(BATCH))
        logits, p_wave = module(beats)
        is_marked = places.isfinite()
        distances = (samples - places.nan_to_num()[..., None]) / deviations[:, None]
        targets = (-0.5 * distances.square()).clamp(min=-40).softmax(2)
        misplaced = -(targets * logits.log_softmax(2)).sum(2)[is_marked].mean()
        presence = nn.functional.binary_cross_entropy_with_logits(p_wave, is_marked[:, 0].float())
        return misplaced + 0.3 * presence

    optimise(module, loss_at, steps, decay=0.1)
    return to_onnx(_Served(module), {"beats": torch.zeros(2, 2, LENGTH)}, ["places", "p_wave"])


def score(leads: Sequence[AnnotatedLead], network: Network) -> Scores:
    """For each lead of each database, how many records are measured within the tolerances."""
    groups: dict[str, list[AnnotatedLead]] = {}
    for lead in leads:
        groups.setdefault(f"{lead.record.database}, lead {lead.lead + 1}", []).append(lead)
    scores = {}
    for name, group in groups.items():
        found = np.array([delineate(lead.beat, network).intervals_ms for lead in group])
        true = np.array([lead.boundaries.intervals_ms for lead in group])
        right, marked = np.abs(found - true) <= list(TOLERANCES_MS.values()), np.isfinite(true)
        scores[name] = {
            f"{interval}_within_{tolerance_ms}_ms": f"{right[:, i].sum()}/{marked[:, i].sum()}"
            for i, (interval, tolerance_ms) in enumerate(TOLERANCES_MS.items())
        }
        withheld = np.isnan(found[~marked[:, 0], 0])
        scores[name]["pr_withheld_without_p_wave"] = f"{withheld.sum()}/{len(withheld)}"
    return scores


def development_noise(databases: Databases) -> list[Samples]:
    """Real electrode motion, muscle noise and baseline wander, at the median beat's rate."""
    records = (databases.noise(kind, "development") for kind in NOISE_KINDS)
    return [at_rate(channels.ravel(), rate_hz) for channels, rate_hz in records]


def train(databases: Databases, out: Path, steps: int = STEPS) -> Scores:
    """Fit on the development records, write the network, and score it on the test records."""
    network = fit(annotated_leads(databases, "development"), development_noise(databases), steps)
    test_leads = annotated_leads(databases, "test")
    return write_and_score(out, CARD, network, partial(score, test_leads))
