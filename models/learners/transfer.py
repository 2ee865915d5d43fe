"""Transfer learning: new dense layers on a frozen image network from Hugging Face."""

import json
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import torch
from torch import Tensor, nn

from ...stream.errors import PrecordiaError
from ..recipes.recipe import Examples
from .network import FittedNetwork, fit_network, outputs_of
from .papers import yang_head


class _Backbone(nn.Module):
    """Turns grey images from 0 to 1 into a pretrained network's pooled features."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, name: str, side_px: int) -> None:
        from transformers import AutoModel  # slow to import, and the own CNN does without
        from transformers.utils import logging
        from transformers.utils.hub import cached_file

        super().__init__()
        logging.set_verbosity_error()  # it reports the classifier that is left behind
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
def _load(name: str, side_px: int) -> nn.Module:
    try:
        backbone = _Backbone(name, side_px).eval().requires_grad_(False)
        backbone(torch.zeros(1, 1, side_px, side_px))
    except ImportError as error:
        raise PrecordiaError(f"transfer learning needs the train extra: {error}") from None
    except (OSError, ValueError, LookupError, AttributeError, TypeError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise PrecordiaError(f"backbone {name}: not usable as an image network: {cause}") from None
    return backbone


def fit_on_backbone(
    name: str, side_px: int, examples: Examples, seed: int, epochs: int, learning_rate: float
) -> FittedNetwork:
    """The backbone is frozen, so each image goes through it once rather than once an epoch."""
    backbone = _load(name, side_px)
    embedded = replace(examples, features=outputs_of(backbone, examples.features))
    head = fit_network(
        lambda: yang_head(embedded.features.shape[1], examples.class_count),
        embedded,
        seed,
        epochs=epochs,
        learning_rate=learning_rate,
    )
    return FittedNetwork(nn.Sequential(backbone, head.network), examples.features.shape[1:])
