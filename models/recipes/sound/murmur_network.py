"""The murmur network, and the variety that it is trained on. Levels are natural logs of power."""

import math

import torch
from torch import Tensor, nn

_WIDTH = 32
_FLOOR = 2.5  # 11 dB below a band's mean amplitude
_TRAINING_FRAMES = 144


class MurmurNetwork(nn.Module):
    """Scalograms of any length, shaped (window, band, frame), to logits."""

    def __init__(self, bands: int, classes: int) -> None:
        super().__init__()
        self.shapes = nn.Sequential(
            *(nn.Conv2d(1, 8, 3, (2, 1), 1, bias=False), nn.BatchNorm2d(8), nn.ReLU()),
            *(nn.Conv2d(8, 16, 3, 2, 1, bias=False), nn.BatchNorm2d(16), nn.ReLU()),
            nn.Flatten(1, 2),
            _over_time(16 * bands // 4, 1, 1),
        )
        # Together they see 1.3 s: a whole cycle, to tell systole from diastole.
        self.rhythm = nn.ModuleList(_over_time(_WIDTH, 3, dilation) for dilation in (1, 2, 4, 8))
        # Pooling by attention, since a mean would let a slow heart's long pauses dilute a murmur.
        self.attention = nn.Conv1d(_WIDTH, _WIDTH, 1)
        self.verdict = nn.Sequential(nn.Dropout(0.2), nn.Linear(_WIDTH, classes))

    def forward(self, levels: Tensor) -> Tensor:
        hidden = self.shapes(_levelled(levels).unsqueeze(1))
        for layer in self.rhythm:
            hidden = hidden + layer(hidden)
        return self.verdict((hidden * self.attention(hidden).softmax(dim=2)).sum(dim=2))


def _over_time(inputs: int, size: int, dilation: int) -> nn.Module:
    convolution = nn.Conv1d(inputs, _WIDTH, size, 1, dilation * (size // 2), dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(_WIDTH), nn.ReLU())


def _levelled(levels: Tensor) -> Tensor:
    """Each band against its own mean, which cancels the stethoscope's frequency response.

    The floor makes a very quiet stethoscope look like an ordinary one.
    """
    amplitude = (levels / 2).exp()
    floored = ((amplitude / amplitude.mean(dim=2, keepdim=True)) ** 2 + math.exp(-_FLOOR)).log()
    return floored - floored.mean(dim=2, keepdim=True)


def vary(levels: Tensor) -> Tensor:
    """The same findings in other hearts, rooms and stethoscopes."""
    count, bands, frames = levels.shape
    # Mostly slower: the training hearts are children's.
    slowing = _uniform(count, math.log(0.8), math.log(2.1)).exp()
    times = torch.arange(_TRAINING_FRAMES) / slowing
    levels = _sampled(levels, times + _uniform(count, 0, 1) * (frames - 1 - times[..., -1:]), 2)
    levels = _sampled(levels, torch.arange(bands).unsqueeze(1) + _uniform(count, -1, 1), 1)
    return _with_noise(levels) * _uniform(count, 0.85, 1.2)


def _with_noise(levels: Tensor) -> Tensor:
    """Add a steady hiss, and swells like breathing or rubbing, each of a random colour."""
    count, bands, frames = levels.shape
    treble = torch.linspace(-1, 1, bands).unsqueeze(1)
    hiss = _uniform(count, -4, 0) + _uniform(count, -1.5, 1.5) * treble
    swells = 2 * nn.functional.interpolate(torch.randn(count, 1, 14), frames, mode="linear")
    swells = swells + _uniform(count, -7, 0) + _uniform(count, 0, 2) * treble
    grain = torch.randn_like(levels) * (0.55 - 0.15 * treble)
    noise = levels.mean(dim=2, keepdim=True) + torch.logaddexp(hiss, swells) + grain
    return torch.logaddexp(levels, noise)


def _sampled(levels: Tensor, positions: Tensor, axis: int) -> Tensor:
    """Linear interpolation along one axis."""
    positions = positions.clamp(0, levels.shape[axis] - 1.001)
    shape = list(levels.shape)
    shape[axis] = positions.shape[axis]
    below = positions.long().expand(shape)
    return torch.lerp(levels.gather(axis, below), levels.gather(axis, below + 1), positions % 1)


def _uniform(count: int, low: float, high: float) -> Tensor:
    return torch.empty(count, 1, 1).uniform_(low, high)
