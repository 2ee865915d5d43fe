"""Arrays kept on disk under a digest of everything that they were computed from."""

import hashlib
import io
import sys
import zipfile
from collections.abc import Callable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.bundle import CARD
from ..recordings.files import write_file

Arrays = dict[str, NDArray[Any]]

_FORMAT_VERSION = 1
_CODE_SUFFIXES = (".py", ".onnx", ".json")
_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numpy", "scipy", "numba", "PyWavelets", "soxr", "onnxruntime", "torch")
_LIBRARIES += ("transformers", "scikit-learn", "xgboost", "xgboost-cpu")

# The folders whose code can change each kind of cached result. File readers are not listed, since
# the samples that they decode are part of the key.
FEATURE_CODE = ("stream", "models", "monitor/analysis", "monitor/alarms", "training")
FITTING_CODE = ("models", "training")


def digest(*parts: object) -> str:
    summed = hashlib.sha256()
    for part in parts:
        summed.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        summed.update(b"\0")
    return summed.hexdigest()


def source_digest(recipe: object) -> str:
    """Digest the file that defines a recipe, since a plug-in's is outside this package."""
    file = getattr(sys.modules[type(recipe).__module__], "__file__", None)
    return digest(Path(file).read_bytes()) if file and Path(file).is_file() else ""


@cache
def code_digest(*folders: str) -> str:
    """Digest the code in these folders of the package, and the numerical libraries' versions.

    The analyzer's own networks count as code, because they decide which beats are used. Screening
    bundles do not, or training a shipped model would empty the cache.
    """
    paths = sorted(path for folder in folders for path in (_PACKAGE / folder).rglob("*"))
    files = [p for p in paths if p.suffix in _CODE_SUFFIXES and not p.with_name(CARD).exists()]
    return digest(*(file.read_bytes() for file in files), *map(_installed_version, _LIBRARIES))


def _installed_version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None


class Cache:
    """A cache in a folder that may be deleted at any time. Without a folder, nothing is kept."""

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
            return None  # The file is absent or damaged, so the arrays are computed again.

    def keep(self, kind: str, key: str, arrays: Arrays) -> None:
        if self._folder is not None:
            content = io.BytesIO()
            np.savez(content, allow_pickle=False, **arrays)
            write_file(self._folder / _name(kind, key), content.getvalue())


def _name(kind: str, key: str) -> str:
    return f"{kind}-v{_FORMAT_VERSION}/{key[:32]}.npz"
