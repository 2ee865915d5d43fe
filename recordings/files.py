"""Reading and writing files safely, with errors that a user can act on."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..stream.errors import PrecordiaError


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` if the block ends without an error.

    A crash or a power cut leaves the old file or the new one, but never a part of either.
    Missing folders are created. A disk error raises `OSError`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.parent / f".precordia-{secrets.token_hex(8)}.partial"
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_file(path: Path, content: bytes) -> None:
    """Write a whole file atomically. A disk error raises `PrecordiaError`."""
    with writing(path), atomic_write(path) as file:
        file.write(content)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into a one-line message that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise PrecordiaError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into a one-line message that names the file and the cause."""
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise PrecordiaError(f"{error.filename or path}: {cause}") from None
