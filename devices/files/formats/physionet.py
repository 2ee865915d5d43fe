"""WFDB records, read in pieces through the `wfdb` package."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....stream.errors import PrecordiaError
from ....stream.events import Frame
from ..channels import Column, Pick, choose, scales, unnamed_ecg
from ..source import PIECE_VALUES, Request, Source, check_column_count, checked_rate, index_range


def header_of(path: Path) -> Path | None:
    """The header of the record that a path names by its header, signal file or bare stem."""
    if path.suffix == ".hea":
        return path
    if path.suffix.lower() in (".dat", ".mat"):
        header = path.with_suffix(".hea")
    elif not path.is_file():
        header = Path(f"{path}.hea")
    else:
        return None
    return header if header.is_file() else None


def open_wfdb(path: Path, request: Request) -> list[Source]:
    return _Record(path, request).sources()


class _Record:
    def __init__(self, path: Path, request: Request) -> None:
        import wfdb

        self._path, self._request = path, request
        path.stat()
        self._stem = str(path.absolute().with_suffix(""))
        try:
            self._header: Any = wfdb.rdheader(self._stem)
        except Exception as error:
            raise PrecordiaError(f"{path}: not a readable WFDB header ({error})") from None
        check_column_count(path, self._header.n_sig)
        if not self._header.n_sig:
            raise PrecordiaError(f"{path}: it holds no signals")
        self._rate_hz = request.rate(path, self._header.fs)
        self._length = self._header.sig_len

    def sources(self) -> list[Source]:
        header = self._header
        columns = [Column(n or "", u) for n, u in zip(header.sig_name, header.units, strict=True)]
        groups: dict[int, list[Pick]] = {}
        for pick in choose(self._path, columns, self._request, unnamed_ecg(columns)):
            (self._path.parent / header.file_name[pick.column]).stat()
            groups.setdefault(header.samps_per_frame[pick.column], []).append(pick)
        started_at: datetime | None = header.base_datetime
        started_at = started_at and started_at.replace(tzinfo=UTC)
        sources = []
        for per_frame, picks in groups.items():
            rate_hz = checked_rate(self._path, self._rate_hz * per_frame)
            factors = scales(self._path, picks, self._request, self._probe)
            read = partial(self._read, picks, factors, rate_hz)
            channels = tuple(pick.channel for pick in picks)
            sources.append(Source(channels, self._length / self._rate_hz, read, started_at))
        return sources

    def _read(
        self, picks: list[Pick], factors: NDArray, rate_hz: float, start_s: float, end_s: float
    ) -> Iterator[Frame]:
        first, end = index_range(start_s, end_s, self._rate_hz, self._length)
        size = PIECE_VALUES // self._header.n_sig
        for index in range(first, end, size):
            samples = self._values(picks, index, min(index + size, end)) * factors[:, np.newaxis]
            channels = tuple(pick.channel for pick in picks)
            yield Frame(channels, rate_hz, index / self._rate_hz, samples)

    def _values(self, picks: list[Pick], first: int, end: int) -> NDArray:
        import wfdb

        columns = [pick.column for pick in picks]
        record: Any = wfdb.rdrecord(self._stem, first, end, columns, smooth_frames=False)
        return np.array(record.e_p_signal)

    def _probe(self, pick: Pick) -> NDArray:
        return self._values([pick], 0, min(self._length, 30_000))
