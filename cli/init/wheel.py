"""The installed Precordia as a wheel, for an image build that can fetch it from no registry."""

import hashlib
import io
from base64 import urlsafe_b64encode
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from ... import __version__

PACKAGE = Path(__file__).parents[2]
WHEEL_NAME = f"precordia-{__version__}-py3-none-any.whl"

# Named, because in a clone the package's folder also holds tests, data and environments.
_FILES = ("__init__.py", "__main__.py", "config.toml", "Dockerfile", "py.typed")
_FOLDERS = ("cli", "dashboards", "devices", "models", "monitor", "recordings", "stream", "training")
_INFO = f"precordia-{__version__}.dist-info"
_WHEEL = "Wheel-Version: 1.0\nGenerator: precordia\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def wheel_bytes() -> bytes:
    archive, record = io.BytesIO(), ""
    with ZipFile(archive, "w", ZIP_DEFLATED) as wheel:
        for name, content in _members():
            wheel.writestr(name, content)
            digest = urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
            record += f"{name},sha256={digest},{len(content)}\n"
        wheel.writestr(f"{_INFO}/RECORD", f"{record}{_INFO}/RECORD,,\n")
    return archive.getvalue()


def files_in(folder: Path) -> list[Path]:
    return sorted(p for p in folder.rglob("*") if p.is_file() and p.parent.name != "__pycache__")


def _members() -> Iterator[tuple[str, bytes]]:
    paths = [PACKAGE / name for name in _FILES]
    paths += (path for folder in _FOLDERS for path in files_in(PACKAGE / folder))
    for path in paths:
        yield f"precordia/{path.relative_to(PACKAGE).as_posix()}", path.read_bytes()
    installed = distribution("precordia")
    metadata = [
        "Metadata-Version: 2.1",
        "Name: precordia",
        f"Version: {__version__}",
        *(f"Requires-Dist: {need}" for need in installed.requires or () if "extra ==" not in need),
    ]
    yield f"{_INFO}/METADATA", "\n".join([*metadata, ""]).encode()
    yield f"{_INFO}/entry_points.txt", (installed.read_text("entry_points.txt") or "").encode()
    yield f"{_INFO}/WHEEL", _WHEEL.encode()
