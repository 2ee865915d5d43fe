"""Parsers for what home-made loggers send: lines of numbers, or raw 16-bit samples."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from ...stream.stage import Stage

Rows = NDArray[np.float64]  # Rows are shaped (sample, column). A damaged sample is a row of NaN.

MAX_LINE_BYTES = 1024
_LINE_END = re.compile(rb"[\r\n]")
_TO_SPACES = bytes.maketrans(b",", b" ")
_WITH_DECIMAL_COMMAS = bytes.maketrans(b";,", b" .")
_LARGEST = 1e18  # This is above any timestamp, and still fits in an int64.

_PCM_BLOCK_BYTES = 256


class LineParser(Stage[bytes, Rows]):
    """Reads numbers separated by commas, semicolons, tabs or spaces, one sample to a line."""

    def __init__(self, columns: int) -> None:
        self.corrupt = 0
        self._columns = columns
        self._partial = b""
        self._begun = False

    def push(self, data: bytes) -> Rows:
        *lines, partial = _LINE_END.split(self._partial + data)
        self._partial = partial[: MAX_LINE_BYTES + 1]
        if lines and not self._begun:
            # Drop the first line: the port may have opened in the middle of a number.
            self._begun = True
            del lines[0]
        rows = []
        for line in lines:
            if row := self._numbers(line):
                rows.append(row)
            elif not _is_comment_or_header(line):
                self.corrupt += 1
                rows.append([math.nan] * self._columns)
        return np.array(rows, dtype=np.float64).reshape(-1, self._columns)

    def _numbers(self, line: bytes) -> list[float] | None:
        fields = line.translate(_WITH_DECIMAL_COMMAS if b";" in line else _TO_SPACES).split()
        if len(fields) != self._columns or len(line) > MAX_LINE_BYTES:
            return None
        try:
            numbers = list(map(float, fields))
        except ValueError:
            return None
        return numbers if sum(map(abs, numbers)) < _LARGEST else None


def _is_comment_or_header(line: bytes) -> bool:
    """Return whether a line is blank, a header or a message, and so is not a lost sample."""
    start = line[:MAX_LINE_BYTES].lstrip().lower()
    # An Arduino prints an invalid float in these ways.
    if start.startswith((b"nan", b"inf", b"ovf")):
        return False
    return not start or start.startswith(b"#") or start[:2].isalpha()


class PcmParser(Stage[bytes, Rows]):
    """Reads one channel of signed little-endian 16-bit samples.

    Nothing in the stream marks where a sample starts. A signal that is read one byte off looks like
    loud noise, so the smoother of the two alignments is taken as the right one.
    """

    def __init__(self) -> None:
        self.corrupt = 0
        self._bytes = b""
        # Each block is held back, because a byte lost near its end shows only in the next block.
        self._held = np.empty(0)

    def push(self, data: bytes) -> Rows:
        data, offset, blocks = self._bytes + data, 0, [np.empty(0)]
        while len(data) - offset > _PCM_BLOCK_BYTES:
            block, shifted = (
                np.frombuffer(data, "<i2", _PCM_BLOCK_BYTES // 2, start).astype(np.float64)
                for start in (offset, offset + 1)
            )
            offset += _PCM_BLOCK_BYTES
            if 3 * _roughness(shifted) < _roughness(block):
                self.corrupt += 1
                self._held[:] = block[:] = np.nan
                offset += 1
            blocks.append(self._held)
            self._held = block
        self._bytes = data[offset:]
        return np.concatenate(blocks)[:, np.newaxis]


def _roughness(samples: NDArray[np.float64]) -> float:
    return float(np.abs(samples[1:] - samples[:-1]).sum())
