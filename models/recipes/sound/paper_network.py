"""Kucharski 2019's networks, layer for layer."""

from torch import Tensor, nn

from ..recipe import Examples


class _Standardise(nn.Module):
    """Brings the training windows' logarithms to mean 0 and deviation 1."""

    def __init__(self, examples: Examples) -> None:
        super().__init__()
        self._mean = float(examples.features.mean())
        self._deviation = float(examples.features.std()) or 1.0

    def forward(self, features: Tensor) -> Tensor:
        return (features - self._mean) / self._deviation


def spectrogram_cnn(examples: Examples) -> nn.Module:
    return nn.Sequential(
        _Standardise(examples),
        *(nn.Conv2d(1, 16, 7), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Conv2d(16, 32, 5), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Conv2d(32, 32, 3), nn.MaxPool2d(2), nn.ReLU()),
        *(nn.Conv2d(32, 32, 3), nn.ReLU()),
        *(nn.Conv2d(32, 16, 1), nn.ReLU()),
        nn.Flatten(),
        *(nn.Dropout(0.5), nn.Linear(16 * 2 * 14, 32), nn.ReLU()),
        *(nn.Dropout(0.2), nn.Linear(32, examples.class_count)),
    )


def whole_mlp(examples: Examples) -> nn.Module:
    return nn.Sequential(
        _Standardise(examples),
        *(nn.Dropout(0.5), nn.Linear(examples.features.shape[1], 256), nn.Tanh()),
        *(nn.Dropout(0.5), nn.Linear(256, 128), nn.Tanh()),
        *(nn.Dropout(0.5), nn.Linear(128, examples.class_count)),
    )


def beat_mlp(examples: Examples) -> nn.Module:
    return nn.Sequential(
        _Standardise(examples),
        *(nn.Linear(examples.features.shape[1], 512), nn.Tanh()),
        *(nn.Dropout(0.5), nn.Linear(512, examples.class_count)),
    )
