"""Reads the exports in which each ECG is a single cell."""

import re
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


def cell_layout(start: str) -> CellLayout | None:
    """Return the layout whose column names are among the first lines of a file, if any."""
    for line in start.splitlines()[:_MAX_TITLE_LINES]:
        names = {column_key(name.strip(" \"'\ufeff")) for name in re.split("[,;\t|]", line[:2000])}
        for layout in CELL_LAYOUTS:
            if names >= set(_required(layout)) and re.search(r"(?:\d[ ,;]+-?\d*){200}", start):
                return layout
    return None


def open_cells(path: Path, layout: CellLayout, options: ReadOptions) -> list[Source]:
    rows = [row for row in read_table(path, _required(layout)) if row[layout.samples_column]]
    if len(rows) > 1 and "ecg" not in options.mapping:
        advice = f"--map ecg=N chooses another, from 1 to {len(rows)}"
        options.warn(path, f"it holds {len(rows)} ECGs, and the first is read; {advice}")
    return array_sources(path, [_signal(row, layout) for row in rows], options)


def _required(layout: CellLayout) -> list[str]:
    return [*filter(None, (layout.samples_column, layout.date_column, layout.rate_column))]


def _signal(row: Row, layout: CellLayout) -> Signal:
    cells = re.findall(r"[^\s,;\[\]]+", row[layout.samples_column])
    samples = np.array([to_number(cell) for cell in cells], dtype=float)
    if np.isnan(samples).all():
        raise PrecordiaError(f"{row.path}, line {row.line}: its waveform holds no numbers")
    rate_hz = layout.rate_hz or row.number(layout.rate_column)
    started_at = parse_date(row[layout.date_column])
    return Signal("ECG", samples * layout.mv_per_count, rate_hz, "mV", started_at)
