"""Reading config.toml, and saying in one line what is wrong with it."""

import tomllib
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...devices.settings import Settings
from ...recordings.text import read_text
from ...stream.errors import PrecordiaError
from .tables import Config
from .toml_repair import repair


def load_config(path: Path) -> Config:
    """Read and validate a config file, or raise a `PrecordiaError` that names the key at fault.

    Paths in the file are relative to its folder. Keys may be in any letter case.
    """
    config = read_config(path)
    try:
        config.http.require_login(has_users=config.storage.users_file.exists)
    except ValueError as error:
        raise PrecordiaError(f"{path}: http: {error}") from None
    return config


def read_config(path: Path) -> Config:
    """Like `load_config`, but it allows a server that has no user yet, so that one can be added."""
    if not path.exists():
        raise PrecordiaError(
            f"{path}: no such file; `precordia init` writes a config to start from"
        )
    return validate_tables(parse_tables(read_text(path), path), path)


def parse_tables(text: str, path: Path) -> dict[str, Any]:
    """The tables in the text of the config file at `path`, with their keys in lower case."""
    try:
        return _lower_keys(tomllib.loads(repair(text)))
    except (ValueError, RecursionError) as error:
        raise PrecordiaError(f"{path}: not valid TOML: {error}") from None


def validate_tables(document: dict[str, Any], path: Path) -> Config:
    """The config that these tables make, as the file at `path`."""
    try:
        return Config.model_validate(document, context={"base_dir": path.absolute().parent})
    except ValidationError as error:
        # A misspelt key is reported both as unknown and as missing. Unknown is the useful one.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise PrecordiaError(f"{path}: {_explain(first)}") from None


def _lower_keys(value: Any) -> Any:
    """Put quoted keys and the names of drivers in lower case; `repair` does the bare keys."""
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        name = key.strip().lower()
        if name in table:
            raise ValueError(f"the key {name} is given twice")
        table[name] = (
            item.strip().lower()
            if name == "driver" and isinstance(item, str)
            else _lower_keys(item)
        )
    return table


def _explain(error: ErrorDetails) -> str:
    """Describe a validation error without repeating the value, which may be a secret."""
    location, context = error["loc"], error.get("ctx", {})
    key = _key(location)
    match error["type"]:
        case "extra_forbidden":
            known = set(_known_keys(Settings)) - {location[-1]}
            similar = get_close_matches(str(location[-1]), known, n=1, cutoff=0.65)
            return f"{key}: unknown key" + "".join(f"; did you mean {name}?" for name in similar)
        case "missing":
            return f"{key}: is missing"
        case "union_tag_not_found":
            return f"{key}.driver: is missing"
        case "union_tag_invalid":
            return f"{key}.driver: {context['tag']!r} is none of {context['expected_tags']}"
        case "tuple_type" if location[-1] in ("patients", "devices", "notify"):
            return f"{key}: needs double brackets, as in [[patients]] and [[patients.devices]]"
        case "model_type" | "model_attributes_type":
            return f"{key}: should be a table"
    cause = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return f"{key}: {cause}" if key else cause


def _key(location: tuple[int | str, ...]) -> str:
    """The path of a key, such as `patients[1].devices[2].speed`, counting from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).lstrip(".")


def _known_keys(table: type[Settings]) -> Iterator[str]:
    yield from table.model_fields
    for subclass in table.__subclasses__():
        yield from _known_keys(subclass)
