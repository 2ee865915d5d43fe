"""Applies what is known about a vendor's text export: its columns, units, rate and date."""

import json
import math
import re
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import product
from pathlib import Path

from ...stream.errors import PrecordiaError
from .. import units
from ..channels import Column
from ..column_names import normalised, recognise, split_unit
from ..numerals import to_number
from .dates import parse_date
from .layout import NO_SEPARATOR, TextLayout, find_layout, matched_part
from .time_column import TimeColumn
from .vendor_layouts import MOVESENSE_MV_PER_COUNT, TABLE_LAYOUTS, TableLayout

_FLAGS = re.IGNORECASE | re.MULTILINE
_MAX_HEADER_LINE = 2000
_TIMED_ROWS = 1000
_IGNORED = Column("", "", "")
# The ADC's full range at the electrodes is the supply voltage divided by the amplifier's gain.
_BITALINO_SPAN_MV = 3300 / 1100
_PLUX_SPAN_MV = 3000 / 1019
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|fs\b|abtast(?:rate|frequenz)|[eé]chantillonnage"
    r"|muestreo|campionamento)[^\w(\[]*(?:[(\[]hz[)\]])?\W*(\d+(?:[.,]\d+)?)\s*(k?)",
    re.IGNORECASE,
)
_POLAR_FILE = re.compile(r"polar_\w+?_([0-9a-f]{8})_", re.IGNORECASE)
# Reading JSON of an unexpected structure can raise any of these.
_MALFORMED_JSON_ERRORS = (
    *(StopIteration, ValueError, LookupError, TypeError),
    *(AttributeError, OverflowError, RecursionError),
)


@dataclass
class VendorProfile:
    """What a file's preamble and its maker's conventions say about its columns and its timing."""

    columns: list[Column]
    rate_hz: float | None = None
    started_at: datetime | None = None
    is_self_timed: bool = False  # If true, no column holds times, whatever it may look like.
    # A column of raw counts has a gain and an offset that convert it to the column's unit.
    calibration: dict[int, tuple[float, float]] = field(default_factory=dict)


def describe(path: Path, head: list[str]) -> tuple[TextLayout, VendorProfile]:
    """Return the structure of a file that begins with these lines, and what its header says."""
    lines = {n: plain for n, line in enumerate(head) if (plain := _plain(line))}
    text = "\n".join(lines.values())
    for entry in TABLE_LAYOUTS:
        if found := re.search(entry.header, text, _FLAGS):
            header = text[: found.end()]
            return _apply(path, entry, header, head, list(lines)[header.count("\n")] + 1)
    layout = find_layout(path, head)
    return layout, _profile(path, layout)


def _plain(line: str) -> str:
    """Return a line as the vendors' patterns see it: unquoted, with commas as separators."""
    cells = re.split("[,;\t|]", line[:_MAX_HEADER_LINE].replace('"', ""))
    return ",".join(" ".join(cell.split()) for cell in cells).rstrip(",")


def _apply(
    path: Path, entry: TableLayout, header: str, head: list[str], first: int
) -> tuple[TextLayout, VendorProfile]:
    """Describe a file in a known layout, whose samples begin at line index `first`."""
    if entry.refusal:
        raise PrecordiaError(f"{path}: {entry.refusal}")
    row = re.compile(entry.row, re.IGNORECASE) if entry.row else None
    body = [""] * first + [matched_part(line, row) if row else line for line in head[first:]]
    if len(entry.columns) == 1:  # Any comma in a row is a decimal mark.
        layout = TextLayout(NO_SEPARATOR, list(entry.columns), [], ["0"], [])
    else:
        layout = find_layout(path, body)
    period_s = _period_s(entry, header)
    columns = _placed(_stated_columns(entry, header, len(layout.columns)), entry, layout, period_s)
    footer = re.compile(entry.footer) if entry.footer else None
    layout = replace(layout, columns=columns, preamble=head[:first], row=row, footer=footer)
    profile = VendorProfile(columns, started_at=parse_date(" ".join(_groups(entry.date, header))))
    profile.calibration[len(columns) - 1] = entry.gain, 0.0
    for rate in _groups(entry.rate, header):
        profile.rate_hz = to_number(rate)
    if period_s:
        profile.rate_hz = round(1 / period_s, 3)
        profile.is_self_timed = not any(column.name == "time" for column in columns)
    return layout, profile


def _period_s(entry: TableLayout, header: str) -> float:
    """Return the time between two rows that the header states, or 0."""
    number, unit = _groups(entry.period, header) or ("", "")
    return (to_number(number) or 0) * (units.factor("time", unit) or 0)


def _groups(pattern: str, header: str) -> tuple[str, ...]:
    return found.groups() if pattern and (found := re.search(pattern, header, _FLAGS)) else ()


def _stated_columns(entry: TableLayout, header: str, width: int) -> list[Column]:
    """Return the columns that an entry or its header names."""
    names, stated_units = ("".join(_groups(each, header)) for each in (entry.names, entry.units))
    # A range such as `2,000 mV` stands for its unit.
    unit_cells = re.sub(r"\d+(?:[.,]\d+)? ?", "", stated_units).split(",")
    if stated_count := _groups(entry.name_count, header):
        count, lines = int(stated_count[0]), names.splitlines()
        if len(lines) < 2 * count:  # A line is empty, so the others cannot be paired safely.
            lines = [""] * 2 * count
        name_cells, unit_cells = lines[: 2 * count : 2], lines[1 : 2 * count : 2]
    else:
        name_cells = names.split(",") if names else [""] * width
    columns = entry.columns or [
        entry.renamed.get(name.lower(), Column(*split_unit(name))) for name in name_cells
    ]
    return [
        column._replace(unit=column.unit or unit or entry.unit)
        for column, unit in zip(columns, unit_cells + [""] * len(columns), strict=False)
    ]


def _placed(
    named: list[Column], entry: TableLayout, layout: TextLayout, period_s: float
) -> list[Column]:
    """Return all of a file's columns, given those that its header names.

    These follow any columns of time and date. If no times are found, they end each row.
    """
    width = len(layout.columns)
    time_index, time_unit = _find_times(layout, period_s) or (width - len(named) - 1, "s")
    leading = [_IGNORED] * (time_index + 1)
    if leading and entry.has_time_column:
        leading[-1] = Column("time", time_unit)
    if width > len(leading) + len(named) and not layout.examples[len(leading)]:
        leading.append(_IGNORED)  # This is a date, after the time.
    return (leading + named + [_IGNORED] * width)[:width]


def _find_times(layout: TextLayout, period_s: float) -> tuple[int, str] | None:
    """Return the index and unit of an early column that rises by `period_s` in each row."""
    for index, unit in product((0, 1), ("s", "ms", "min")):
        times = [to_number(cell) or 0 for cell in layout.first_cells(index)[:_TIMED_ROWS]]
        if period_s and len(times) > 1:
            step_s = (times[-1] - times[0]) / (len(times) - 1) * (units.factor("time", unit) or 0)
            if math.isclose(step_s, period_s, rel_tol=0.02) and times == sorted(times):
                return index, unit
    return None


def _profile(path: Path, layout: TextLayout) -> VendorProfile:
    """Describe a file that fits none of `TABLE_LAYOUTS`."""
    if any("opensignals" in line.lower() for line in layout.preamble[:20]):
        return _open_signals(path, layout)
    profile = VendorProfile(_with_named_axes(path, layout.columns))
    for found in filter(None, (_STATED_RATE.search(line[:500]) for line in layout.preamble)):
        profile.rate_hz = (to_number(found[1]) or 0) * (1000 if found[2] else 1)
    names = [normalised(column.name) for column in layout.columns]
    is_unexplained = not any(c.channel or recognise(c.name) for c in profile.columns)
    if {"timestamp", "count"} <= set(names) and is_unexplained:  # Movesense's logger writes these.
        index = names.index("count")
        profile.columns[index] = Column(layout.columns[index].name, "mV", "ecg")
        profile.calibration[index] = MOVESENSE_MV_PER_COUNT, 0.0
    return profile


def device_of(path: Path, layout: TextLayout, timing: TimeColumn) -> str | None:
    """Name the device whose clock timed a file, or return None if it may be a computer's clock."""
    if "sensor" in layout.columns[timing.column].name.lower():
        return f"sensor {found[1].lower() if (found := _POLAR_FILE.match(path.name)) else ''}"
    is_time_of_day = timing.started_at or ":" in layout.examples[timing.column]
    return "uptime" if timing.zero * timing.scale_s > 10 and not is_time_of_day else None


def _with_named_axes(path: Path, columns: list[Column]) -> list[Column]:
    """Take X, Y and Z for an accelerometer, unless the unit or the file name says otherwise."""
    named = list(columns)
    for index, (name, unit, _) in enumerate(columns):
        if (axis := normalised(name)) in ("x", "y", "z"):
            is_gyro = units.factor("gyro", unit) or re.search("gyr", path.name, re.IGNORECASE)
            is_acc = units.factor("acc", unit) or not (unit or "magn" in path.name.lower())
            has_three = {"x", "y", "z"} <= {normalised(column.name) for column in columns}
            if (is_gyro or is_acc) and (has_three or unit):
                named[index] = Column(name, unit, f"{'gyro' if is_gyro else 'acc'}_{axis}")
    return named


def _open_signals(path: Path, layout: TextLayout) -> VendorProfile:
    profile = VendorProfile([], is_self_timed=True)
    try:
        line = next(line for line in layout.preamble if "{" in line)
        devices, _ = json.JSONDecoder().raw_decode(line[line.index("{") :])
        for device in sorted(devices.values(), key=lambda device: device.get("position", 0)):
            _add_device(profile, device)
    except _MALFORMED_JSON_ERRORS:
        raise PrecordiaError(f"{path}: its OpenSignals header is damaged") from None
    profile.columns = (profile.columns + layout.columns[len(profile.columns) :])[
        : len(layout.columns)
    ]
    return profile


def _add_device(profile: VendorProfile, device: dict) -> None:
    names, sensors, bits = device["column"], device["sensor"], device["resolution"]
    profile.rate_hz = float(device["sampling rate"])
    span_mv = _BITALINO_SPAN_MV if "bitalino" in device["device"].lower() else _PLUX_SPAN_MV
    for index, name in enumerate(map(str, names)):
        # The lists of sensors and resolutions describe the last columns.
        place = index - len(names)
        if -place > len(sensors) or not sensors[place].upper().startswith("ECG"):
            profile.columns.append(Column(name, "", ""))
            continue
        if not device.get("convertedValues"):
            if not 1 <= bits[place] <= 32:
                raise ValueError("no converter has that resolution")
            profile.calibration[len(profile.columns)] = span_mv / 2.0 ** bits[place], -span_mv / 2
        profile.columns.append(Column(name, "mV", "ecg"))
    if moment := re.findall(r"\d+", f"{device.get('date', '')} {device.get('time', '')}"):
        year, month, day, hour, minute, second, ms = map(int, [*moment, 0][:7])
        profile.started_at = datetime(year, month, day, hour, minute, second, ms * 1000, UTC)
