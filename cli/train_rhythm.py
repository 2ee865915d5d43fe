"""`precordia train-rhythm`."""

import json
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from ..stream.errors import PrecordiaError
from .common import training as shared

# Each names a module of training.rhythm, whose `train(databases, out)` returns its test scores.
NETWORKS = ("beats", "ventricular", "atrial", "delineation")


def train_rhythm(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="Holds a folder of WFDB records per database.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the networks and their cards.")],
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help=f"One of: {', '.join(NETWORKS)}.")
    ] = None,
    cache: shared.CacheFolder = shared.CACHE,
) -> None:
    """Train the arrhythmia networks on public ECG databases, and score them on held-out people."""
    from ..models.bundle import check_writable

    if unknown := [name for name in only or () if name not in NETWORKS]:
        raise PrecordiaError(f"--only {unknown[0]}: choose from {', '.join(NETWORKS)}")
    if not data.is_dir():
        raise PrecordiaError(f"{data}: not a folder")
    check_writable(out)
    shared.require_training_libraries()
    import torch

    from ..training.rhythm.datasets import Databases

    torch.set_num_threads(1)  # The networks are too small to gain from more.
    torch.set_flush_denormal(True)  # Decayed weights would otherwise slow the arithmetic.
    try:
        for name in only or NETWORKS:
            trainer = import_module(f"..training.rhythm.{name}", __package__)
            scores = trainer.train(Databases(data, cache), out)
            print(f"{name}: written to {out}, with these scores\n{json.dumps(scores, indent=1)}")
    finally:
        torch.set_flush_denormal(False)
