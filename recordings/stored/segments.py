"""The file format of stored signals.

A run is a folder of numbered segments. A segment holds a signature, a version and records. Each
record is self-contained and has a checksum, so damage loses only the records that it touches.
"""

import json
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import UNITS, DeviceStatus, Event, Frame, Silence
from .. import event_codec as codec
from ..event_codec import ByteReader, checked_time, require

VERSION = 1
SIGNATURE = b"\x89PRECORDIA\r\n\x1a\n"
SUFFIX = ".precordia"
PREAMBLE = SIGNATURE + VERSION.to_bytes(2, "little")

_RUN_NAME = re.compile(r"\d{8}T\d{6}Z(-\d+)?")
_SEGMENT_NAME = re.compile(r"\d{6,}" + re.escape(SUFFIX))
_MARK = b"\xf5\xec"
_RECORD = struct.Struct("<2sII")  # A record starts with the mark, and its body's length and CRC-32.
# A frame starts with `start_s`, `rate_hz` and the lengths of its channel and clock names.
_FRAME = struct.Struct("<ddHH")
_TIME = struct.Struct("<d")
_YEARS = range(100, 9900)  # With a start in these years, every time in a run is a valid date.


class Annotation(NamedTuple):
    """A text that refers to one moment of a recording."""

    time_s: float
    text: str


@dataclass(frozen=True)
class SegmentHeader:
    """A segment's first record. It repeats what a reader needs if earlier segments are deleted."""

    started_at: str
    is_first: bool
    channels: list[str]
    devices: list[DeviceStatus]


Record = Event | Annotation | SegmentHeader


def segment_name(number: int) -> str:
    return f"{number:06d}{SUFFIX}"


def runs_in(folder: Path) -> list[Path]:
    """Return the runs in a patient's folder, oldest first."""
    runs = [path for path in folder.iterdir() if _RUN_NAME.fullmatch(path.name) and path.is_dir()]
    return sorted(runs, key=lambda run: (run.name[:16], int(run.name[17:] or 0)))


def segments_in(run: Path) -> list[Path]:
    paths = [path for path in run.iterdir() if _SEGMENT_NAME.fullmatch(path.name)]
    return sorted(paths, key=lambda path: int(path.stem))


def encode(item: Record) -> bytes:
    body = _body(item)
    return _RECORD.pack(_MARK, len(body), zlib.crc32(body)) + body


def decode(path: Path, data: bytes, on_damage: Callable[[], None]) -> Iterator[Record]:
    """Yield the intact records of a segment, and call `on_damage` for each damaged stretch."""
    version = int.from_bytes(data[len(SIGNATURE) : len(PREAMBLE)], "little")
    if data.startswith(SIGNATURE) and version > VERSION:
        raise PrecordiaError(
            f"{path}: stored in format {version}, but this release reads up to {VERSION}; "
            "upgrade Precordia"
        )
    view, position = memoryview(data), len(PREAMBLE)
    while 0 <= position < len(data):
        item, end = _record_at(view, position)
        if item is None:
            on_damage()
            position = data.find(_MARK, position + 1)
        else:
            yield item
            position = end


def _record_at(data: memoryview, position: int) -> tuple[Record | None, int]:
    """Return the record at a position and where it ends, or None if it is damaged."""
    with suppress(ValueError, TypeError, KeyError, RecursionError, PrecordiaError):
        mark, length, checksum = ByteReader(data[position:]).fields(_RECORD)
        end = position + _RECORD.size + length
        body = data[position + _RECORD.size : end]
        if mark == _MARK and end <= len(data) and zlib.crc32(body) == checksum:
            return _read_body(ByteReader(body)), end
    return None, position


def _body(item: Record) -> bytes:
    match item:
        case Frame():
            names, clock = codec.encode_text(",".join(item.channels)), codec.encode_text(item.clock)
            fields = _FRAME.pack(item.start_s, item.rate_hz, len(names), len(clock))
            return b"F" + fields + names + clock + codec.encode_samples(item)
        case Silence():
            return b"S" + _TIME.pack(item.time_s)
        case Annotation():
            return b"A" + _TIME.pack(item.time_s) + codec.encode_text(item.text)
        case DeviceStatus():
            return b"D" + _json(item)
        case SegmentHeader():
            return b"H" + _json(item)


def _read_body(body: ByteReader) -> Record:
    match body.take(1):
        case b"F":
            start_s, rate_hz, *lengths = body.fields(_FRAME)
            names, clock = (body.take(length).decode() for length in lengths)
            channels = tuple(names.split(","))
            return codec.decode_frame(channels, rate_hz, start_s, bytes(body.remaining), clock)
        case b"S":
            return Silence(checked_time(*body.fields(_TIME)))
        case b"A":
            return Annotation(checked_time(*body.fields(_TIME)), bytes(body.remaining).decode())
        case b"D":
            return codec.decode_status(json.loads(bytes(body.remaining)))
        case kind:
            require(kind == b"H", "it is an unknown kind of record")
            fields = json.loads(bytes(body.remaining))
            header = SegmentHeader(
                **fields | {"devices": [*map(codec.decode_status, fields["devices"])]}
            )
            require(datetime.fromisoformat(header.started_at).year in _YEARS, "its date is wrong")
            require(set(header.channels) <= UNITS.keys(), "its channels are unknown")
            return header


def _json(item: DeviceStatus | SegmentHeader) -> bytes:
    return json.dumps(asdict(item), separators=(",", ":"), default=np.generic.item).encode()
