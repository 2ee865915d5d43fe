"""From paths and flags to a recording."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..stream.errors import PrecordiaError
from ..stream.events import UNITS
from .alignment import align
from .delimited.reader import open_delimited
from .ecg_rate import with_usable_ecg
from .files import reading
from .formats import audio, edf, physionet, stored
from .recording import Recording
from .source import Request, Source, checked_rate

PathLike = str | os.PathLike[str]


def open_recording(
    paths: PathLike | Sequence[PathLike],
    rate_hz: float | None = None,
    mapping: Mapping[str, str] | None = None,
) -> Recording:
    """Open one file, or several that were recorded together, without reading them through.

    `rate_hz` is for files that state no rate, and overrules those that do. `mapping` gives
    channels their columns, by name or by number from 1, with an optional unit: `{"ecg": "2:uV"}`.
    """
    named = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [Path(os.path.expanduser(path)) for path in named]  # noqa: PTH111 - it never raises
    if not files:
        raise PrecordiaError("no recording was named")
    rate_hz = None if rate_hz is None else checked_rate("--rate", rate_hz)
    request = Request(rate_hz, _checked_mapping(mapping or {}), together=len(files) > 1)
    opened = [
        [part for source in _open(path, request) for part in with_usable_ecg(path, source)]
        for path in files
    ]
    for key in sorted(request.mapping.keys() - request.mapped):
        names = ", ".join(map(str, files))
        raise PrecordiaError(f"{names}: --map {key}={request.mapping[key]} names no column")
    parts, started_at = align(files, opened, request)
    name = files[0].stem if files[0].is_file() else files[0].resolve().name
    return Recording(name, parts, started_at, request.warnings)


def _checked_mapping(mapping: Mapping[str, str]) -> dict[str, str]:
    checked = {key.strip().lower(): str(column) for key, column in mapping.items()}
    for key in sorted(checked.keys() - {*UNITS, "time"}):
        raise PrecordiaError(f"--map: {key!r} is not one of time, {', '.join(UNITS)}")
    return checked


def _open(path: Path, request: Request) -> list[Source]:
    if "\0" in str(path):
        raise PrecordiaError(f"{str(path)!r} is not a file name")
    with reading(path):
        if header := physionet.header_of(path):
            return physionet.open_wfdb(header, request)
        if path.is_dir():
            return stored.open_stored(path, request)
        if path.exists() and not path.is_file():
            raise PrecordiaError(f"{path}: a pipe or device, but a recording must be a file")
        with path.open("rb") as file:
            magic = file.read(256)
        if not magic:
            raise PrecordiaError(f"{path}: the file is empty")
        if stored.is_segment(path, magic):
            return stored.open_stored(path, request)
        if edf.is_edf(path, magic):
            return edf.open_edf(path, request)
        if audio.is_audio(path, magic):
            return audio.open_audio(path, request)
        return open_delimited(path, request)
