"""What several commands print alike."""

import sys
from collections.abc import Iterable


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each on a line of standard error, so that piped output stays clean."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
