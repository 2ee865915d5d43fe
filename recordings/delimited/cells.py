"""Reads the exports in which a whole signal is a single cell, or a single line."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ...stream.errors import PrecordiaError
from ..arrays import Signal, array_sources
from ..numerals import to_number
from ..source import ReadOptions, Source
from ..table import Row, column_key, read_table
from .dates import parse_date
from .vendor_layouts import CELL_LAYOUTS, CellLayout

_MAX_TITLE_LINES = 20
_MIN_WAVEFORM_CHARACTERS = 500
_MIN_LINE_VALUES = 10


def cell_layout(start: str) -> CellLayout | None:
    """Return the layout that fits the first lines of a file, with that file's column names."""
    lines = start.splitlines()[:_MAX_TITLE_LINES]
    if max(map(len, lines), default=0) <= _MIN_WAVEFORM_CHARACTERS:
        return None
    for line, layout in product(lines, CELL_LAYOUTS):
        names = [column_key(name.strip(" \"'\ufeff")) for name in re.split("[,;\t|]", line[:2000])]
        samples, date, rate = (
            next((name for name in names if re.fullmatch(pattern, name)), "")
            for pattern in (layout.samples_column, layout.date_column, layout.rate_column)
        )
        if samples and (rate or layout.rate_hz):
            return replace(layout, samples_column=samples, date_column=date, rate_column=rate)
    return None


def open_cells(path: Path, layout: CellLayout, options: ReadOptions) -> list[Source]:
    rows = [row for row in read_table(path, [layout.samples_column]) if row[layout.samples_column]]
    if len(rows) > 1 and "ecg" not in options.mapping:
        advice = f"--map ecg=N chooses another, from 1 to {len(rows)}"
        options.warn(path, f"it holds {len(rows)} ECGs, and the first is read; {advice}")
    return array_sources(path, [_signal(row, layout) for row in rows], options)


def one_line_signal(text: str) -> Signal | None:
    """Return the signal of a file that is one long line of numbers, or None for any other file."""
    line = text.strip("\ufeff \t\r\n[]")
    if not re.fullmatch(r"[-+\d.eE,; \t]+", line):
        return None
    cells = re.findall(r"[^;\s]+" if re.search(r"\d[;\s]", line) else r"[^,\s]+", line)
    values = np.array([to_number(cell) for cell in cells], dtype=float)
    return Signal("", values) if len(cells) >= _MIN_LINE_VALUES else None


def _signal(row: Row, layout: CellLayout) -> Signal:
    cells = re.findall(r"[^\s,;\[\]]+", row[layout.samples_column])
    samples = np.array([to_number(cell) for cell in cells], dtype=float)
    if np.isnan(samples).all():
        raise PrecordiaError(f"{row.path}, line {row.line}: its waveform holds no numbers")
    rate_hz = layout.rate_hz or row.number(layout.rate_column)
    started_at = parse_date(row.get(layout.date_column, ""))
    return Signal("ECG", samples * layout.mv_per_count, rate_hz, "mV", started_at)
