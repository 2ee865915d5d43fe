"""Telling a person at a terminal why the first start is slow."""

import sys

from numba.core import event

_NOTICE = "Compiling the signal processing. This takes about a minute, the first time only."


class _Notice(event.Listener):
    def __init__(self) -> None:
        self._is_given = False

    def on_start(self, event: event.Event) -> None:
        if not self._is_given:
            self._is_given = True
            print(_NOTICE, file=sys.stderr)

    def on_end(self, event: event.Event) -> None:
        pass


def announce_compiling() -> None:
    """Say so when the first kernel is compiled. Loading one from the cache says nothing."""
    event.register("numba:compile", _Notice())
