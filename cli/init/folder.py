"""Filling a user's folder with a config and the dashboard stack. Nothing is ever overwritten."""

import os
import secrets
from collections.abc import Callable
from pathlib import Path

from .wheel import PACKAGE, WHEEL_NAME, files_in, wheel_bytes

_STACK = Path("stack")
_SECRETS, _IMAGE = _STACK / "secrets", _STACK / "image"
_PASSWORDS = ("grafana_password", "http_password", "mqtt_password")


def fill(folder: Path) -> dict[Path, bool]:
    """Each file, and whether it was written now."""
    folder.mkdir(parents=True, exist_ok=True)
    contents = _contents()
    if older := next((folder / _IMAGE).glob("*.whl"), None):  # the image installs only one
        contents[_IMAGE / older.name] = contents.pop(_IMAGE / WHEEL_NAME)
    return {path: _write_new(folder, path, content) for path, content in contents.items()}


def _contents() -> dict[Path, Callable[[], bytes]]:
    source = PACKAGE / "dashboards" / "stack"
    stack = {_STACK / path.relative_to(source): path.read_bytes for path in files_in(source)}
    return {
        Path("config.toml"): (PACKAGE / "config.toml").read_bytes,
        Path("compose.yaml"): stack.pop(_STACK / "compose.yaml"),
        **stack,
        **{_SECRETS / name: lambda: secrets.token_hex(16).encode() for name in _PASSWORDS},
        _SECRETS / ".gitignore": lambda: b"*\n",
        _IMAGE / "Dockerfile": (PACKAGE / "Dockerfile").read_bytes,
        _IMAGE / WHEEL_NAME: wheel_bytes,
    }


def _write_new(folder: Path, relative: Path, make_content: Callable[[], bytes]) -> bool:
    """Containers run as other users, so all must be able to read the stack's files, whatever the
    umask. The passwords are kept private by their folder, which no container sees."""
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
        path.unlink()  # or the next run would keep half a file
        raise
    if relative.is_relative_to(_STACK):
        path.chmod(0o644)
    return True
