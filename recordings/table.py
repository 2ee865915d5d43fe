"""Reads small tables that people keep by hand or in a spreadsheet, such as training manifests."""

import csv
import io
import math
import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from ..stream.errors import PrecordiaError
from .numerals import is_missing, to_number
from .text import MAX_TEXT_BYTES, read_text

SEPARATORS = "\t;,|"
_MAX_TITLE_ROWS = 50

# Some watches export a whole waveform as one cell.
csv.field_size_limit(max(csv.field_size_limit(), MAX_TEXT_BYTES))


class Row(dict[str, str]):
    """A row's trimmed cells by column name. `line` is where it starts in the file at `path`."""

    def __init__(self, path: Path, line: int, cells: dict[str, str]) -> None:
        super().__init__(cells)
        self.path, self.line = path, line

    def number(self, column: str) -> float | None:
        """Return a cell's number, with a decimal point or comma, or None if it has none."""
        cell = self.get(column_key(column), "")
        if is_missing(cell):
            return None
        value = to_number(cell)
        if value is None or not math.isfinite(value):
            raise PrecordiaError(f"{self.path}, line {self.line}: {column} is {cell!r}, no number")
        return value


def column_key(name: str) -> str:
    """Return the key for a column's name: `Start S` becomes `start_s`."""
    return re.sub(r"\s+", "_", name.strip().lower())


def read_table(path: str | os.PathLike[str], required: Sequence[str] = ()) -> list[Row]:
    """Return the rows below the first line that names all `required` columns."""
    path = Path(path)
    text = read_text(path)
    separator, header_line, names = _find_header(path, text, [*map(column_key, required)])
    for name in names:
        if name and names.count(name) > 1:
            raise PrecordiaError(f"{path}, line {header_line}: two columns are named {name!r}")
    rows = []
    try:
        for line, cells in _records(text, separator):
            if line <= header_line or [*map(column_key, cells)] == names:
                continue
            if any(cells[len(names) :]):
                raise PrecordiaError(
                    f"{path}, line {line}: {len(cells)} cells under {len(names)} column names; "
                    f"put quotes around a value that holds {separator!r}"
                )
            padded = zip(names, cells + [""] * len(names), strict=False)
            rows.append(Row(path, line, {name: cell for name, cell in padded if name}))
    except csv.Error as error:
        raise PrecordiaError(f"{path}, {error}") from None
    return rows


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are neither empty nor comments, each with its line number."""
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if sum(cell.count("\n") for cell in raw) > reader.line_num - line:
                raise csv.Error("a quote is never closed")
            if any(cells) and not cells[0].startswith(("# ", "sep=")):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from None


def _find_header(path: Path, text: str, required: list[str]) -> tuple[str, int, list[str]]:
    candidates = []
    for separator in SEPARATORS:
        try:
            for line, cells in islice(_records(text, separator), _MAX_TITLE_ROWS):
                candidates.append((separator, line, [*map(column_key, cells)]))
        except csv.Error:
            # If this is the right separator, the error is reported when the rows are read.
            continue
    if not candidates:
        raise PrecordiaError(f"{path}: the file is empty")

    def fit(candidate: tuple[str, int, list[str]]) -> tuple[int, bool, int]:
        _, line, names = candidate
        return len(set(required) & set(names)), sum(map(bool, names)) > 1, -line

    separator, line, names = max(candidates, key=fit)
    if absent := [name for name in required if name not in names]:
        found = ", ".join(name[:40] for name in names[:30] if name)
        raise PrecordiaError(f"{path}: no column {absent[0]!r}; line {line} has {found}")
    return separator, line, names
