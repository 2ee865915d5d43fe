"""Names that are safe as one level of an MQTT topic and as a file's name."""

import re
from collections.abc import Iterable

_LONGEST = 64
_RESERVED = "status"  # precordia/status/<monitor>


def checked_topic_level(name: str) -> str:
    """The name itself, or a `ValueError` that says why it will not do."""
    if name.lower() == _RESERVED:
        raise ValueError(f"{name!r} is taken by the topic precordia/{_RESERVED}")
    if len(name) > _LONGEST or not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError(
            f"{name[:80]!r} becomes part of MQTT topics and file names, so it needs 1 to "
            f"{_LONGEST} letters, digits, '_', '-' or '.', and starts with a letter or digit"
        )
    return name


def topic_level(text: str) -> str:
    """A safe name that resembles any text, with room left for `distinct` to number it."""
    name = re.sub(r"[^\w.-]+", "_", text).lstrip(".-")[: _LONGEST - 4]
    return f"{name}_" if name.lower() in ("", _RESERVED) else name


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with each that comes again in any letter case numbered from 2."""
    taken: dict[str, str] = {}
    for stem in names:
        name, copy = stem, 1
        while name.casefold() in taken:
            copy += 1
            name = f"{stem}-{copy}"
        taken[name.casefold()] = name
    return list(taken.values())
