"""Reads PhysioNet's WFDB records in chunks, through the `wfdb` package."""

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from ..channels import ChannelColumn, Column, as_samples, choose_columns, unit_factors
from ..content import Excerpt, excerpt_of
from ..copies import TemporaryCopy
from ..delimited.dates import parse_date
from ..reader import Reader, library_errors
from ..source import (
    CHUNK_VALUES,
    ReadOptions,
    Source,
    check_column_count,
    check_size,
    checked_rate,
    index_range,
)

_MAX_HEADER_BYTES = 1 << 20
_MAX_WHOLE_BYTES = 32 << 20
_UNREADABLE = "its signal file is empty, or not as it describes"
_PROBE_FRAMES = 30_000
_DIFFERENCE_FORMAT = "8"  # This is the only format that must be read from its start.
_ANNOTATORS = (".atr", ".qrsc", ".qrs", ".ecg", ".ann", ".wqrs")  # The best come first.
_BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")
_RECORD_LINE = re.compile(
    r"^[ \t]*(?P<name>[^#\s]\S*)(?P<sizes>(?:[ \t]+\S+){0,3})(?P<date>.*)", re.MULTILINE
)
_MICRO_SIGN = re.compile("/(?:\xc2?\xb5|\xce\xbc)")  # These are its bytes in Latin-1 and UTF-8.


def header_of(path: Path) -> Path | None:
    """Return the header of the record that a header, signal file or bare stem names, if any."""
    if path.suffix.lower() == ".hea":
        return path
    if path.suffix.lower() in (".dat", ".mat", *_ANNOTATORS):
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


class WfdbReader(Reader):
    """Opens a record by its header.

    Some headers are read through a mended copy. `wfdb` refuses the record lines of PhysioNet's own
    Challenge sets, whose names end in .mat and whose dates are in other spellings. It also drops
    every character that is not ASCII, which would turn µV into V.
    """

    suffixes = (".hea",)

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        _check_header_size(path)
        text = path.read_text("latin-1").removeprefix("\xef\xbb\xbf")
        if not (line := _RECORD_LINE.search(text)):
            raise PrecordiaError(f"{path}: not a readable WFDB header (it has no record line)")
        signal_lines, micro_signs = _MICRO_SIGN.subn("/u", text[line.end() :])
        if micro_signs or not _is_readable(path):
            copy = TemporaryCopy(path, "record.hea")
            segment_count = "".join(line["name"].partition("/")[1:])
            copy.path.write_text(f"record{segment_count}{line['sizes']}{signal_lines}", "latin-1")
            _link_files(path, signal_lines, copy.path)
            sources = copy.open(_sources, options)
        else:
            sources = _sources(path, options)
        return [replace(source, started_at=parse_date(line["date"])) for source in sources]


def _is_readable(header: Path) -> bool:
    try:
        _read_header(header)
    except PrecordiaError:
        return False
    return True


def _link_files(header: Path, signal_lines: str, copy: Path) -> None:
    """Put the files that belong to a header beside its copy."""
    names = {name: name for name in re.findall(r"^\s*(\w[-\w.]*)\s", signal_lines, re.MULTILINE)}
    names |= {copy.stem + suffix: header.stem + suffix for suffix in _ANNOTATORS}
    for name, original in names.items():
        source, link = header.absolute().with_name(original), copy.with_name(name)
        if source.is_file() and not link.exists():
            try:
                link.symlink_to(source)
            except OSError:  # Windows allows links only to administrators.
                shutil.copyfile(source, link)


def _sources(path: Path, options: ReadOptions) -> list[Source]:
    header = _read_header(path)
    files = [path.parent / name for name in getattr(header, "file_name", None) or ()]
    if header.n_sig and (not files or any(file.exists() for file in files)):
        return _WfdbRecord(path, header, options).sources()
    for annotations in filter(Path.is_file, map(path.with_suffix, _ANNOTATORS)):
        if source := _annotated_beats(annotations, options.rate(path, header.fs)):
            options.warn(
                path, f"it has no signal, so the beats in its {annotations.suffix} are read"
            )
            return [source]
    missing = f"{files[0].name}: no such file" if files else "it has no signal"
    raise PrecordiaError(f"{path}: {missing}, and there are no annotations of beats beside it")


def _annotated_beats(path: Path, rate_hz: float) -> Source | None:
    import wfdb

    check_size(path, path.stat().st_size, _MAX_WHOLE_BYTES)
    with library_errors(path, "wfdb"):
        marks: Any = wfdb.rdann(_local_stem(path), path.suffix[1:])
        times_s = np.unique(marks.sample[np.isin(marks.symbol, _BEAT_SYMBOLS)]) / rate_hz
    if len(times_s) < 2:
        return None
    intervals_s = np.diff(times_s).astype(np.float32)

    def read(start_s: float, end_s: float) -> Iterator[Frame]:
        first, end = np.searchsorted(times_s, (start_s, end_s))
        for n in range(first, min(end, len(times_s) - 1)):
            yield Frame(("rr",), 0, float(times_s[n]), intervals_s[n : n + 1])

    return Source(("rr",), float(times_s[-1]), read)


def _check_header_size(path: Path) -> None:
    if path.stat().st_size > _MAX_HEADER_BYTES or not path.is_file():
        raise PrecordiaError(f"{path}: not a WFDB header of at most {_MAX_HEADER_BYTES >> 20} MB")


def _read_header(path: Path) -> Any:
    import wfdb

    _check_header_size(path)
    stem = _local_stem(path)
    try:
        return wfdb.rdheader(stem)
    except Exception as error:  # wfdb has no exception type of its own for a bad file.
        cause = str(error).partition("\n")[0][:100]
        raise PrecordiaError(f"{path}: not a readable WFDB header ({cause})") from None


class _WfdbRecord:
    """Opens a record as one source for each sample rate among the chosen signals."""

    def __init__(self, path: Path, header: Any, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self._header = self._signals = header
        check_column_count(path, self._header.n_sig)
        # A multi-segment record describes its signals in its first segment.
        if segments := [name for name in getattr(header, "seg_name", ()) if name != "~"]:
            self._signals = _read_header(path.with_name(f"{segments[0]}.hea"))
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
        for pick in choose_columns(self._path, columns, self._options, self._excerpt):
            if pick.channel == "rr":
                raise PrecordiaError(f"{self._path}: it holds no waveform; name one with --map")
            if signals.file_name[pick.column] != "~":  # This raises if the signal file is missing.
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

        return Source(channels, self._length / self._rate_hz, read, rate_hz=rate_hz)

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

    def _excerpt(self, column: int) -> Excerpt:
        def read(first: int, end: int) -> NDArray:
            values = self._values([ChannelColumn("ecg", column, "")], first, end)
            return np.empty(0) if values is None else values[0]

        values = excerpt_of(read, self._length, self._rate_hz).values
        return Excerpt(values, self._rate_hz * self._signals.samps_per_frame[column])

    def _probe(self, pick: ChannelColumn) -> NDArray:
        values = self._values([pick], 0, min(self._length, _PROBE_FRAMES))
        return np.empty(0) if values is None else values
