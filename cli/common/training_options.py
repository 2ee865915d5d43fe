"""The options that `train` and `evaluate` share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ...stream.errors import PrecordiaError

CACHE = Path("precordia-cache")

Manifests = Annotated[list[Path], typer.Argument(metavar="MANIFEST...")]
Label = Annotated[
    list[str],
    typer.Option(metavar="COLUMN", help="The label column. Repeat it if manifests name it apart."),
]
SubjectLabel = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Score people by this column, where a manifest has it."),
]
Negative = Annotated[
    str | None, typer.Option(metavar="CLASS", help="The class without the finding, if not 0.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter; `precordia models` lists them."),
]
SplitName = Annotated[
    Literal["subjects", "leave-one-out", "sites", "segments"],
    typer.Option(help="What a fold leaves out. Segments leak, and are for `evaluate` only."),
]
Folds = Annotated[
    int, typer.Option(min=2, max=1000, help="How many folds of subjects or segments.")
]
ThresholdFolds = Annotated[
    int,
    typer.Option(
        min=0, max=1000, help="Inner folds that choose a fold's threshold; 0 uses training scores."
    ),
]
Specificity = Annotated[
    float | None,
    typer.Option(min=0, max=1, help="Aim the threshold at this, instead of at Youden's index."),
]
WindowsPerSubject = Annotated[
    int, typer.Option(min=1, max=10**6, help="Thin each subject's windows evenly to this many.")
]
Seed = Annotated[
    int, typer.Option(min=0, max=2**31 - 1, help="For folds, weights and augmentation.")
]
CacheFolder = Annotated[Path, typer.Option(help="Keeps features and finished folds.")]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Fit the folds on the Ray cluster at this host:port."),
]


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    parsed = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise PrecordiaError(f"--set {setting}: expected NAME=VALUE")
        parsed[name.strip().lower().replace("-", "_")] = value.strip()
    return parsed
