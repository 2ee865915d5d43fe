"""The layers, the loss and the optimisation loop that the rhythm networks share."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

Allowed = NDArray[np.bool_]  # The last axis says which classes an example may have.


def convolution(
    inputs: int, outputs: int, width: int, stride: int = 1, dilation: int = 1
) -> nn.Module:
    """One layer along time. It is two-dimensional with a height of one, which runs faster."""
    padding = (0, dilation * (width // 2))
    weights = nn.Conv2d(
        inputs, outputs, (1, width), (1, stride), padding, (1, dilation), bias=False
    )
    return nn.Sequential(weights, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class WindowNetwork(nn.Module):
    """Convolutions, each given as (channels, width, stride), pooled over a window of ECG."""

    def __init__(self, layers: Sequence[tuple[int, int, int]], classes: int) -> None:
        super().__init__()
        channels = [1, *(layer[0] for layer in layers)]
        self.features = nn.Sequential(
            *(convolution(channels[n], *layer) for n, layer in enumerate(layers))
        )
        self.head = nn.Sequential(nn.Dropout(0.1), nn.Linear(2 * channels[-1], classes))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        features = self.features(windows.reshape(-1, 1, 1, int(windows.shape[1])))
        return self.head(torch.cat([features.mean((2, 3)), features.amax((2, 3))], 1))


def optimise(
    module: torch.nn.Module, loss_at: Callable[[int], torch.Tensor], steps: int, decay: float
) -> None:
    """Minimise `loss_at(step)` with AdamW, in one cycle of the learning rate."""
    module.to(memory_format=torch.channels_last)  # pyright: ignore[reportCallIssue]
    optimiser = torch.optim.AdamW(module.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, steps, pct_start=0.15)
    for step in range(steps):
        module.train()
        loss = loss_at(step)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    module.eval()


def allowed_classes(masks: NDArray[np.int64], classes: int) -> Allowed:
    """Unpack labels that have one bit for each class that an example may have."""
    return (masks[..., np.newaxis] >> np.arange(classes)) & 1 == 1


def partial_label_loss(logits: torch.Tensor, allowed: torch.Tensor) -> torch.Tensor:
    """Cross-entropy where a label is a set of classes, any of which is right.

    The labels are smoothed a little, because some reference annotations are wrong.
    """
    log_probabilities = logits.log_softmax(1)
    right = log_probabilities.masked_fill(~allowed, -1e4).logsumexp(1)
    return -(right + 0.005 * log_probabilities.mean(1)).mean()
