"""What `train` and `evaluate` share: their options, their setup and their output."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ...stream.errors import PrecordiaError
from .options import parse_map

if TYPE_CHECKING:
    from ...training.features import TrainingContext

CACHE = Path("precordia-cache")

Manifests = Annotated[list[Path], typer.Argument(metavar="MANIFEST...")]
Label = Annotated[
    list[str],
    typer.Option(metavar="COLUMN", help="The label column. Repeat it if the manifests differ."),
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

_TRAINING_LIBRARIES = ("onnx", "onnxmltools", "skl2onnx", "torch", "xgboost")
_LOG_EVERY_S = 20


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    parsed = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise PrecordiaError(f"--set {setting}: expected NAME=VALUE")
        parsed[name.strip().lower().replace("-", "_")] = value.strip()
    return parsed


@contextmanager
def training_context(
    cache: Path, cluster: str | None, rate_hz: float | None, mapping: list[str] | None
) -> Iterator["TrainingContext"]:
    from ...training.cache import Cache
    from ...training.executor import fold_executor
    from ...training.features import RecordingFiles, TrainingContext

    recordings = RecordingFiles(rate_hz, parse_map(mapping))
    with fold_executor(cluster) as map_folds:
        yield TrainingContext(recordings, Cache(cache), progress, map_folds)


def progress(items: Sequence[Any], title: str) -> Iterator[Any]:
    """Show a progress bar on a terminal, or an occasional line when the output goes to a log."""
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    if console.is_terminal:
        yield from track(items, title, console=console, transient=True)
        return
    logged_s = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() > logged_s + _LOG_EVERY_S:
            logged_s = time.monotonic()
            print(f"{title}: {done} of {len(items)} done", file=sys.stderr)
        yield item


def show_scores(scores: Mapping[str, Any], warnings: Sequence[str]) -> None:
    from ...training.formatting import headline

    for summary in scores.values():
        print(*headline(summary), sep="\n")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def require_training_libraries() -> None:
    if absent := [name for name in _TRAINING_LIBRARIES if find_spec(name) is None]:
        raise PrecordiaError(f"training needs {', '.join(absent)}: pip install 'precordia[train]'")
