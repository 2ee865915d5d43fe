"""The stored form of a stream, which docs/recording.md specifies.

A run is a folder of numbered segments. A segment is a signature, a version, and records that each
stand alone and carry a checksum, so damage costs only the records that it touches.
"""

import json
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import UNITS, DeviceStatus, Event, Frame, Silence
from ..validation import fault_of, is_time, with_gaps

VERSION = 1
SIGNATURE = b"\x89PRECORDIA\r\n\x1a\n"
SUFFIX = ".precordia"
PREAMBLE = SIGNATURE + VERSION.to_bytes(2, "little")

_RUN_NAME = re.compile(r"\d{8}T\d{6}Z(-\d+)?")
_SEGMENT_NAME = re.compile(r"\d{6,}" + re.escape(SUFFIX))
_MARK = b"\xf5\xec"
_RECORD = struct.Struct("<2sII")  # mark, the body's length, the body's CRC-32
_FRAME = struct.Struct("<ddHH")  # start_s, rate_hz, the lengths of the channel and clock names
_TIME = struct.Struct("<d")
_YEARS = range(100, 9900)  # so that any time in a run has a date


class Annotation(NamedTuple):
    time_s: float
    text: str


@dataclass(frozen=True)
class Heading:
    """A segment's first record: what a reader needs once the earlier segments are gone."""

    started_at: str
    is_first: bool
    channels: list[str]
    devices: list[DeviceStatus]


Item = Event | Annotation | Heading


def segment_name(number: int) -> str:
    return f"{number:06d}{SUFFIX}"


def runs_in(folder: Path) -> list[Path]:
    """A patient's runs, oldest first."""
    runs = [path for path in folder.iterdir() if _RUN_NAME.fullmatch(path.name) and path.is_dir()]
    return sorted(runs, key=lambda run: (run.name[:16], int(run.name[17:] or 0)))


def segments_in(run: Path) -> list[Path]:
    paths = [path for path in run.iterdir() if _SEGMENT_NAME.fullmatch(path.name)]
    return sorted(paths, key=lambda path: int(path.stem))


def encode(item: Item) -> bytes:
    body = _body(item)
    return _RECORD.pack(_MARK, len(body), zlib.crc32(body)) + body


def decode(path: Path, data: bytes, on_damage: Callable[[], None]) -> Iterator[Item]:
    """The whole records of a segment."""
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


def _record_at(data: memoryview, position: int) -> tuple[Item | None, int]:
    try:
        mark, length, checksum = _RECORD.unpack_from(data, position)
        end = position + _RECORD.size + length
        body = data[position + _RECORD.size : end]
        if mark == _MARK and end <= len(data) and zlib.crc32(body) == checksum:
            item = _item(bytes(body[:1]), bytes(body[1:]))
            if item is not None and _is_possible(item):
                return item, end
    except (struct.error, ValueError, TypeError, KeyError, RecursionError, PrecordiaError):
        pass
    return None, position


def _is_possible(item: Item) -> bool:
    match item:
        case Annotation():
            return is_time(item.time_s)
        case Heading():
            return (
                datetime.fromisoformat(item.started_at).year in _YEARS
                and set(item.channels) <= UNITS.keys()
                and not any(map(fault_of, item.devices))
            )
    return not fault_of(item)


def _body(item: Item) -> bytes:
    match item:
        case Frame():
            names, clock = _utf8(",".join(item.channels)), _utf8(item.clock)
            fields = _FRAME.pack(item.start_s, item.rate_hz, len(names), len(clock))
            return b"F" + fields + names + clock + item.samples.astype("<f4", copy=False).tobytes()
        case Silence():
            return b"S" + _TIME.pack(item.time_s)
        case Annotation():
            return b"A" + _TIME.pack(item.time_s) + _utf8(item.text)
        case DeviceStatus():
            return b"D" + _json(item)
        case Heading():
            return b"H" + _json(item)


def _item(kind: bytes, payload: bytes) -> Item | None:
    match kind:
        case b"F":
            start_s, rate_hz, names_length, clock_length = _FRAME.unpack_from(payload)
            names_end = _FRAME.size + names_length
            channels = tuple(payload[_FRAME.size : names_end].decode().split(","))
            clock = payload[names_end : names_end + clock_length].decode()
            samples = np.frombuffer(payload[names_end + clock_length :], "<f4")
            rows = with_gaps(samples.reshape(len(channels), -1))
            return Frame(channels, rate_hz, start_s, rows, clock)
        case b"S":
            return Silence(*_TIME.unpack(payload))
        case b"A":
            return Annotation(_TIME.unpack_from(payload)[0], payload[_TIME.size :].decode())
        case b"D":
            return DeviceStatus(**json.loads(payload))
        case b"H":
            fields = json.loads(payload)
            return Heading(**fields | {"devices": [DeviceStatus(**d) for d in fields["devices"]]})
    return None


def _utf8(text: str) -> bytes:
    return text.encode(errors="replace")


def _json(item: DeviceStatus | Heading) -> bytes:
    return json.dumps(asdict(item), separators=(",", ":"), default=np.generic.item).encode()
