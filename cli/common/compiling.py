"""Tells the user why the first start is slow."""

import sys

from numba.core import event

_NOTICE = "Compiling the signal processing. This takes about a minute, the first time only."


class _Notice(event.Listener):
    def __init__(self) -> None:
        self._is_printed = False

    def on_start(self, event: event.Event) -> None:
        if not self._is_printed:
            self._is_printed = True
            print(_NOTICE, file=sys.stderr)

    def on_end(self, event: event.Event) -> None:
        pass


def announce_compiling() -> None:
    """Print a notice when Numba first compiles a kernel, but not when it loads a cached one."""
    event.register("numba:compile", _Notice())
