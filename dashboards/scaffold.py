"""The files that `precordia init` writes: a config, and the Docker Compose stack."""

import os
import secrets
from collections.abc import Callable
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory

from wheel.wheelfile import WheelFile

from .. import __version__

_PACKAGE = Path(__file__).parents[1]
# These are named because, in a clone, the package's folder also holds tests and environments.
_FILES = ("__init__.py", "__main__.py", "plugins.py", "config.toml", "Dockerfile", "py.typed")
_FOLDERS = (
    *("cli", "dashboards", "devices", "models", "monitor"),
    *("notebook", "recordings", "stream", "training"),
)

_STACK = Path("stack")
_SECRETS, _IMAGE = _STACK / "secrets", _STACK / "image"
_PASSWORDS = ("grafana_password", "http_password", "mqtt_password")
_WHEEL_NAME = f"precordia-{__version__}-py3-none-any.whl"


def write_scaffold(folder: Path) -> dict[Path, bool]:
    """Write each file that `folder` lacks. Return every relative path, and whether it is new."""
    folder.mkdir(parents=True, exist_ok=True)
    source = _PACKAGE / "dashboards" / "stack"
    stack = {_STACK / path.relative_to(source): path.read_bytes for path in _files_in(source)}
    # The image can install only one wheel, so one from an earlier version counts as present.
    wheel_name = next((path.name for path in (folder / _IMAGE).glob("*.whl")), _WHEEL_NAME)
    contents = {
        Path("config.toml"): (_PACKAGE / "config.toml").read_bytes,
        Path("compose.yaml"): stack.pop(_STACK / "compose.yaml"),
        **stack,
        **{_SECRETS / name: lambda: secrets.token_hex(16).encode() for name in _PASSWORDS},
        _SECRETS / ".gitignore": lambda: b"*\n",
        _IMAGE / "Dockerfile": (_PACKAGE / "Dockerfile").read_bytes,
        _IMAGE / wheel_name: _installed_package_as_wheel,
    }
    return {path: _write_new(folder, path, content) for path, content in contents.items()}


def _write_new(folder: Path, relative: Path, make_content: Callable[[], bytes]) -> bool:
    """Write a file unless it exists.

    Containers run as other users, so the stack's files are made readable by all, whatever the
    umask. The passwords stay private because only the owner can open their folder.
    """
    path = folder / relative
    if os.path.lexists(path):
        return False
    for parent in reversed(relative.parents[:-1]):
        if not (folder / parent).is_dir():
            (folder / parent).mkdir()
            (folder / parent).chmod(0o700 if parent == _SECRETS else 0o755)
    content = make_content()
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except BaseException:
        path.unlink()  # Otherwise the next run would keep the incomplete file.
        raise
    if relative.is_relative_to(_STACK):
        path.chmod(0o644)
    return True


def _installed_package_as_wheel() -> bytes:
    """Pack the running copy of Precordia, since the image cannot fetch it from a registry."""
    installed = distribution("precordia")
    needs = "".join(
        f"Requires-Dist: {n}\n" for n in installed.requires or () if "extra ==" not in n
    )
    metadata = {
        "METADATA": f"Metadata-Version: 2.1\nName: precordia\nVersion: {__version__}\n{needs}",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": installed.read_text("entry_points.txt") or "",
    }
    paths = [_PACKAGE / name for name in _FILES]
    paths += (path for folder in _FOLDERS for path in _files_in(_PACKAGE / folder))
    with TemporaryDirectory() as scratch:
        with WheelFile(Path(scratch, _WHEEL_NAME), "w") as wheel:
            for path in paths:
                wheel.write(str(path), f"precordia/{path.relative_to(_PACKAGE).as_posix()}")
            for name, text in metadata.items():
                wheel.writestr(f"{wheel.dist_info_path}/{name}", text)
        return Path(scratch, _WHEEL_NAME).read_bytes()


def _files_in(folder: Path) -> list[Path]:
    return sorted(p for p in folder.rglob("*") if p.is_file() and p.parent.name != "__pycache__")
