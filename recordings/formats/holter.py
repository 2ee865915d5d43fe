"""Reads Holter recordings in the ISHNE format, in pieces."""

import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from ..channels import Column, as_samples, choose_columns, unit_factors
from ..content import Excerpt, excerpt_of
from ..files import reading
from ..reader import Reader
from ..source import CHUNK_VALUES, ReadOptions, Source, index_range

_HEADER_BYTES = 522
_MAX_LEADS = 12
_LEADS = (
    *("", "", "X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF"),
    *("V1", "V2", "V3", "V4", "V5", "V6", "ES", "AS", "AI"),
)
_LEAD_FAULT = -32768
_MAX_CALIBRATION_S = 900
_WINDOW_S = 2
_MIN_PULSE_MV = 0.2
_MIN_PULSE_S = 0.04


class IshneReader(Reader):
    magic = (b"ISHNE1.0",)

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        file = _HolterFile(path)
        rate_hz = options.rate(path, file.rate_hz)
        start = _calibration_end(file, rate_hz)
        if start:
            options.warn(path, f"its first {start / rate_hz:.1f} s of calibration are left out")

        def excerpt(lead: int) -> Excerpt:
            return excerpt_of(
                lambda first, end: file.read(start + first, start + end)[lead],
                file.length - start,
                rate_hz,
            )

        picks = choose_columns(path, file.columns, options, excerpt)
        factors = unit_factors(path, picks, options, lambda pick: excerpt(pick.column).values)
        channels, leads = tuple(p.channel for p in picks), [p.column for p in picks]

        def read(start_s: float, end_s: float) -> Iterator[Frame]:
            first, end = index_range(start_s, end_s, rate_hz, file.length)
            size = CHUNK_VALUES // len(file.columns)
            for index in range(max(first, start), end, size):
                values = file.read(index, min(index + size, end))[leads]
                yield Frame(channels, rate_hz, index / rate_hz, as_samples(values, factors))

        return [Source(channels, file.length / rate_hz, read, file.started_at, rate_hz)]


class _HolterFile:
    """The header of an ISHNE file, and access to its samples."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES:
            raise PrecordiaError(f"{path}: its ISHNE header is cut short")
        (self._offset,) = struct.unpack_from("<I", header, 22)
        count, *codes = struct.unpack_from("<13h", header, 156)
        steps_nv = struct.unpack_from("<12h", header, 206)
        (self.rate_hz,) = struct.unpack_from("<H", header, 272)
        if not (1 <= count <= _MAX_LEADS and min(steps_nv[:count]) > 0):
            raise PrecordiaError(f"{path}: its ISHNE header states no possible leads")
        self._mv_per_count = np.array(steps_nv[:count])[:, np.newaxis] / 1e6
        names = [_LEADS[code] if 0 <= code < len(_LEADS) else "" for code in codes[:count]]
        self.columns = [Column(name or "ECG", "mV", _channel(name)) for name in names]
        # Writers disagree on whether the stated length counts all leads, so the file's is used.
        self.length = (path.stat().st_size - self._offset) // (2 * count)
        if self._offset < _HEADER_BYTES or self.length < 1:
            raise PrecordiaError(f"{path}: it holds no samples")
        day, month, year, *_, hour, minute, second = struct.unpack_from("<9h", header, 138)
        try:
            self.started_at = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        except ValueError:
            self.started_at = None

    def read(self, first: int, end: int) -> NDArray[np.float64]:
        """Return samples in mV, shaped (lead, sample)."""
        width = len(self.columns)
        with reading(self._path):
            offset = self._offset + 2 * width * first
            counts = np.fromfile(self._path, "<i2", width * (end - first), offset=offset)
        counts = counts[: len(counts) // width * width].reshape(-1, width).T
        return np.where(counts == _LEAD_FAULT, np.nan, counts * self._mv_per_count)


def _channel(lead: str) -> str | None:
    """Mark the leads whose names alone would not be recognised as an ECG's."""
    return "ecg" if lead in ("X", "Y", "Z", "ES", "AS", "AI") else None


def _calibration_end(file: _HolterFile, rate_hz: float) -> int:
    """Return the index after the square pulses with which a recorder may begin, or 0."""
    size, last, pulses = round(_WINDOW_S * rate_hz), 0, None
    for first in range(0, min(file.length, round(_MAX_CALIBRATION_S * rate_hz)), size):
        leads = np.nan_to_num(file.read(first, first + size))
        live = [n for n, lead in enumerate(leads) if np.ptp(lead) > _MIN_PULSE_MV]
        if square := [n for n in live if _is_square(leads[n])]:
            last, pulses = first, pulses or (square[0], leads[square[0]])
        elif live:
            break
    if pulses is None:
        return 0
    # The last pulses can share a window with the first beats.
    ending = file.read(last, last + 2 * size)[pulses[0]]
    return min(file.length, last + (_last_pulse_end(ending, pulses[1], rate_hz) or size))


def _is_square(values: NDArray) -> bool:
    """Return whether a signal stays at each of its extremes for longer than between them."""
    low, between, high = np.bincount(np.digitize(_scaled(values, values), (0.2, 0.8)), minlength=3)
    return min(low, high) > 1.5 * between + 2


def _last_pulse_end(values: NDArray, pulses: NDArray, rate_hz: float) -> int:
    """Return the index after the last plateau that is at the height of `pulses`, or 0."""
    top = 1 if np.mean(_scaled(pulses, pulses)) < 0.55 else 0
    width = max(2, round(_MIN_PULSE_S * rate_hz))
    is_level = np.abs(_scaled(values, pulses) - top) < 0.05
    starts = np.flatnonzero(np.convolve(is_level, np.ones(width), "valid") == width)
    return int(starts[-1]) + 2 * width if len(starts) else 0


def _scaled(values: NDArray, reference: NDArray) -> NDArray:
    return (values - reference.min()) / np.ptp(reference)
