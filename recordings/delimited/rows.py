"""Reads the numbers in chosen columns, one chunk of the file at a time."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..numerals import are_whole, is_missing, listed_numbers, to_number, to_whole_number
from ..sampling import Table
from ..source import ReadOptions
from .dates import DateTimeParser, is_date_time
from .layout import TextLayout, is_comment, line_chunks, matched_part, split, trimmed

CellParser = Callable[[str], float | None]

_MAX_VALUE = 1e20  # This is larger even than a count of nanoseconds since 1970.
_WORD = re.compile(r"[\s\"']*[^\W\d]\D*")
_STARTS_WITH_A_WORD = re.compile(r"\n\"?[^\W\d]")


@dataclass(frozen=True)
class RowReader:
    """Reads columns of one delimited file, as many times as needed."""

    path: Path
    encoding: str
    layout: TextLayout
    options: ReadOptions

    def read(self, columns: Sequence[int]) -> Iterator[Table]:
        """Yield the columns' values in chunks, leaving out notes, totals and repeated headers."""
        parsers = {column: self._parser(column) for column in columns}
        for first_number, lines in self._sample_lines():
            if row := self.layout.row:
                lines = [matched_part(line, row) for line in lines]
            table = self._parse_regular(lines, columns, parsers)
            if table is None:
                numbered = enumerate(lines, first_number)
                rows = (self._parse_line(n, line, columns, parsers) for n, line in numbered if line)
                table = np.array([row for row in rows if row], float).reshape(-1, len(columns))
            table[np.abs(table) > _MAX_VALUE] = np.nan
            yield table

    def read_lists(self, column: int, time_column: int | None) -> Iterator[Table]:
        """Yield a row of a time and a value for each of the RR intervals in a column's cells.

        The time is NaN for all but the last of a cell.
        """
        parse_time = to_number if time_column is None else self._parser(time_column)
        for _, lines in self._sample_lines():
            rows = []
            for line in lines:
                cells = dict(enumerate(split(line, self.layout.separator)))
                if not is_comment(line) and (values := listed_numbers(cells.get(column, ""))):
                    time = None if time_column is None else parse_time(cells.get(time_column, ""))
                    rows += [(None, value) for value in values[:-1]] + [(time, values[-1])]
            table = np.array(rows, float).reshape(-1, 2)
            yield np.where(np.abs(table) > _MAX_VALUE, np.nan, table)

    def without_warnings(self) -> "RowReader":
        """Return a reader for examining columns that may go unused."""
        return replace(self, options=ReadOptions())

    def _sample_lines(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the lines between preamble and footer in chunks, with each chunk's line number."""
        passed, footer = 0, self.layout.footer
        for chunk in line_chunks(self.path, self.encoding):
            skip = max(0, len(self.layout.preamble) - passed)
            samples = lines = chunk[skip:]
            if footer:
                samples = list(takewhile(lambda line: not footer.match(line), lines))
            yield passed + skip + 1, samples
            if len(samples) < len(lines):
                return
            passed += len(chunk)

    def _parser(self, column: int) -> CellParser:
        if is_date_time(example := self.layout.examples[column]):
            return DateTimeParser(example)
        return to_whole_number if are_whole(self.layout.first_cells(column)) else to_number

    def _parse_regular(
        self, lines: list[str], columns: Sequence[int], parsers: dict[int, CellParser]
    ) -> Table | None:
        """Parse a chunk quickly with numpy, or return None unless every row has every value."""
        separator, text = self.layout.separator, "\n".join(["", *lines])
        if "\n#" in text or (self.layout.starts_with_value and _STARTS_WITH_A_WORD.search(text)):
            return None
        if separator != "," and "," in text:
            lines = text.replace(",", ".").split("\n")
        stamps: dict[int | str, CellParser] = {
            c: reader for c, reader in parsers.items() if isinstance(reader, DateTimeParser)
        }
        try:
            with warnings.catch_warnings(action="ignore"):  # numpy warns about an empty chunk.
                table = np.loadtxt(
                    lines, float, None, separator, stamps, 0, columns, ndmin=2, quotechar='"'
                )
        except ValueError:
            return None
        whole = table[:, [parsers[column] is to_whole_number for column in columns]]
        # A stray quote makes numpy join several lines.
        has_every_line = len(table) == len(lines) - lines.count("")
        return table if has_every_line and not (np.floor(whole) < whole).any() else None

    def _parse_line(
        self, number: int, line: str, columns: Sequence[int], parsers: dict[int, CellParser]
    ) -> list[float | None] | None:
        cells = split(line, self.layout.separator)
        if not cells or is_comment(line) or (self.layout.starts_with_value and _is_word(cells[0])):
            return None
        texts = [cells[column] if column < len(cells) else "" for column in columns]
        values = [
            parsers[c](text) if text else None for c, text in zip(columns, texts, strict=True)
        ]
        if None not in values:
            return values
        lacking = [
            trimmed(text) for text, value in zip(texts, values, strict=True) if value is None
        ]
        unreadable = [text for text in lacking if not is_missing(text)]
        if any(to_number(cell) is not None or is_date_time(cell) for cell in cells if cell):
            for text in unreadable[:1]:
                cause = "cells that are not numbers are left as gaps"
                self.options.warn(self.path, cause, f"line {number}: {text[:40]!r}")
            return values
        is_a_rule = len(cells) > 1 and not line.strip(" -\t;,|")
        return values if any(lacking) and not (unreadable or is_a_rule) else None


def _is_word(cell: str) -> bool:
    return _WORD.fullmatch(cell) is not None and not is_missing(trimmed(cell))
