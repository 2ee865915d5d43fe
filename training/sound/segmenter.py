"""The segmenter: a temporal convolutional network that finds S1 and S2, and judges the sound."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ...stream.sound.cycles import Phase
from ...stream.sound.spectrogram import BINS, IN_BAND
from .examples import ExampleSource
from .recordings import UNMARKED

_WIDTH = 40
_DILATIONS = (1, 2, 4, 8, 16, 3, 1)  # Together these span 2.9 s, two cycles at 40 bpm.
_STEPS, _BATCH = 2000, 40


class Segmenter(nn.Module):
    """Maps spectral features, with an even number of frames, to two sets of logits.

    The first is shaped (window, phase, frame). The second has two columns: that there is a heart,
    and that a voice or music interferes with it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.local = nn.Conv1d(len(BINS) + len(IN_BAND), _WIDTH, 4, 2, 1, bias=False)
        self.colour = nn.Conv1d(len(BINS), _WIDTH, 1, bias=False)
        self.activation = nn.Sequential(nn.BatchNorm1d(_WIDTH), nn.ReLU())
        self.temporal = nn.ModuleList(
            nn.Sequential(
                nn.Conv1d(_WIDTH, _WIDTH, 3, 1, dilation, dilation, bias=False),
                nn.BatchNorm1d(_WIDTH),
                nn.ReLU(),
            )
            for dilation in _DILATIONS
        )
        self.phases = nn.ConvTranspose1d(_WIDTH, len(Phase), 2, 2)
        self.verdicts = nn.Sequential(nn.Linear(_WIDTH, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, 2))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        magnitude, tonality = features.transpose(1, 2).split([len(BINS), len(IN_BAND)], dim=1)
        # Each bin is taken against its own mean, and the mean spectrum is given apart.
        spectrum = magnitude.mean(dim=2, keepdim=True) + 0.003
        levels = (magnitude / spectrum + 0.15).log()
        local = self.local(torch.cat([levels, tonality], dim=1))
        hidden = self.activation(local + self.colour(0.3 * spectrum.log()))
        for layer in self.temporal:
            hidden = hidden + layer(hidden)
        return self.phases(hidden), self.verdicts(hidden.mean(dim=2))


def fit_segmenter(data: Path) -> Segmenter:
    torch.manual_seed(0)
    network, source = Segmenter(), ExampleSource(data, np.random.default_rng(0))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, _STEPS, pct_start=0.15)
    for _ in range(_STEPS):
        features, phases, verdicts = map(torch.from_numpy, source.batch(_BATCH))
        phase_logits, verdict_logits = network(features)
        loss = nn.functional.cross_entropy(phase_logits, phases.long(), ignore_index=UNMARKED)
        known = verdicts != UNMARKED
        # The labels are smoothed, because real recordings have noisy stretches and distant voices.
        targets = 0.005 + 0.99 * verdicts[known]
        loss += 2 * nn.functional.binary_cross_entropy_with_logits(verdict_logits[known], targets)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return network.eval()
