"""Splits a text file into lines and cells, and finds its separator, header and first samples."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ...stream.errors import PrecordiaError
from .. import units
from ..channels import Column
from ..column_names import recognise, split_unit
from ..files import reading
from ..numerals import is_missing, to_number
from ..source import check_column_count
from ..table import SEPARATORS
from ..text import without_padding
from .dates import is_date_time

HEAD_LINES = 2000
NO_SEPARATOR = "\x1f"
_SAMPLE_LINES = 40
_EXAMPLE_ROWS = 200
_MAX_CELL_CHARACTERS = 120  # Only this much of a cell is examined.

MAX_LINE_CHARACTERS = 65_536
_CHUNK_CHARACTERS = 1 << 19


@dataclass(frozen=True)
class TextLayout:
    """The structure of a delimited file, as found from its first lines."""

    separator: str | None
    columns: list[Column]
    preamble: list[str]  # These are all the lines before the samples.
    examples: list[str]  # Each column has one example of a value, or an empty string.
    first_rows: list[list[str]]
    row: re.Pattern[str] | None = None  # If given, only its groups are read from each line.
    footer: re.Pattern[str] | None = None  # If given, the samples end at the first such line.

    @cached_property
    def starts_with_value(self) -> bool:
        """Whether rows begin with a value, so that one which begins with a word is no sample."""
        rows = [row for row in self.first_rows[:_EXAMPLE_ROWS] if row]
        return 2 * sum(_has_value(row, 0) for row in rows) >= len(rows)

    def first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self.first_rows if column < len(row)]


class _SeparatorScore(NamedTuple):
    """How well a separator fits some lines. The most important test comes first."""

    yields_values: bool
    leaves_no_separator: bool
    is_unambiguous: bool  # Unlike a comma or a space, it is never part of a number.
    values_per_row: int


def find_layout(path: Path, head: list[str]) -> TextLayout:
    """Infer a layout from a file's first lines. Those in the middle are taken to be samples."""
    filled = [line for line in head if re.search(r"(?i)\d|nan", line) and not is_comment(line)]
    sample = [_without_notes(line) for line in filled[len(filled) // 2 :][:_SAMPLE_LINES]]
    separator = max((*SEPARATORS, NO_SEPARATOR, None), key=lambda s: _separator_score(sample, s))
    if not _separator_score(sample, separator).yields_values:
        raise PrecordiaError(f"{path}: it has no rows of numbers, and is in no other known format")
    if separator == "," and _is_one_column_of_decimals(head, sample):
        separator = NO_SEPARATOR
    rows = [_cells(line, separator) for line in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    check_column_count(path, width)
    valued = [i for i in range(width) if 2 * sum(_has_value(row, i) for row in rows) > len(rows)]
    first = _first_row(head, separator, valued)
    names, stated_units, first = _header(head, first, separator, width, valued)
    check_column_count(path, len(names))
    if names and any(i >= len(names) for i in valued):
        raise PrecordiaError(
            f"{path}, line {first + 1}: {width} cells under {len(names)} column names; "
            "if commas are both separator and decimal mark, save it with semicolons"
        )
    rows = [_cells(line, separator) for line in head[first:] if not is_comment(line)]
    columns = [*map(_column, names, stated_units + [""] * len(names))]
    columns = columns or [Column("")] * _full_width(rows, width)
    check_column_count(path, len(columns))
    examples = [_example(rows, index) for index in range(len(columns))]
    return TextLayout(separator, columns, head[:first], examples, rows)


def _full_width(rows: list[list[str]], usual_width: int) -> int:
    """Count the columns, of which the last may be a slower signal that fills only some rows."""
    widths = Counter(len(row) for row in rows if len(row) > usual_width and _is_value(row[-1]))
    return max((width for width, count in widths.items() if count > 2), default=usual_width)


def _without_notes(line: str) -> str:
    """Replace quoted text, so that the separators and numbers inside it are not counted."""

    def replacement(quoted: re.Match[str]) -> str:
        return "note" if quoted[1] and not _is_value(quoted[1]) else quoted[0]

    return re.sub(r'"([^"]*)"', replacement, line)


def _cells(line: str, separator: str | None) -> list[str]:
    """Return a line's trimmed cells, without any empty ones at the end."""
    cells = [trimmed(cell)[:_MAX_CELL_CHARACTERS] for cell in split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    return to_number(cell) is not None or is_date_time(cell)


def _has_value(cells: list[str], index: int) -> bool:
    return index < len(cells) and _is_value(cells[index])


def _separator_score(sample: list[str], separator: str | None) -> _SeparatorScore:
    rows = [_cells(line, separator)[:64] for line in sample]
    counts = sorted(sum(map(_is_value, cells)) for cells in rows)
    usual = counts[len(counts) // 2] if counts else 0
    has_others = 2 * sum(any(re.search("[\t;|]", cell) for cell in row) for row in rows) > len(rows)
    splits_most = 2 * sum(len(split(line, separator)) > 1 for line in sample) > len(sample)
    is_unambiguous = splits_most and separator in ("\t", ";", "|")
    return _SeparatorScore(usual > 0, not has_others, is_unambiguous, usual)


def _is_one_column_of_decimals(head: list[str], sample: list[str]) -> bool:
    """Decide whether lines such as `0,512` hold one number with a decimal comma, or two numbers."""
    if not all(re.fullmatch(r"\s*[-+−]?\d+(,\d+([eE][+-]?\d+)?)?\s*", line) for line in sample):
        return False
    above = [line for line in head if re.search(r"[^\W\deE]", line)][-1:]
    if above and len(_cells(above[0], ",")) == 1 and recognise(_column(above[0], "").name):
        return True
    firsts = [to_number(line.partition(",")[0]) or 0 for line in sample]
    counts_up = len(set(firsts)) == len(firsts) and firsts == sorted(firsts)
    fractions = any(re.search(r"^\s*[-−]0,|,0\d", line) for line in head)
    return fractions or not (counts_up or (above and "," in above[0]))


def _is_row(cells: list[str], valued: list[int]) -> bool:
    wanted = [cells[index] for index in valued if index < len(cells)] if valued else cells
    fits = all(_is_value(cell) or is_missing(cell) for cell in wanted)
    return fits and any(map(_is_value, wanted))


def _first_row(head: list[str], separator: str | None, valued: list[int]) -> int:
    """Return the index of the line that starts the first three consecutive rows of samples."""
    run: list[int] = []
    for number, line in enumerate(head):
        cells = _cells(line, separator)
        if _is_row(cells, valued) and (run or 2 * len(cells) > len(valued)):
            run.append(number)
        elif not all(map(is_missing, cells)) and not is_comment(line):
            run = []
        if len(run) == 3:
            break
    return run[0] if run else 0


def _header(
    head: list[str], first: int, separator: str | None, width: int, valued: list[int]
) -> tuple[list[str], list[str], int]:
    """Return the column names, any row of units below them, and the first line of samples."""
    above = []
    for number, line in reversed(list(enumerate(head[:first]))):
        text = line.lstrip("#% ")
        if separator is None:
            text = re.sub(r" (?=[\[(])", "", " ".join(text.split()))
        cells = _cells(text, separator)
        values = sum(_has_value(cells, index) for index in valued)
        is_data = 2 * values >= max(1, len(valued)) or all(map(is_missing, cells))
        if not is_data and len(cells) >= min(2, width) and not text.startswith(("{", "sep=")):
            above.append((number, cells))
    stated_units: list[str] = []
    if len(above) > 1 and _is_units_row(above[0][1]):
        first, stated_units = above[0][0] + 1, [cell.strip("[]()") for cell in above.pop(0)[1]]
    for number, cells in above[:3]:
        if any(recognise(_column(cell, "").name) for cell in cells) and not _has_value(cells, -1):
            return cells, stated_units, first if stated_units else number + 1
    if above and len(above[0][1]) >= width and not any(map(_is_value, above[0][1])):
        return above[0][1], stated_units, first if stated_units else above[0][0] + 1
    return [], [], first


def _is_units_row(cells: list[str]) -> bool:
    bare = [cell.strip("[]()") for cell in cells]
    return any(units.is_unit(cell) or cell == "-" for cell in bare) and not any(
        map(recognise, bare)
    )


def _column(heading: str, unit: str) -> Column:
    name, own_unit = split_unit(heading)
    return Column(name, own_unit or unit)


def _example(rows: list[list[str]], column: int) -> str:
    return next((row[column] for row in rows[:_EXAMPLE_ROWS] if _has_value(row, column)), "")


def matched_part(line: str, row: re.Pattern[str]) -> str:
    return ".".join(filter(None, found.groups())) if (found := row.match(line)) else ""


def line_chunks(path: Path, encoding: str) -> Iterator[list[str]]:
    with reading(path), path.open(encoding=encoding, errors="replace") as file:
        unfinished = ""
        while text := file.read(_CHUNK_CHARACTERS):
            lines = (unfinished + without_padding(text)).split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARACTERS:
                raise PrecordiaError(
                    f"{path}: a line passes the limit of {MAX_LINE_CHARACTERS:,} characters; "
                    "each sample needs a row of its own"
                )
            unfinished = lines.pop()
            yield lines
        yield [unfinished]


def split(line: str, separator: str | None) -> list[str]:
    """Split a line into cells. A separator of None means any run of white space."""
    if separator is None:
        return re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def is_comment(line: str) -> bool:
    # A spreadsheet error such as #DIV/0! is a cell, not a comment.
    return line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def trimmed(cell: str) -> str:
    return cell.strip().strip("'\"").strip()
