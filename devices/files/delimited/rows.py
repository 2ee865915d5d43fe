"""The numbers in some columns, a piece of the file at a time."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..numerals import is_missing, to_number
from ..source import Request
from .layout import Layout
from .lines import pieces, split, trimmed
from .stamps import StampReader, is_stamp

Table = NDArray[np.float64]  # shaped (row, column), with NaN where a cell has no value
PROBE_ROWS = 16_384
_IMPOSSIBLE = 1e20  # beyond even nanoseconds since 1970


def first_rows(tables: Iterable[Table]) -> Table:
    """The first `PROBE_ROWS`, from which rate and layout are judged."""
    kept = []
    for table in tables:
        kept.append(table)
        if sum(map(len, kept)) >= PROBE_ROWS:
            break
    return np.concatenate(kept)[:PROBE_ROWS]


@dataclass(frozen=True)
class Rows:
    path: Path
    encoding: str
    layout: Layout
    request: Request

    def read(self, columns: Sequence[int]) -> Iterator[Table]:
        """Rows without any of the values, such as notes and repeated headers, are left out."""
        examples = {column: self.layout.examples[column] for column in columns}
        stamps = {c: StampReader(cell) for c, cell in examples.items() if is_stamp(cell)}
        passed = 0
        for lines in pieces(self.path, self.encoding):
            skip = max(0, len(self.layout.preamble) - passed)
            table = self._parse_regular(lines[skip:], columns, stamps)
            if table is None:
                table = self._parse_any(lines[skip:], passed + skip + 1, columns, stamps)
            passed += len(lines)
            table[np.abs(table) > _IMPOSSIBLE] = np.nan
            yield table

    def _parse_regular(
        self, lines: list[str], columns: Sequence[int], stamps: dict[int, StampReader]
    ) -> Table | None:
        """Fast, for a piece in which every row has every value."""
        separator = self.layout.separator
        text = "\n".join(lines)
        if separator != "," and "," in text:
            lines = text.replace(",", ".").split("\n")
        try:
            with warnings.catch_warnings(action="ignore"):  # of an empty piece
                table = np.loadtxt(
                    lines, float, None, separator, stamps, 0, columns, ndmin=2, quotechar='"'
                )
        except ValueError:
            return None
        # A stray quote swallows the lines after it.
        return table if len(table) == len(lines) - lines.count("") else None

    def _parse_any(
        self,
        lines: list[str],
        first_line: int,
        columns: Sequence[int],
        stamps: dict[int, StampReader],
    ) -> Table:
        readers: list[Callable[[str], float | None]] = [stamps.get(c, to_number) for c in columns]
        rows = []
        for number, line in enumerate(lines, first_line):
            cells = split(line, self.layout.separator)
            cells = [cells[column] if column < len(cells) else "" for column in columns]
            values = [read(c) if c else None for read, c in zip(readers, cells, strict=True)]
            if None in values or (stamps and math.isnan(values[0] or 0)):
                values = self._mended(number, line, cells, values)
            if values and not line.startswith("#"):
                rows.append(values)
        return np.array(rows, dtype=np.float64).reshape(-1, len(columns))

    def _mended(
        self, number: int, line: str, cells: list[str], values: list[float | None]
    ) -> list[float | None]:
        """A row that lacks a value: the same if it is a sample, or empty if it is not."""
        known = [value is not None and not math.isnan(value) for value in values]
        texts = [trimmed(cell) for cell, is_known in zip(cells, known, strict=True) if not is_known]
        unreadable = [text for text in texts if not is_missing(text)]
        others = [trimmed(cell) for cell in split(line, self.layout.separator)]
        has_numbers = any(known) or any(to_number(cell) is not None for cell in others if cell)
        is_a_note = (
            bool(others) and not is_missing(others[0]) and not any(map(str.isdigit, others[0]))
        )
        if is_a_note and (unreadable or not any(known)):
            return []
        if unreadable and has_numbers:
            self.request.warn(
                self.path,
                "cells that are not numbers are left as gaps",
                f"line {number}: {unreadable[0][:40]!r}",
            )
        return values if has_numbers or (any(texts) and not unreadable) else []
