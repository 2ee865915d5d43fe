"""Opens recordings: it picks each file's reader, checks the ECG's rate and aligns the files."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..plugins import Registry, one_line
from ..stream.errors import PrecordiaError
from ..stream.events import UNITS, Event, Frame
from .copies import unzipped
from .delimited.reader import DelimitedReader
from .files import reading
from .formats.physionet import header_of
from .formats.stored_runs import StoredRunReader
from .reader import Reader
from .recording import Recording, align
from .source import ReadOptions, Source, checked_rate

PathLike = str | os.PathLike[str]

MIN_ECG_HZ = 100
MAX_ECG_HZ = 2048
_AVERAGED_HZ = 1000
_HEAD_BYTES = 256

# The first reader that recognises a file reads it, so those that go by a suffix come last.
_BUILT_IN = {
    "wfdb_record": "formats.physionet:WfdbReader",
    "stored_run": "formats.stored_runs:StoredRunReader",
    "gzip_file": "opening:GzipReader",
    "ishne": "formats.holter:IshneReader",
    "kardia": "formats.kardia:KardiaReader",
    "xdf": "formats.libraries:XdfReader",
    "fit": "formats.libraries:FitReader",
    "m4a": "formats.audio:M4aReader",
    "excel": "formats.excel:ExcelReader",
    "edf": "formats.edf:EdfReader",
    "sound": "formats.audio:SoundReader",
    "matlab": "formats.matlab:MatlabReader",
    "biopac": "formats.libraries:BiopacReader",
}
READERS = Registry(
    "precordia.readers", Reader, {name: f"{__package__}.{path}" for name, path in _BUILT_IN.items()}
)


def open_recording(
    paths: PathLike | Sequence[PathLike],
    rate_hz: float | None = None,
    mapping: Mapping[str, str] | None = None,
) -> Recording:
    """Open one file, or several that were recorded together, without reading them through.

    docs/reference/files.md lists the formats. Signals are recognised by their names or else by
    their shapes, and are converted to mV (`ecg`), m/s² (`acc_x` to `acc_z`), deg/s (`gyro_x` to
    `gyro_z`), full scale (`pcg`) and seconds (`rr`).

    Args:
        paths: A file, a stored run's folder, or a list of files from one session, which are
            aligned by their dates or timestamps.
        rate_hz: The sample rate in Hz, from 20 to 192,000. It is needed for a file that gives
            neither a rate nor times, and it overrides a rate that a file states.
        mapping: The column for a channel or for `time`, by name or by number from 1, with an
            optional unit: `{"ecg": "2:uV", "time": "t:ms"}`.

    Returns:
        A `Recording`. Its `events()` yields the frames in time order, in constant memory, and its
        `warnings` list whatever had to be assumed or skipped.

    Raises:
        PrecordiaError: A file is missing or unreadable, or its signals cannot be identified.

    Example:
        Read the first minute of a logger's file, whose second column is an ECG in µV::

            recording = open_recording("logger.csv", rate_hz=250, mapping={"ecg": "2:uV"})
            for frame in recording.events(0, 60):
                print(frame.start_s, frame.channels, frame.samples.shape)
    """
    named = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [Path(os.path.expanduser(path)) for path in named]  # noqa: PTH111 - it never raises
    if not files:
        raise PrecordiaError("no recording was named")
    rate_hz = None if rate_hz is None else checked_rate("--rate", rate_hz)
    options = ReadOptions(rate_hz, checked_mapping(mapping or {}), together=len(files) > 1)
    opened = [
        [part for source in _open(path, options) for part in with_usable_ecg(path, source)]
        for path in files
    ]
    if unused := options.mapping.keys() - options.mapped:
        names, key = ", ".join(map(str, files)), min(unused)
        raise PrecordiaError(f"{names}: --map {key}={options.mapping[key]} names no column")
    parts, started_at = align(files, opened, options)
    name = files[0].stem if files[0].is_file() else files[0].resolve().name
    return Recording(name, parts, started_at, options.warnings)


def checked_mapping(mapping: Mapping[str, str | int]) -> dict[str, str]:
    """Return a mapping with its keys in lower case, refusing any that is not a channel."""
    checked = {key.strip().lower(): str(column) for key, column in mapping.items()}
    if unknown := checked.keys() - {*UNITS, "time"}:
        raise PrecordiaError(f"--map: {min(unknown)!r} is not one of time, {', '.join(UNITS)}")
    return checked


def _open(path: Path, options: ReadOptions) -> list[Source]:
    if "\0" in str(path):
        raise PrecordiaError(f"{str(path)!r} is not a file name")
    with reading(path):
        path = header_of(path) or path
        reader = StoredRunReader() if path.is_dir() else _reader_for(path, options)
        return reader.open(path, options)


def _reader_for(path: Path, options: ReadOptions) -> Reader:
    """Find a file's reader. Text has no signature, so a file that none recognises is read as text.

    Plug-ins are asked first, since one may know a particular kind of .mat or .csv file.
    """
    if path.exists() and not path.is_file():
        raise PrecordiaError(f"{path}: a pipe or device, but a recording must be a file")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise PrecordiaError(f"{path}: the file is empty")
    readers = READERS.load_all()
    for name in sorted(readers, key=READERS.built_in.__contains__):
        try:
            if (reader := readers[name]()).recognises(path, head):
                return reader
        except Exception as error:  # A faulty plug-in must not keep the other readers from a file.
            options.warn(path, f"{READERS.describe(name)} failed: {one_line(error)}")
    return DelimitedReader()


class GzipReader(Reader):
    """Unpacks a file to a temporary folder, and opens that as any other."""

    magic = (b"\x1f\x8b\x08",)

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        if path in options.originals:  # Without this, a file could be unpacked without end.
            raise PrecordiaError(f"{path}: it is an archive within an archive; unpack it")
        return unzipped(path, options).open(_open, options)


def with_usable_ecg(path: Path, source: Source) -> list[Source]:
    """Refuse an ECG whose rate is too low, and downsample one whose rate is too high."""
    if "ecg" not in source.channels or not source.rate_hz:
        return [source]
    if source.rate_hz < 0.97 * MIN_ECG_HZ:
        raise PrecordiaError(
            f"{path}: its ECG has {source.rate_hz:.4g} samples a second, and at least "
            f"{MIN_ECG_HZ} are needed; if that rate is wrong, give --rate"
        )
    if source.rate_hz < 1.01 * MAX_ECG_HZ:
        return [source]
    size = math.floor(source.rate_hz / _AVERAGED_HZ + 0.01)
    ecg = replace(source, channels=("ecg",), read=lambda *span: _averaged(source.read(*span), size))
    rest = source.channels[1:]
    others = Source(rest, source.duration_s, lambda *span: _without_ecg(source.read(*span)))
    return [ecg, others] if rest else [ecg]


def _averaged(events: Iterable[Event], size: int) -> Iterator[Frame]:
    """Yield the mean of every `size` samples of the first channel, timed at their middle."""
    left, end_s = np.empty(0, dtype=np.float32), math.nan
    for frame in (event for event in events if isinstance(event, Frame)):
        left = left if abs(frame.start_s - end_s) < 0.5 / frame.rate_hz else left[:0]
        start_s = frame.start_s + ((size - 1) / 2 - len(left)) / frame.rate_hz
        samples = np.concatenate((left, frame.samples[0]))
        whole = len(samples) // size * size
        left, end_s = samples[whole:], frame.end_s
        means = samples[:whole].reshape(-1, size).mean(axis=1)
        yield Frame(("ecg",), frame.rate_hz / size, start_s, means)


def _without_ecg(events: Iterable[Event]) -> Iterator[Frame]:
    for frame in (event for event in events if isinstance(event, Frame)):
        yield replace(frame, channels=frame.channels[1:], samples=frame.samples[1:])
