"""Writes one of the analyzer's own networks and its card."""

import io
import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from ...models.bundle import checksum
from ...models.rhythm.networks import Network
from ...recordings.files import write_file

Scores = dict[str, Any]


@dataclass(frozen=True)
class NetworkCard:
    """What a card says apart from the scores. Serving reads `settings`; the rest is for people."""

    name: str
    purpose: str
    settings: Mapping[str, Any]
    data: Sequence[Mapping[str, str]]
    limits: Sequence[str]


def to_onnx(
    module: torch.nn.Module, examples: Mapping[str, torch.Tensor], outputs: Sequence[str]
) -> bytes:
    """Export a module, given an example of each input. The first axis of all is the batch."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but many times quicker than its successor.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module.eval(),
            tuple(examples.values()),
            file,  # pyright: ignore[reportArgumentType]
            input_names=list(examples),
            output_names=list(outputs),
            dynamic_axes={name: {0: "batch"} for name in (*examples, *outputs)},
            opset_version=17,
            dynamo=False,
        )
    return file.getvalue()


def write_network(folder: Path, card: NetworkCard, network: bytes, scores: Scores) -> None:
    """Write `NAME.onnx` and `NAME.json`."""
    fields = {
        "purpose": card.purpose,
        "sha256": checksum(network),
        "settings": card.settings,
        "data": card.data,
        "scores": scores,
        "limits": card.limits,
    }
    write_file(folder / f"{card.name}.onnx", network)
    write_file(folder / f"{card.name}.json", json.dumps(fields, indent=1).encode() + b"\n")


def write_and_score(
    folder: Path, card: NetworkCard, network: bytes, score: Callable[[Network], Scores]
) -> Scores:
    """Write a network, score it as the monitor would load it, and add the scores to its card."""
    write_network(folder, card, network, {})
    scores = score(Network(card.name, folder))
    write_network(folder, card, network, scores)
    return scores
