"""Reads Excel workbooks through openpyxl. A sheet is copied to text, and read as any table is."""

import csv
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import replace
from datetime import timedelta
from operator import itemgetter
from pathlib import Path
from typing import Any

from ...stream.errors import PrecordiaError
from ..copies import TemporaryCopy
from ..delimited.reader import open_delimited
from ..reader import Reader, library_errors, optional_library
from ..source import MAX_COLUMNS, ReadOptions, Source, check_size

_MAX_SHEETS = 20
_MAX_ROWS = 1 << 20  # This is Excel's own limit.


class ExcelReader(Reader):
    def recognises(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"PK") and path.suffix.lower() in (".xlsx", ".xlsm")

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        """Open the first sheet that holds a waveform, or else the one with the most heartbeats."""
        openpyxl = optional_library("openpyxl", path)
        # openpyxl warns of each feature of a workbook that it leaves out.
        with library_errors(path, "openpyxl"), warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(path) as archive:
                size_bytes = sum(member.file_size for member in archive.infolist())
            check_size(path, size_bytes, self.max_bytes, "unpacked, it")
            with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
                sheets = book.worksheets[:_MAX_SHEETS]
                if len(sheets) == 1:
                    return _as_text(path, sheets[0]).open(open_delimited, options)
                title, copy = _best_sheet(path, sheets, options)
            options.warn(path, f"only its sheet {title!r} is read")
            return copy.open(open_delimited, options)


def _best_sheet(
    path: Path, sheets: Iterable[Any], options: ReadOptions
) -> tuple[str, TemporaryCopy]:
    """Return a sheet's title and text. If none can be read, it is the largest, for its error."""
    tried = []
    for sheet in sheets:
        copy, duration_s = _as_text(path, sheet), 0.0
        # A sheet that goes unused must leave no warning, and use up no part of the mapping.
        trial = replace(options, mapped=set(options.mapped), warnings=[])
        with suppress(PrecordiaError):
            first, *_ = copy.open(open_delimited, trial)
            if first.channels != ("rr",):
                return sheet.title, copy
            duration_s = first.duration_s
        tried.append(((duration_s, copy.path.stat().st_size), sheet.title, copy))
    _, title, copy = max(tried, key=itemgetter(0))
    return title, copy


def _as_text(path: Path, sheet: Any) -> TemporaryCopy:
    copy = TemporaryCopy(path, f"{path.stem}.tsv")
    sheet.reset_dimensions()  # Some programs misstate them.
    with copy.path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter="\t")
        for number, row in enumerate(sheet.iter_rows(values_only=True)):
            if number == _MAX_ROWS:
                break
            writer.writerow(map(_text, row[: MAX_COLUMNS + 1]))
    return copy


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else " ".join(str(cell).split())
