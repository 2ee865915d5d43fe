"""Reads AliveCor Kardia's .atc files, which are a series of named blocks with checksums."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...stream.errors import PrecordiaError
from ..arrays import Signal
from ..delimited.dates import parse_date
from ..reader import Reader

_FIRST_BLOCK = 12
_MAX_BLOCKS = 100
_LEADS = {
    **{b"ecg ": "I", b"ecg2": "II", b"ecg3": "III"},
    **{b"ecg4": "aVR", b"ecg5": "aVL", b"ecg6": "aVF"},
}


class KardiaReader(Reader):
    magic = (b"ALIVE\0\0\0",)
    max_bytes = 16 << 20

    def read(self, path: Path) -> Iterator[Signal]:
        blocks = dict(_blocks(path, path.read_bytes()))
        if len(blocks.get(b"fmt ", b"")) < 5:
            raise PrecordiaError(f"{path}: it lacks the block that states its sample rate")
        coding, rate_hz, step_nv = struct.unpack_from("<BHH", blocks[b"fmt "])
        if coding != 1:
            raise PrecordiaError(f"{path}: its samples are in the unknown coding {coding}")
        date = parse_date(blocks.get(b"info", b"")[:32].partition(b"\0")[0].decode("latin-1"))
        for name, lead in _LEADS.items():
            if data := blocks.get(name):
                counts = np.frombuffer(data, "<i2", len(data) // 2)
                yield Signal(lead, counts * (step_nv / 1e6), rate_hz, "mV", date)


def _blocks(path: Path, data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield each block's name and content. The last may be cut short."""
    start = _FIRST_BLOCK
    for _ in range(_MAX_BLOCKS):
        if start + 8 > len(data):
            return
        name, size = struct.unpack_from("<4sI", data, start)
        end = start + 8 + size
        checksum = data[end : end + 4]
        is_needed = name in _LEADS or name == b"fmt "
        if (
            is_needed
            and len(checksum) == 4
            and struct.unpack("<I", checksum)[0] != sum(data[start:end])
        ):
            raise PrecordiaError(f"{path}: it is damaged: the checksum of {name.decode()!r} fails")
        yield name, data[start + 8 : end]
        start = end + 4
