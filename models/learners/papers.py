"""The motion papers' networks, layer for layer."""

import torch
from torch import Tensor, nn


class _Centre(nn.Module):
    """Moves images from 0…1 to -1…1, which the first layer's bias could only learn slowly."""

    def forward(self, images: Tensor) -> Tensor:
        return 2 * images - 1


def _flat_size(layers: nn.Module, shape: tuple[int, ...]) -> int:
    with torch.no_grad():
        return layers.eval()(torch.zeros(1, *shape)).numel()


def elnaggar_cnn(shape: tuple[int, ...], filters: int, classes: int) -> nn.Module:
    front = nn.Sequential(
        _Centre(), nn.Conv2d(shape[0], filters, 5), nn.ReLU(), nn.Dropout(0.2), nn.MaxPool2d(2)
    )
    return nn.Sequential(
        front,
        nn.Flatten(),
        *(nn.Linear(_flat_size(front, shape), 128), nn.ReLU()),
        *(nn.Linear(128, 64), nn.ReLU()),
        nn.Linear(64, classes),
    )
