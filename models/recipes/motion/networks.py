"""The motion papers' networks, layer for layer, and a pretrained backbone for transfer learning.

Only training imports this module. Each builder takes the training features, shaped (window, …),
and the number of classes.
"""

import json
from functools import lru_cache
from pathlib import Path

import torch
from torch import Tensor, nn

from ....stream.errors import PrecordiaError, brief
from ....stream.events import Samples


class _Centre(nn.Module):
    """Moves images from 0…1 to -1…1, which the first layer's bias could only learn slowly."""

    def forward(self, images: Tensor) -> Tensor:
        return 2 * images - 1


def elnaggar_cnn(features: Samples, classes: int, filters: int) -> nn.Module:
    convolution = nn.Conv2d(features.shape[1], filters, 5)
    front = nn.Sequential(_Centre(), convolution, nn.ReLU(), nn.Dropout(0.2), nn.MaxPool2d(2))
    dense = (nn.Linear(_flat_size(front, features), 128), nn.ReLU(), nn.Linear(128, 64), nn.ReLU())
    return _with_keras_init(front, nn.Flatten(), *dense, nn.Linear(64, classes))


def yang_cnn(features: Samples, classes: int) -> nn.Module:
    front = nn.Sequential(
        *(nn.Conv2d(1, 5, 3), nn.ReLU(), nn.Conv2d(5, 5, 2), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(5, 5, 3), nn.ReLU(), nn.Conv2d(5, 5, 5), nn.ReLU(), nn.MaxPool2d(5)),
    )
    return _with_keras_init(front, nn.Flatten(), _yang_dense(_flat_size(front, features), classes))


def yang_head(features: Samples, classes: int) -> nn.Module:
    """The dense layers of `yang_cnn` alone, for the features that a backbone gives."""
    return _yang_dense(features.shape[1], classes)


def _yang_dense(inputs: int, classes: int) -> nn.Module:
    hidden = nn.Linear(inputs, 256), nn.ReLU(), nn.Linear(256, 32), nn.ReLU()
    return nn.Sequential(*hidden, nn.Linear(32, classes))


def dehkordi_cnn(features: Samples, classes: int, units: int) -> nn.Module:
    """The paper's 1D layers are written as 2D ones of height 1, which onnxruntime runs faster."""
    width, pair = (1, 10), (1, 2)
    front = nn.Sequential(
        nn.Unflatten(2, (1, features.shape[2])),
        *(nn.Conv2d(1, 32, width), nn.ReLU(), nn.BatchNorm2d(32), nn.MaxPool2d(pair)),
        *(nn.Conv2d(32, 16, width), nn.ReLU(), nn.Dropout(0.2), nn.MaxPool2d(pair)),
        *(nn.Conv2d(16, 16, width), nn.ReLU(), nn.Dropout(0.2), nn.MaxPool2d(pair)),
        nn.Flatten(),
    )
    return _with_keras_init(
        *(front, nn.Linear(_flat_size(front, features), units), nn.ReLU(), nn.Dropout(0.5)),
        *(nn.Linear(units, units), nn.ReLU(), nn.Dropout(0.5), nn.Linear(units, classes)),
    )


def _flat_size(layers: nn.Module, features: Samples) -> int:
    return layers.eval()(torch.zeros(1, *features.shape[1:])).numel()


def _with_keras_init(*layers: nn.Module) -> nn.Module:
    """Initialise as the papers' Keras does. With torch's defaults, narrow ReLU layers often die."""
    network = nn.Sequential(*layers)
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv2d) and layer.bias is not None:
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.bias)
    return network


class _Backbone(nn.Module):
    """Turns grey images from 0 to 1 into a pretrained network's pooled features."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, name: str, side_px: int) -> None:
        # This library is slow to import, and only transfer learning needs it.
        from transformers import AutoModel
        from transformers.utils import logging
        from transformers.utils.hub import cached_file

        super().__init__()
        logging.set_verbosity_error()  # It would warn that the classifier's weights are unused.
        logging.disable_progress_bar()
        self.pretrained = AutoModel.from_pretrained(name, trust_remote_code=False).float()
        scaling = json.loads(Path(str(cached_file(name, "preprocessor_config.json"))).read_bytes())
        self.register_buffer("mean", torch.tensor(scaling["image_mean"]).view(3, 1, 1))
        self.register_buffer("deviation", torch.tensor(scaling["image_std"]).view(3, 1, 1))
        self._side_px = side_px

    def forward(self, images: Tensor) -> Tensor:
        sized = nn.functional.interpolate(images, self._side_px, mode="bilinear")
        return self.pretrained((sized - self.mean) / self.deviation).pooler_output.flatten(1)


@lru_cache(maxsize=1)
def load_backbone(name: str, side_px: int) -> nn.Module:
    """Load a frozen image network by its Hugging Face name or folder."""
    try:
        backbone = _Backbone(name, side_px).eval().requires_grad_(False)
        backbone(torch.zeros(1, 1, side_px, side_px))
    except ImportError as error:
        raise PrecordiaError(f"transfer learning needs the train extra: {error}") from None
    except (OSError, ValueError, LookupError, AttributeError, TypeError, RuntimeError) as error:
        cause = brief(error)
        raise PrecordiaError(f"backbone {name}: not usable as an image network: {cause}") from None
    return backbone
