"""A text file of any length, as pieces of whole lines."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from ...stream.errors import PrecordiaError
from ..files import reading
from ..text import without_marks

MAX_LINE_CHARACTERS = 65_536
_PIECE_CHARACTERS = 1 << 19


def pieces(path: Path, encoding: str) -> Iterator[list[str]]:
    with reading(path), path.open(encoding=encoding, errors="replace") as file:
        unfinished = ""
        while text := file.read(_PIECE_CHARACTERS):
            lines = (unfinished + without_marks(text)).split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARACTERS:
                raise PrecordiaError(
                    f"{path}: a line passes the limit of {MAX_LINE_CHARACTERS:,} characters; "
                    "each sample needs a row of its own"
                )
            unfinished = lines.pop()
            yield lines
        yield [unfinished]


def split(line: str, separator: str | None) -> list[str]:
    """A line's cells. The separator None stands for any run of white space."""
    if separator is None:
        return re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def is_comment(line: str) -> bool:
    return line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)  # as in #DIV/0!


def trimmed(cell: str) -> str:
    return cell.strip().strip("'\"").strip()
