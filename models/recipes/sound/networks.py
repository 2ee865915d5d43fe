"""The murmur network with its augmentation, and Kucharski 2019's networks, layer for layer.

Only training imports this module. A level is the natural logarithm of a power.
"""

import math

import torch
from torch import Tensor, nn

from ....stream.events import Samples

_WIDTH = 32
_FLOOR = 3.5  # The noise floor lies at this level, 15 dB, below a band's mean amplitude.
_TRAINING_FRAMES = 144


class MurmurNetwork(nn.Module):
    """Maps scalograms of any length, shaped (window, band, frame), to logits."""

    def __init__(self, bands: int, classes: int) -> None:
        super().__init__()
        self.spectral = nn.Sequential(
            *(nn.Conv2d(1, 8, 3, (2, 1), 1, bias=False), nn.BatchNorm2d(8), nn.ReLU()),
            *(nn.Conv2d(8, 16, 3, 2, 1, bias=False), nn.BatchNorm2d(16), nn.ReLU()),
            nn.Flatten(1, 2),
            _temporal_convolution(16 * bands // 4, 1, 1),
        )
        # Together these layers span 1.3 s, a whole cycle, so they can tell systole from diastole.
        dilations = (1, 2, 4, 8)
        self.temporal = nn.ModuleList(_temporal_convolution(_WIDTH, 3, d) for d in dilations)
        # Pooling is by attention, because a mean would dilute a murmur with a slow heart's pauses.
        self.attention = nn.Conv1d(_WIDTH, _WIDTH, 1)
        self.classifier = nn.Sequential(nn.Dropout(0.2), nn.Linear(_WIDTH, classes))

    def forward(self, levels: Tensor) -> Tensor:
        hidden = self.spectral(_normalise_bands(levels).unsqueeze(1))
        for layer in self.temporal:
            hidden = hidden + layer(hidden)
        return self.classifier((hidden * self.attention(hidden).softmax(dim=2)).sum(dim=2))


def _temporal_convolution(inputs: int, size: int, dilation: int) -> nn.Module:
    convolution = nn.Conv1d(inputs, _WIDTH, size, 1, dilation * (size // 2), dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(_WIDTH), nn.ReLU())


def _normalise_bands(levels: Tensor) -> Tensor:
    """Divide each band by its own mean, which cancels the stethoscope's frequency response.

    The floor makes a very quiet stethoscope look like an ordinary one.
    """
    amplitude = (levels / 2).exp()
    floored = ((amplitude / amplitude.mean(dim=2, keepdim=True)) ** 2 + math.exp(-_FLOOR)).log()
    return floored - floored.mean(dim=2, keepdim=True)


def augment_scalograms(interference: Samples, levels: Tensor) -> Tensor:
    """Randomly stretch time, shift frequency, add noise and change the contrast of each window.

    `interference` holds scalograms of voices, music and knocks, which are added to some windows.
    """
    count, bands, frames = levels.shape
    # Time is mostly stretched, because most training recordings are of children's hearts.
    slowing = _uniform(count, math.log(0.8), math.log(1.9)).exp()
    times = torch.arange(_TRAINING_FRAMES) / slowing
    levels = _interpolate(levels, times + _uniform(count, 0, 1) * (frames - 1 - times[..., -1:]), 2)
    levels = _interpolate(levels, torch.arange(bands).unsqueeze(1) + _uniform(count, -1, 1), 1)
    return _with_noise(_with_interference(levels, interference)) * _uniform(count, 0.85, 1.2)


def _with_interference(levels: Tensor, interference: Samples) -> Tensor:
    """Add other sounds, at a level that is set against the bands in which murmurs lie."""
    count, bands, frames = levels.shape
    first = int(torch.randint(interference.shape[2] - frames, ()))
    rows = torch.randint(len(interference), (count,))
    added = torch.from_numpy(interference)[rows, :, first : first + frames]
    own, other = (x[:, bands // 2 :].logsumexp((1, 2), keepdim=True) for x in (levels, added))
    added = added + own - other + _uniform(count, -4, 0)
    return torch.where(_uniform(count, 0, 1) < 0.2, torch.logaddexp(levels, added), levels)


def _with_noise(levels: Tensor) -> Tensor:
    """Add steady noise, and surges like breathing or rubbing, each with a random spectral tilt."""
    count, bands, frames = levels.shape
    tilt = torch.linspace(-1, 1, bands).unsqueeze(1)
    steady = _uniform(count, -4, 0) + _uniform(count, -1.5, 1.5) * tilt
    surges = 2 * nn.functional.interpolate(torch.randn(count, 1, 14), frames, mode="linear")
    surges = surges + _uniform(count, -7, 0) + _uniform(count, 0, 2) * tilt
    fluctuation = torch.randn_like(levels) * (0.55 - 0.15 * tilt)
    noise = levels.mean(dim=2, keepdim=True) + torch.logaddexp(steady, surges) + fluctuation
    return torch.logaddexp(levels, noise)


def _interpolate(levels: Tensor, positions: Tensor, axis: int) -> Tensor:
    """Interpolate linearly along one axis."""
    positions = positions.clamp(0, levels.shape[axis] - 1.001)
    shape = list(levels.shape)
    shape[axis] = positions.shape[axis]
    below = positions.long().expand(shape)
    return torch.lerp(levels.gather(axis, below), levels.gather(axis, below + 1), positions % 1)


def _uniform(count: int, low: float, high: float) -> Tensor:
    return torch.empty(count, 1, 1).uniform_(low, high)


class _Standardise(nn.Module):
    """Scales features by the overall mean and standard deviation of the training windows."""

    def __init__(self, features: Samples) -> None:
        super().__init__()
        self._mean = float(features.mean())
        self._deviation = float(features.std()) or 1.0

    def forward(self, features: Tensor) -> Tensor:
        return (features - self._mean) / self._deviation


def spectrogram_cnn(features: Samples, classes: int) -> nn.Module:
    return nn.Sequential(
        _Standardise(features),
        *(nn.Conv2d(1, 16, 7), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Conv2d(16, 32, 5), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Conv2d(32, 32, 3), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Conv2d(32, 32, 3), nn.ReLU()),
        *(nn.Conv2d(32, 16, 1), nn.ReLU()),
        nn.Flatten(),
        *(nn.Dropout(0.5), nn.Linear(16 * 2 * 14, 32), nn.ReLU()),
        *(nn.Dropout(0.2), nn.Linear(32, classes)),
    )


def whole_mlp(features: Samples, classes: int) -> nn.Module:
    return nn.Sequential(
        _Standardise(features),
        *(nn.Dropout(0.5), nn.Linear(features.shape[1], 256), nn.Tanh()),
        *(nn.Dropout(0.5), nn.Linear(256, 128), nn.Tanh()),
        *(nn.Dropout(0.5), nn.Linear(128, classes)),
    )


def beat_mlp(features: Samples, classes: int) -> nn.Module:
    return nn.Sequential(
        _Standardise(features),
        *(nn.Linear(features.shape[1], 512), nn.Tanh()),
        *(nn.Dropout(0.5), nn.Linear(512, classes)),
    )
