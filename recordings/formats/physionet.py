"""Reads PhysioNet's WFDB records in chunks, through the `wfdb` package."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from ..channels import ChannelColumn, Column, as_samples, choose_columns, unit_factors, unnamed_ecg
from ..source import (
    CHUNK_VALUES,
    ReadOptions,
    Source,
    check_column_count,
    checked_rate,
    index_range,
)

_MAX_HEADER_BYTES = 1 << 20
_MAX_WHOLE_BYTES = 32 << 20
_UNREADABLE = "its signal file is empty, or not as it describes"
_PROBE_FRAMES = 30_000
_DIFFERENCE_FORMAT = "8"  # This is the only format that must be read from its start.


def header_of(path: Path) -> Path | None:
    """Return the header of the record that a header, signal file or bare stem names, if any."""
    if path.suffix == ".hea":
        return path
    if path.suffix.lower() in (".dat", ".mat"):
        header = path.with_suffix(".hea")
    elif not path.is_file():
        header = Path(f"{path}.hea")
    else:
        return None
    return header if header.is_file() else None


def _local_stem(path: Path) -> str:
    """Return a record name that `wfdb` can only treat as a local file, and never as a URL."""
    stem = str(path.absolute().with_suffix(""))
    if "::" in stem:
        raise PrecordiaError(f"{path}: a WFDB record cannot be read from a path that holds '::'")
    return stem


def _read_header(path: Path) -> Any:
    import wfdb

    if path.stat().st_size > _MAX_HEADER_BYTES or not path.is_file():
        raise PrecordiaError(f"{path}: not a WFDB header of at most {_MAX_HEADER_BYTES >> 20} MB")
    stem = _local_stem(path)
    try:
        return wfdb.rdheader(stem)
    except Exception as error:  # wfdb has no exception type of its own for a bad file.
        cause = str(error).partition("\n")[0][:100]
        raise PrecordiaError(f"{path}: not a readable WFDB header ({cause})") from None


class WfdbReader:
    """Opens a record as one source for each sample rate among the chosen signals."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self._header = self._signals = _read_header(path)
        check_column_count(path, self._header.n_sig)
        # A multi-segment record describes its signals in its first segment.
        for name in [name for name in getattr(self._header, "seg_name", ()) if name != "~"][:1]:
            self._signals = _read_header(path.with_name(f"{name}.hea"))
        if not self._header.n_sig or not getattr(self._signals, "file_name", None):
            raise PrecordiaError(f"{path}: it holds no signals")
        if len(self._signals.file_name) != self._header.n_sig:
            raise PrecordiaError(f"{path}: it does not describe its {self._header.n_sig} signals")
        self._rate_hz = options.rate(path, self._header.fs)
        self._length: int = self._header.sig_len
        self._whole: list[NDArray] | None = None
        if not self._length or _DIFFERENCE_FORMAT in self._signals.fmt:
            self._whole = self._read_whole()
            self._length = len(self._whole[0]) // self._signals.samps_per_frame[0]

    def _read_whole(self) -> list[NDArray]:
        """Read all the signals at once, for a record that `wfdb` cannot read in parts."""
        import wfdb

        files = {self._path.parent / name for name in self._signals.file_name}
        if sum(file.stat().st_size for file in files) > _MAX_WHOLE_BYTES:
            raise PrecordiaError(
                f"{self._path}: a record in format 8, or whose header states no length, "
                f"is limited to {_MAX_WHOLE_BYTES >> 20} MB"
            )
        with suppress(Exception):
            record: Any = wfdb.rdrecord(_local_stem(self._path), smooth_frames=False)
            return list(record.e_p_signal)
        raise PrecordiaError(f"{self._path}: {_UNREADABLE}")

    def sources(self) -> list[Source]:
        signals = self._signals
        columns = [Column(n or "", u) for n, u in zip(signals.sig_name, signals.units, strict=True)]
        groups: dict[int, list[ChannelColumn]] = {}
        for pick in choose_columns(self._path, columns, self._options, unnamed_ecg(columns)):
            if pick.channel == "rr":
                raise PrecordiaError(f"{self._path}: it holds no waveform; name one with --map")
            if signals.file_name[pick.column] != "~":
                (self._path.parent / signals.file_name[pick.column]).stat()
            groups.setdefault(signals.samps_per_frame[pick.column], []).append(pick)
        return [self._source(picks, per_frame) for per_frame, picks in groups.items()]

    def _source(self, picks: list[ChannelColumn], per_frame: int) -> Source:
        rate_hz = checked_rate(self._path, self._rate_hz * per_frame)
        if self._values(picks, 0, min(2, self._length)) is None:
            raise PrecordiaError(f"{self._path}: {_UNREADABLE}")
        factors = unit_factors(self._path, picks, self._options, self._probe)
        channels = tuple(pick.channel for pick in picks)

        def read(start_s: float, end_s: float) -> Iterator[Frame]:
            first, end = index_range(start_s, end_s, self._rate_hz, self._length)
            size = max(1, CHUNK_VALUES // sum(self._signals.samps_per_frame))
            while first < end and size:
                stop = min(first + size, end)
                values = self._values(picks, first, stop)
                if values is None:
                    size = (stop - first) // 2  # Bisect towards the last readable sample.
                else:
                    values = as_samples(values, factors)  # This frees the float64 copy.
                    yield Frame(channels, rate_hz, first / self._rate_hz, values)
                    first = stop
            if first < end:
                cause = f"its signal file is damaged or cut short at {first / self._rate_hz:.1f} s"
                self._options.warn(self._path, cause)

        started_at = self._header.base_datetime and self._header.base_datetime.replace(tzinfo=UTC)
        return Source(channels, self._length / self._rate_hz, read, started_at, rate_hz)

    def _values(self, picks: list[ChannelColumn], first: int, end: int) -> NDArray | None:
        import wfdb

        columns = [pick.column for pick in picks]
        per_frame = self._signals.samps_per_frame[columns[0]]
        if self._whole:
            return np.array([self._whole[c][first * per_frame : end * per_frame] for c in columns])
        # wfdb makes up the last sample of a truncated packed file, so read a little further.
        beyond = min(end + 4, self._length)
        with suppress(Exception):  # Any error means that this span cannot be read.
            stem = _local_stem(self._path)
            record: Any = wfdb.rdrecord(stem, first, beyond, columns, smooth_frames=False)
            values = np.reshape(record.e_p_signal, (len(picks), (beyond - first) * per_frame))
            return values[:, : (end - first) * per_frame]
        return None

    def _probe(self, pick: ChannelColumn) -> NDArray:
        values = self._values([pick], 0, min(self._length, _PROBE_FRAMES))
        return np.empty(0) if values is None else values
