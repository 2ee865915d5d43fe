"""Reading and writing files safely, with errors that a user can act on."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from ..stream.errors import PrecordiaError


@contextmanager
def atomic_write(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` if the block ends without an error.

    A crash or a power cut leaves the old file or the new one, but never a part of either.
    Missing folders are created. The umask applies to `mode`. A disk error raises `OSError`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.parent / f".precordia-{secrets.token_hex(8)}.partial"
    try:
        with open(temporary, "xb", opener=partial(os.open, mode=mode)) as file:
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


def write_private_file(path: Path, content: bytes) -> None:
    """Like `write_file`, for a file that only the owner of its folder may read."""
    with writing(path):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(path, 0o600) as file:
            give_to_owner_of(path.parent, file)
            file.write(content)


def give_to_owner_of(model: Path, file: BinaryIO) -> None:
    """Give an open file the owner of `model`, where allowed: root may write for a service."""
    if hasattr(os, "fchown"):
        status = model.stat()
        with suppress(PermissionError):
            os.fchown(file.fileno(), status.st_uid, status.st_gid)


def file_signature(path: Path) -> object:
    """A value that changes whenever the file is written, replaced, created or deleted."""
    try:
        status = path.stat()
    except OSError as error:
        return error.errno
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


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
