"""Writes a trained arrhythmia network and its card."""

import io
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from ...models.bundle import checksum
from ...recordings.files import write_file
from .datasets import describe_data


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


def write_network(
    folder: Path,
    name: str,
    network: bytes,
    *,
    purpose: str,
    databases: Sequence[str],
    settings: Mapping[str, Any],
    scores: Mapping[str, Any],
    limits: Sequence[str],
) -> None:
    """Write `NAME.onnx` and `NAME.json`. Serving reads `settings`; the rest is for people."""
    card = {
        "purpose": purpose,
        "sha256": checksum(network),
        "settings": dict(settings),
        "data": describe_data(*databases),
        "scores": dict(scores),
        "limits": list(limits),
    }
    write_file(folder / f"{name}.onnx", network)
    write_file(folder / f"{name}.json", json.dumps(card, indent=1).encode() + b"\n")
