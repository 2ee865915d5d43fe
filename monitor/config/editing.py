"""Changing config.toml as the page asks, and keeping its comments.

Each edit takes the file's text and returns the new text.
"""

import os
import re
import stat
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT

from ...recordings.files import atomic_write, give_to_owner_of, writing
from ...recordings.text import read_text
from ...stream.errors import PrecordiaError
from ..names import distinct
from .loading import parse_tables
from .toml_repair import repair

Table = Mapping[str, Any]

# A table's header, with the comments and blank lines that lead up to it.
_HEADER = re.compile(r"""(?:^[ \t]*+(?:#.*)?\n)*+^[ \t]*\[\[?\s*["']?([\w-]+)["']?\s*(.)""", re.M)
_COMMENT = re.compile(r"^[ \t]*#.*", re.M)


def why_read_only(path: Path | None) -> str | None:
    """Why the config file cannot be changed, or None if it can."""
    if path is None:
        return "this monitor was started without a config file"
    file = path.resolve()
    if not file.is_file():
        return f"{path.name} is missing"
    # The system lets root write anything, so the file's own mode is honoured too.
    if not (file.stat().st_mode & 0o222 and os.access(file, os.W_OK)):
        return f"{path.name} is read-only"
    return None if os.access(file.parent, os.W_OK) else f"the folder of {path.name} is read-only"


def editable_text(path: Path) -> str:
    """The file as valid TOML. A title on its first line becomes a comment."""
    text = read_text(path)
    parse_tables(text, path)
    title, repaired = text.partition("\n")[0], repair(text)
    if title.strip() and repaired.startswith("\n"):
        repaired = f"{'' if title.lstrip().startswith('#') else '# '}{title}{repaired}"
    return repaired.rstrip("\n") + "\n"


def save(path: Path, text: str) -> None:
    """Replace the file at once. It keeps its owner, its mode, its line endings and any link."""
    file = path.resolve()
    with writing(path):
        ending = "\r\n" if b"\r\n" in file.read_bytes() else "\n"
        mode = stat.S_IMODE(file.stat().st_mode)
        with atomic_write(file, mode) as new:
            give_to_owner_of(file, new)
            new.write(text.replace("\n", ending).encode())
        file.chmod(mode)


def admit(text: str, patient: Table) -> str:
    if any(header.groups() == ("patients", "]") for header in _HEADER.finditer(text)):
        return f"{text}\n{tomlkit.dumps({'patients': [patient]})}"
    return _edited(text, lambda document: _append(document, "patients", patient))


def discharge(text: str, patient_id: str) -> str:
    return _edit_patient(text, patient_id, lambda patients, index: patients.pop(index))


def set_device(text: str, patient_id: str, name: str | None, device: Table | None) -> str:
    """Replace the device with this name, add one if there is no name, or remove it for None."""

    def change(patients: Any, index: int) -> None:
        devices = patients[index]["devices"]
        names = distinct(str(each["driver"]).strip().lower() for each in devices)
        if name is None:
            return _append(patients[index], "devices", device or {})
        if name not in names:
            raise PrecordiaError(f"{patient_id} has no sensor called {name!r}")
        if device is not None:
            old = devices[names.index(name)]
            return _merge(old, dict.fromkeys(old) | dict(device))
        if len(names) == 1:
            raise PrecordiaError("a patient needs a sensor; swap this one, or discharge them")
        devices.pop(names.index(name))
        return None

    return _edit_patient(text, patient_id, change)


def set_alarms(text: str, patient_id: str | None, changes: Table) -> str:
    """Change a patient's `alarms`, or those of the whole ward. A value of None removes its key."""
    if patient_id is not None:
        return _edit_patient(
            text, patient_id, lambda patients, index: _merge(patients[index], {"alarms": changes})
        )
    spans = _spans(text, "alarms")
    if not spans and "alarms" in tomlkit.parse(text):  # It is written with dots or braces.
        return _edited(text, lambda document: _merge(document, {"alarms": changes}))
    # The ward's tables may lie apart, and are then brought together at the first of them.
    own = "".join(text[span] for span in spans) or "\n[alarms]\n"
    for span in reversed(spans):
        text = text[: span.start] + text[span.stop :]
    start = spans[0].start if spans else len(text)
    own = _edited(own, lambda document: _merge(document["alarms"], changes))
    return text[:start] + own + text[start:]


def _edit_patient(text: str, patient_id: str, change: Callable[[Any, int], object]) -> str:
    """Edit only this patient's lines, because tomlkit would gather all patients in one place."""
    for span in _spans(text, "patients") or [slice(0, len(text))]:
        ids = [str(each.get("id")) for each in tomlkit.parse(text[span]).get("patients", ())]
        if patient_id in ids:
            index = ids.index(patient_id)
            own = _edited(text[span], lambda document, n=index: change(document["patients"], n))
            return text[: span.start] + own + text[span.stop :]
    raise PrecordiaError(f"the saved config has no patient {patient_id!r}")


def _spans(text: str, name: str) -> list[slice]:
    """Where each top-level table of this name lies, together with the tables inside it."""
    headers, spans = list(_HEADER.finditer(text)), list[slice]()
    for header, end in zip(headers, [*(h.start() for h in headers[1:]), len(text)], strict=False):
        if header[1] == name:
            continues = header[2] == "." and spans and spans[-1].stop == header.start()
            spans.append(slice(spans.pop().start if continues else header.start(), end))
    return spans


def _edited(text: str, change: Callable[[Any], object]) -> str:
    """Apply a change to TOML. The comment lines of a table that it removes stay behind."""
    try:
        document = tomlkit.parse(text)
        change(document)
        if document.get("patients") == []:  # tomlkit would write an empty array.
            del document["patients"]
    except (TOMLKitError, LookupError, TypeError, AttributeError):
        raise PrecordiaError("the config's layout is not understood; edit it by hand") from None
    edited = document.as_string()
    kept = set(_COMMENT.findall(edited))
    lost = [f"{comment}\n" for comment in _COMMENT.findall(text) if comment not in kept]
    return (edited.rstrip("\n") + "\n" if edited.strip() else "") + "".join(lost)


def _merge(table: Any, changes: Table) -> None:
    for key, value in changes.items():
        if isinstance(value, Mapping):
            if key not in table:
                table[key] = tomlkit.inline_table()
            _merge(table[key], value)
        elif value is not None:
            table[key] = value
        if key in table and (value is None or table[key] == {}):
            del table[key]


def _append(parent: Any, key: str, table: Table) -> None:
    if key not in parent:
        parent[key] = tomlkit.aot()
    parent[key].append(dict(table) if isinstance(parent[key], AoT) else _inline(table))


def _inline(value: Any) -> Any:
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _inline(item) for key, item in value.items()})
        return table
    return value
