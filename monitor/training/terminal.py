"""Progress, results and the want of a library, as a terminal shows them."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import track

from ...models.training.tables import headline
from ...stream.errors import PrecordiaError

_TRAINING_LIBRARIES = {
    "onnx",
    "onnxmltools",
    "skl2onnx",
    "sklearn",
    "torch",
    "transformers",
    "xgboost",
}


def progress(items: Sequence[Any], title: str) -> Iterator[Any]:
    """A bar on a terminal; in a log, a line for each step of a short loop."""
    console = Console(stderr=True)
    if console.is_terminal:
        yield from track(items, title, console=console, transient=True)
        return
    for done, item in enumerate(items):
        if done % max(1, len(items) // 5) == 0:
            print(f"{title}: {done + 1} of {len(items)}", file=sys.stderr)
        yield item


def show_scores(scores: Mapping[str, Any], warnings: Sequence[str]) -> None:
    for summary in scores.values():
        print(*headline(summary), sep="\n")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


@contextmanager
def training_libraries() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _TRAINING_LIBRARIES:
            raise
        raise PrecordiaError(
            f'training needs {error.name}: install the extra with pip install ".[train]"'
        ) from None
