"""Progress, results and the want of a library, as a terminal shows them."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from rich.console import Console
from rich.progress import track

from ...stream.errors import PrecordiaError
from ...training.tables import headline

_TRAINING_LIBRARIES = ("onnx", "onnxmltools", "skl2onnx", "sklearn", "torch", "xgboost")
_LOG_EVERY_S = 20


def progress(items: Sequence[Any], title: str) -> Iterator[Any]:
    """A bar on a terminal; in a log, a line now and then."""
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
    for summary in scores.values():
        print(*headline(summary), sep="\n")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def require_training_libraries() -> None:
    if absent := [name for name in _TRAINING_LIBRARIES if find_spec(name) is None]:
        raise PrecordiaError(
            f'training needs {", ".join(absent)}: install the extra, with pip install ".[train]"'
        )
