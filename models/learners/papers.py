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
    dense = (nn.Linear(_flat_size(front, shape), 128), nn.ReLU(), nn.Linear(128, 64), nn.ReLU())
    return _as_keras(nn.Sequential(front, nn.Flatten(), *dense, nn.Linear(64, classes)))


def yang_cnn(shape: tuple[int, ...], classes: int) -> nn.Module:
    front = nn.Sequential(
        *(nn.Conv2d(shape[0], 5, 3), nn.ReLU(), nn.Conv2d(5, 5, 2), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(5, 5, 3), nn.ReLU(), nn.Conv2d(5, 5, 5), nn.ReLU(), nn.MaxPool2d(5)),
    )
    return _as_keras(
        nn.Sequential(front, nn.Flatten(), yang_head(_flat_size(front, shape), classes))
    )


def yang_head(inputs: int, classes: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 256), nn.ReLU(), nn.Linear(256, 32), nn.ReLU(), nn.Linear(32, classes)
    )


def dehkordi_cnn(shape: tuple[int, ...], units: int, classes: int) -> nn.Module:
    """Its 1D layers are written as 2D ones of height 1, which onnxruntime runs faster."""
    width, pair = (1, 10), (1, 2)
    front = nn.Sequential(
        nn.Unflatten(2, (1, shape[1])),
        *(nn.Conv2d(shape[0], 32, width), nn.ReLU(), nn.BatchNorm2d(32), nn.MaxPool2d(pair)),
        *(nn.Conv2d(32, 16, width), nn.ReLU(), nn.Dropout(0.2), nn.MaxPool2d(pair)),
        *(nn.Conv2d(16, 16, width), nn.ReLU(), nn.Dropout(0.2), nn.MaxPool2d(pair)),
    )
    return _as_keras(
        nn.Sequential(
            front,
            nn.Flatten(),
            *(nn.Linear(_flat_size(front, shape), units), nn.ReLU(), nn.Dropout(0.5)),
            *(nn.Linear(units, units), nn.ReLU(), nn.Dropout(0.5)),
            nn.Linear(units, classes),
        )
    )


class FusedAxes(nn.Module):
    """One network for each row of the features, with their probabilities averaged."""

    def __init__(self, networks: list[nn.Module]) -> None:
        super().__init__()
        self.networks = nn.ModuleList(networks)

    def forward(self, features: Tensor) -> Tensor:
        each = [net(features[:, row : row + 1]).softmax(1) for row, net in enumerate(self.networks)]
        return torch.stack(each).mean(dim=0).clamp(min=1e-12).log()


def _as_keras(network: nn.Module) -> nn.Module:
    """Start from the papers' library's weights. With torch's, narrow layers often begin dead."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv2d) and layer.bias is not None:
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.bias)
    return network
