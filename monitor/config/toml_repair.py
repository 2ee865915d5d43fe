"""Mends what editors and habit put into a TOML file, where only one meaning is possible."""

import re

_ASSIGNMENT = re.compile(r"\s*([\w.-]+)\s*=\s*(.*)")
_WINDOWS_PATH = re.compile(r'"((?:[A-Za-z]:|\.\.?)\\[^\\"\'][^"\']*)"')
_CURLY_QUOTED = re.compile(r"[“”„‘’«](.*)[“”‘’»]")
# Not with three digits after the comma, which may be thousands.
_DECIMAL_COMMA = re.compile(r"([+-]?\d+),(\d\d?|\d{4,})(?=\s*(#|$))")
_BOOLEAN = re.compile(r"(true|false)\b", re.IGNORECASE)


def mend(text: str) -> str:
    """Line numbers are kept, so that an error in what is left still points to the right place."""
    lines = [_mend_line(line) for line in text.split("\n")]
    if _is_title(lines[0]):
        lines[0] = ""
    return "\n".join(lines)


def _mend_line(line: str) -> str:
    assignment = _ASSIGNMENT.fullmatch(line)
    if assignment is None:
        return line.strip()
    key, value = assignment[1], assignment[2].rstrip()
    if quoted := _CURLY_QUOTED.match(value):
        value = f'"{quoted[1]}"{value[quoted.end() :]}'
    if path := _WINDOWS_PATH.match(value):  # `\r` in `C:\records` is not meant as an escape
        value = f"'{path[1]}'{value[path.end() :]}"
    elif number := _DECIMAL_COMMA.match(value):
        value = f"{number[1]}.{number[2]}{value[number.end() :]}"
    elif boolean := _BOOLEAN.match(value):
        value = boolean[1].lower() + value[boolean.end() :]
    return f"{key} = {value}"


def _is_title(line: str) -> bool:
    """Words alone: nothing that could be a mistyped setting or table."""
    return not re.search(r"[=\[\]\"']", line)
