"""Reads Excel workbooks through openpyxl. A sheet is copied to text, and read as any table is."""

import csv
import warnings
import zipfile
from contextlib import closing
from datetime import timedelta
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
        """Open the first sheet that holds a heart signal."""
        openpyxl = optional_library("openpyxl", path)
        errors = []
        # openpyxl warns of each feature of a workbook that it leaves out.
        with library_errors(path, "openpyxl"), warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(path) as archive:
                size_bytes = sum(member.file_size for member in archive.infolist())
            check_size(path, size_bytes, self.max_bytes, "unpacked, it")
            with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
                for sheet in book.worksheets[:_MAX_SHEETS]:
                    copy = _as_text(path, sheet)
                    try:
                        sources = copy.open(open_delimited, options)
                    except PrecordiaError as error:
                        errors.append((copy.path.stat().st_size, error))
                        continue
                    if len(book.worksheets) > 1:
                        options.warn(path, f"only its sheet {sheet.title!r} is read")
                    return sources
            raise max(errors, key=lambda each: each[0])[1]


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
