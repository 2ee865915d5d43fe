"""Fitting a PyTorch network, and exporting it to ONNX."""

import copy
import io
import warnings
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import OneCycleLR

from ...models.recipes.recipe import NetworkLearner
from ...stream.events import Samples
from .examples import Examples

_PREDICTED_AT_ONCE = 64
_LARGE_LAYER_WEIGHTS = 500_000
_VALIDATION_FOLDS = 5  # One of this many folds of subjects chooses the best epoch.


@dataclass(frozen=True)
class FittedNetwork:
    """A trained network that returns probabilities, and the shape of one window's features."""

    network: nn.Module
    feature_shape: tuple[int, ...]

    def predict(self, features: Samples) -> Samples:
        return _outputs(self.network, features)

    def export(self) -> bytes:
        file = io.BytesIO()
        # The tracing exporter warns that it is deprecated, but its successor is many times slower.
        with warnings.catch_warnings(action="ignore"):
            torch.onnx.export(
                self.network,
                (torch.zeros(2, *self.feature_shape),),
                file,  # pyright: ignore[reportArgumentType]
                input_names=["features"],
                output_names=["probabilities"],
                dynamic_axes={"features": {0: "window"}, "probabilities": {0: "window"}},
                opset_version=17,
                do_constant_folding=False,  # Folding would turn 8-bit weights into floats again.
                dynamo=False,
            )
        return file.getvalue()


def fit_network(learner: NetworkLearner, examples: Examples, seed: int) -> FittedNetwork:
    """Train the learner's network, with every class and subject counting equally."""
    shape, layers = examples.features.shape[1:], []
    if learner.backbone is not None:
        # The backbone is frozen, so each window passes through it once instead of once an epoch.
        examples = replace(examples, features=_outputs(learner.backbone, examples.features))
        layers.append(learner.backbone)
    layers.append((_train_per_axis if learner.per_axis else _train)(learner, examples, seed))
    return FittedNetwork(nn.Sequential(*layers, nn.Softmax(dim=1)).eval(), shape)


def _train(
    learner: NetworkLearner, examples: Examples, seed: int, validation: Examples | None = None
) -> nn.Module:
    """Return the network after the last epoch, or after the most accurate one on `validation`."""
    torch.manual_seed(seed)
    best = network = learner.build(examples.features, examples.class_count)
    optimiser = torch.optim.AdamW(
        network.parameters(), learner.learning_rate, weight_decay=learner.weight_decay, fused=True
    )
    features, labels = torch.from_numpy(examples.features), torch.from_numpy(examples.labels)
    weights = torch.from_numpy(examples.weights())
    batches = max(1, round(len(examples) / learner.batch_size))
    schedule, best_accuracy = None, -1.0
    if learner.one_cycle:
        schedule = OneCycleLR(optimiser, learner.learning_rate, learner.epochs * batches)
    for _ in range(learner.epochs):
        network.train()
        for rows in torch.randperm(len(examples)).tensor_split(batches):
            logits = network(learner.augment(features[rows]) if learner.augment else features[rows])
            losses = nn.functional.cross_entropy(logits, labels[rows], reduction="none")
            (losses * weights[rows]).mean().backward()
            optimiser.step()
            optimiser.zero_grad()
            if schedule:
                schedule.step()
        if validation:
            right = _outputs(network, validation.features).argmax(axis=1) == validation.labels
            if (accuracy := np.average(right, weights=validation.weights())) >= best_accuracy:
                best_accuracy, best = accuracy, copy.deepcopy(network)
    _quantise_large_layers(best)
    return best


def _train_per_axis(learner: NetworkLearner, examples: Examples, seed: int) -> nn.Module:
    aside = examples.subject_folds(_VALIDATION_FOLDS, seed) == 0
    if len(set(examples.labels[~aside])) < examples.class_count:
        aside[:] = False  # There are too few subjects to set any aside.
    rows = np.split(examples.features, examples.features.shape[1], axis=1)
    axes = (replace(examples, features=row) for row in rows)
    return _MeanOverAxes(_train(learner, a.take(~aside), seed, a.take(aside)) for a in axes)


class _MeanOverAxes(nn.ModuleList):
    """Runs one network on each row of the features. Its logits give their mean probability."""

    def forward(self, features: Tensor) -> Tensor:
        each = [net(features[:, row : row + 1]).softmax(1) for row, net in enumerate(self)]
        return torch.stack(each).mean(dim=0).clamp(min=1e-12).log()


def _outputs(network: nn.Module, features: Samples) -> Samples:
    with torch.no_grad():
        batches = torch.from_numpy(features).split(_PREDICTED_AT_ONCE)
        return torch.cat([network.eval()(batch) for batch in batches]).numpy()


class _QuantisedLinear(nn.Module):
    """A dense layer with 8-bit weights and one scale per unit, which is a quarter of the size."""

    levels: Tensor
    scale: Tensor

    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        weight = layer.weight.detach()
        self.register_buffer("scale", weight.abs().amax(dim=1, keepdim=True).clamp(1e-12) / 127)
        self.register_buffer("levels", (weight / self.scale).round().to(torch.int8))
        self.bias = layer.bias

    def forward(self, inputs: Tensor) -> Tensor:
        return nn.functional.linear(inputs, self.levels.float() * self.scale, self.bias)


def _quantise_large_layers(network: nn.Module) -> None:
    """Quantise before any scoring, so that the network that is scored is the one exported."""
    for name, child in network.named_children():
        if isinstance(child, nn.Linear) and child.weight.numel() >= _LARGE_LAYER_WEIGHTS:
            setattr(network, name, _QuantisedLinear(child))
        else:
            _quantise_large_layers(child)
