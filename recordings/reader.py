"""The base class of every file format's reader."""

import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import ClassVar

from ..plugins import one_line
from ..stream.errors import PrecordiaError
from .arrays import Signal, array_sources
from .source import ReadOptions, Source, check_size


class Reader:
    """Reads one file format. Subclass it to add a format of your own.

    Say which files are yours with `suffixes` or `magic`, and return their signals from `read`.
    Channels, units, `--map` and `--rate` then work as for any other file. Register the class in
    the entry-point group `precordia.readers`. It is made with no arguments.

    Attributes:
        suffixes: The endings of the format's file names, in lower case.
        magic: The bytes with which its files can begin.
        max_bytes: A larger file is refused before `read` is called.

    Example:
        >>> import numpy as np
        >>> class NpzReader(Reader):
        ...     suffixes = (".npz",)
        ...
        ...     def read(self, path):
        ...         with np.load(path) as file:
        ...             return [Signal("ECG", file["ecg"], float(file["rate_hz"]), "mV")]
    """

    suffixes: ClassVar[tuple[str, ...]] = ()
    magic: ClassVar[tuple[bytes, ...]] = ()
    max_bytes: ClassVar[int] = 256 << 20

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether a file is in this format, given its first 256 bytes."""
        return head.startswith(self.magic) or path.name.lower().endswith(self.suffixes)

    def read(self, path: Path) -> Iterable[Signal]:
        """Return all the signals in a file.

        Raises:
            PrecordiaError: The file is damaged. Its message is shown as it is. Any other exception
                is shown as one line that names the reader.
        """
        raise NotImplementedError("it has no read()")

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        """Open a file. The built-in readers that read in pieces replace this method."""
        check_size(path, path.stat().st_size, self.max_bytes)
        with library_errors(path, type(self).__name__):
            signals = list(self.read(path))
            if not all(isinstance(signal, Signal) for signal in signals):
                raise TypeError("read() must return Signal objects")
            return array_sources(path, signals, options)


@contextmanager
def library_errors(path: Path, reader: str) -> Iterator[None]:
    """Turn any exception into one line, since no library has a single type for a damaged file."""
    try:
        yield
    except PrecordiaError:
        raise
    except Exception as error:
        raise PrecordiaError(f"{path}: {reader} cannot read it ({one_line(error)})") from error


def optional_library(name: str, path: Path) -> ModuleType:
    """Import a library of the `formats` extra, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise PrecordiaError(
            f"{path}: reading it needs {name}: pip install 'precordia[formats]'"
        ) from None
