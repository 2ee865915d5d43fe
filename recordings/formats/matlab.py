"""Reads MATLAB's .mat files up to version 7, through scipy."""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from operator import eq
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from .. import units
from ..arrays import Signal
from ..column_names import is_time, normalised, recognise, split_unit
from ..reader import Reader
from ..source import LOWEST_MEASURED_HZ, MAX_COLUMNS, check_column_count, check_size

_RATE = re.compile(
    r"(?:ecg|pcg)?(?:fs|fsamp(?:le)?|sr|sf|hz|(?:s|samp|sample|sampling)?(?:rate|freq(?:uency)?))"
    r"(?:ecg|pcg|hz)?"
)
_LABELS = re.compile(r"labels?|titles|(?:channel|ch|sig(?:nal)?|lead)(?:s|names?|labels?)")
_LABCHART_VARIABLES = {"data", "datastart", "dataend", "titles", "unittextmap"}
_COMPRESSED = 15  # This is the type of a compressed variable.
_MIN_VALUES = 10  # A shorter vector is a setting, and not a signal.


class MatlabReader(Reader):
    suffixes = (".mat",)
    magic = (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")

    def read(self, path: Path) -> list[Signal]:
        from scipy.io import loadmat

        data = path.read_bytes()
        if data.startswith(self.magic[1]):
            raise PrecordiaError(f"{path}: version 7.3 is not read; save it with save(..., '-v7')")
        if data.startswith(self.magic[0]):
            check_size(path, _unpacked_bytes(data), self.max_bytes, "unpacked, it")
        variables = dict(_flattened("", loadmat(path, simplify_cells=True)))
        if variables.keys() >= _LABCHART_VARIABLES:
            return list(_labchart_signals(path, variables))
        signals = [
            signal
            for name, value in variables.items()
            if value.dtype.kind in "iuf" and value.ndim <= 2 and value.size >= _MIN_VALUES
            for signal in _signals(path, name, value, variables)
        ]
        return _timed(signals)


def _unpacked_bytes(data: bytes) -> int:
    """Add up the sizes that the variables state, without unpacking them."""
    order, start, total = "<" if data[126:128] == b"IM" else ">", 128, 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(data[start + 8 : start + 1024], 8)
            total += struct.unpack(f"{order}II", tag)[1]
        start += 8 + (size or len(data))
    return total


def _flattened(name: str, value: Any) -> Iterator[tuple[str, NDArray]]:
    """Yield the arrays in a variable. A struct's fields are named like `record.ecg`."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _flattened(f"{name}.{key}".lstrip("."), inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        if all(isinstance(each, str) for each in value):
            yield name, np.array(value, dtype=str)
        else:
            for number, inner in enumerate(value, 1):
                yield from _flattened(f"{name}.{number}", inner)
    else:
        yield name, np.asarray(value)


def _labchart_signals(path: Path, variables: dict[str, NDArray]) -> Iterator[Signal]:
    """Split LabChart's export, which puts every block of every channel end to end in `data`.

    The variables that describe it are shaped (channel, block), and count from 1. A block is one
    stretch of recording, with its own rates and units.
    """
    titles = variables["titles"].ravel()
    firsts, lasts, rates_hz, unit_numbers = (
        variables[name].reshape(len(titles), -1)
        for name in ("datastart", "dataend", "samplerate", "unittextmap")
    )
    if firsts.shape[1] > 1:
        raise PrecordiaError(
            f"{path}: it holds {firsts.shape[1]} blocks of LabChart; export one, or export text"
        )
    unit_names = dict(enumerate(variables["unittext"].ravel(), 1))
    for n, title in enumerate(titles):
        if firsts[n, 0] > 0:  # A channel that was switched off starts at -1.
            samples = variables["data"][int(firsts[n, 0]) - 1 : int(lasts[n, 0])]
            unit = str(unit_names.get(unit_numbers[n, 0], "")).strip()
            yield Signal(str(title).strip(), samples, float(rates_hz[n, 0]), unit)


def _beside(name: str, pattern: str | re.Pattern[str], variables: dict[str, NDArray]) -> list[Any]:
    """Return the values of the variable that matches `pattern` and is nearest to `name`."""
    *scope, own = name.split(".")
    found = [
        (sum(map(eq, scope, outer)), normalised(own) in normalised(key), -place, other)
        for place, other in enumerate(variables)
        for *outer, key in [other.split(".")]
        if re.fullmatch(pattern, normalised(key)) and variables[other].size <= MAX_COLUMNS
    ]
    return variables[max(found)[-1]].ravel().tolist() if found else []


def _signals(path: Path, name: str, value: NDArray, variables: dict[str, NDArray]) -> list[Signal]:
    rows = np.atleast_2d(value if len(value) < value.shape[-1] else value.T)
    if rows.shape[1] < _MIN_VALUES:
        return []
    check_column_count(path, len(rows))
    own, unit = split_unit(name.rpartition(".")[2])
    title = own if recognise(own) or is_time(own) else name
    names = [title] if len(rows) == 1 else [f"{title} {n}" for n in range(1, len(rows) + 1)]
    if len(rows) == 3 and recognise(f"{own} x") and not recognise(own):
        names = [f"{own} {axis}" for axis in "xyz"]
    labels = _beside(name, _LABELS, variables)
    if len(labels) == len(rows) and (len(rows) > 1 or not (recognise(own) or is_time(own))):
        names = [str(label).strip() for label in labels]
    stated = _beside(name, "units?", variables)
    row_units = [str(each).strip() for each in stated] if len(stated) == len(rows) else []
    rate_hz = _rate_hz(name, variables)
    return [
        Signal(label, row, rate_hz, unit or row_unit)
        for label, row, row_unit in zip(names, rows, row_units or [""] * len(rows), strict=True)
    ]


def _rate_hz(name: str, variables: dict[str, NDArray]) -> float | None:
    """Return the stated rate. Biopac's export, and some people, state the period instead."""
    match _beside(name, _RATE, variables), _beside(name, "isi", variables):
        case [int() | float() as rate_hz, *_], _:
            return rate_hz
        case _, [int() | float() as period] if period > 0:
            unit = "".join(map(str, _beside(name, "isiunits", variables)))
            return 1 / (period * (units.factor("time", unit) or 1e-3))
    match _beside(name, "dt|ts", variables):
        case [float() as period_s] if 0 < period_s < 1 / LOWEST_MEASURED_HZ:
            return 1 / period_s
    return None


def _timed(signals: list[Signal]) -> list[Signal]:
    """Use a vector of evenly rising times to time the other vectors of its length."""
    for clock in signals:
        steps = np.diff(np.asarray(clock.samples, dtype=float)[:1000])
        step = float(np.median(steps))
        is_even = step > 0 and np.mean(np.abs(steps - step) < 0.01 * step) > 0.9
        if len(signals) > 1 and (is_even or (is_time(clock.name) and step > 0)):
            times = np.asarray(clock.samples, dtype=float)
            scale_s = units.factor("time", clock.unit) or units.likely_time_scale_s(
                times[0], step, LOWEST_MEASURED_HZ
            )
            return [
                replace(each, times_s=times * scale_s)
                if scale_s and np.size(each.samples) == len(times)
                else each
                for each in signals
                if each is not clock
            ]
    return signals
