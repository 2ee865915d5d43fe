"""Arrays kept on disk under a digest of everything that they were computed from."""

import hashlib
import io
import zipfile
from collections.abc import Callable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recordings.files import write_file

Arrays = dict[str, NDArray[Any]]

_FORMAT_VERSION = 1
_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numpy", "scipy", "PyWavelets", "soxr", "torch", "scikit-learn", "xgboost-cpu")


def digest(*parts: object) -> str:
    summed = hashlib.sha256()
    for part in parts:
        summed.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        summed.update(b"\0")
    return summed.hexdigest()


@cache
def code_digest(*folders: str) -> str:
    """Changes with the source in these folders of the package, and with the numerical libraries."""
    files = sorted(file for folder in folders for file in (_PACKAGE / folder).rglob("*.py"))
    return digest(*(file.read_bytes() for file in files), *map(_installed_version, _LIBRARIES))


def _installed_version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None


class Cache:
    """A folder that may be deleted at any time. Without one, everything is computed afresh."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder

    def get(self, kind: str, key: str, compute: Callable[[], Arrays]) -> Arrays:
        if (arrays := self.find(kind, key)) is None:
            arrays = compute()
            self.keep(kind, key, arrays)
        return arrays

    def find(self, kind: str, key: str) -> Arrays | None:
        if self._folder is None:
            return None
        try:
            with (self._folder / _name(kind, key)).open("rb") as file, np.load(file) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None  # absent or damaged

    def keep(self, kind: str, key: str, arrays: Arrays) -> None:
        if self._folder is not None:
            content = io.BytesIO()
            np.savez(content, allow_pickle=False, **arrays)
            write_file(self._folder / _name(kind, key), content.getvalue())


def _name(kind: str, key: str) -> str:
    return f"{kind}-v{_FORMAT_VERSION}/{key[:32]}.npz"
