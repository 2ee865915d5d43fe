"""Fitting a PyTorch network, and exporting it to ONNX."""

import copy
import io
import warnings
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from ...stream.events import Samples
from ..recipes.recipe import Examples

Augment = Callable[[Tensor], Tensor]

_PREDICTED_AT_ONCE = 64
_LARGE_LAYER_WEIGHTS = 500_000


class FittedNetwork:
    """A trained network whose output is one logit per class."""

    def __init__(self, network: nn.Module, feature_shape: tuple[int, ...]) -> None:
        self.network = network.eval()
        self._with_softmax = nn.Sequential(network, nn.Softmax(dim=1)).eval()
        self._feature_shape = feature_shape

    def predict(self, features: Samples) -> Samples:
        return outputs_of(self._with_softmax, features)

    def export(self) -> bytes:
        file = io.BytesIO()
        with warnings.catch_warnings():
            # The tracing exporter is deprecated, but many times quicker than its successor.
            warnings.simplefilter("ignore")
            torch.onnx.export(
                self._with_softmax,
                (torch.zeros(2, *self._feature_shape),),
                file,  # pyright: ignore[reportArgumentType]
                input_names=["features"],
                output_names=["probabilities"],
                dynamic_axes={"features": {0: "window"}, "probabilities": {0: "window"}},
                opset_version=17,
                do_constant_folding=False,  # it would widen 8-bit weights again
                dynamo=False,
            )
        return file.getvalue()


def fit_network(
    build: Callable[[], nn.Module],
    examples: Examples,
    seed: int,
    *,
    epochs: int,
    learning_rate: float,
    batch_size: int = 32,
    weight_decay: float = 0.0,
    one_cycle: bool = False,
    augment: Augment | None = None,
    validation: Examples | None = None,
) -> FittedNetwork:
    """Minimise cross-entropy with Adam, every class and subject counting alike.

    `augment` alters each batch, drawing from torch's seeded generator. With `validation`, the
    epoch that is most accurate on it is kept. Large dense layers end up rounded to 8 bits.
    """
    torch.manual_seed(seed)
    network = build()
    optimiser = torch.optim.AdamW(
        network.parameters(), learning_rate, weight_decay=weight_decay, fused=True
    )
    features, labels = torch.from_numpy(examples.features), torch.from_numpy(examples.labels)
    weights = torch.from_numpy(examples.weights())
    batches = max(1, round(len(examples) / batch_size))
    schedule = None
    if one_cycle:
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, learning_rate, epochs * batches)
    best_accuracy, best = -1.0, network
    for _ in range(epochs):
        network.train()
        for rows in torch.randperm(len(examples)).tensor_split(batches):
            logits = network(augment(features[rows]) if augment else features[rows])
            losses = nn.functional.cross_entropy(logits, labels[rows], reduction="none")
            (losses * weights[rows]).mean().backward()
            optimiser.step()
            optimiser.zero_grad()
            if schedule:
                schedule.step()
        if validation and (accuracy := _accuracy(network, validation)) >= best_accuracy:
            best_accuracy, best = accuracy, copy.deepcopy(network)
    _round_large_layers(best)
    return FittedNetwork(best, examples.features.shape[1:])


def outputs_of(network: nn.Module, features: Samples) -> Samples:
    with torch.no_grad():
        batches = torch.from_numpy(features).split(_PREDICTED_AT_ONCE)
        return torch.cat([network.eval()(batch) for batch in batches]).numpy()


def _accuracy(network: nn.Module, examples: Examples) -> float:
    right = outputs_of(network, examples.features).argmax(axis=1) == examples.labels
    return float(np.average(right, weights=examples.weights()))


class _RoundedLinear(nn.Module):
    """A dense layer stored as bytes with one scale per unit: a quarter of the size."""

    steps: Tensor
    scale: Tensor

    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        weight = layer.weight.detach()
        self.register_buffer("scale", weight.abs().amax(dim=1, keepdim=True).clamp(1e-12) / 127)
        self.register_buffer("steps", (weight / self.scale).round().to(torch.int8))
        self.bias = layer.bias

    def forward(self, inputs: Tensor) -> Tensor:
        return nn.functional.linear(inputs, self.steps.float() * self.scale, self.bias)


def _round_large_layers(network: nn.Module) -> None:
    """Done before any scoring, so the network that is scored is the one that is exported."""
    for name, child in network.named_children():
        if isinstance(child, nn.Linear) and child.weight.numel() >= _LARGE_LAYER_WEIGHTS:
            setattr(network, name, _RoundedLinear(child))
        else:
            _round_large_layers(child)
