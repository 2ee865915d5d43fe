"""What home-made loggers send: lines of numbers, or bare 16-bit samples."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from ...stream.stage import Stage

Rows = NDArray[np.float64]  # (sample, column); a sample that was damaged is a row of NaN

MAX_LINE_BYTES = 1024
_LINE_END = re.compile(rb"[\r\n]")
_TO_SPACES = bytes.maketrans(b",", b" ")
_WITH_DECIMAL_COMMAS = bytes.maketrans(b";,", b" .")
_LARGEST = 1e18  # above any timestamp, and within int64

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
            # The port may have opened in the middle of it, and the tail of a number is a number.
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
    """Whether a line is blank, or a header or message, and so stands for no sample."""
    start = line[:MAX_LINE_BYTES].lstrip().lower()
    if start.startswith((b"nan", b"inf", b"ovf")):  # how Arduino prints a bad float
        return False
    return not start or start.startswith(b"#") or start[:2].isalpha()


class PcmParser(Stage[bytes, Rows]):
    """Reads one channel of signed little-endian 16-bit samples.

    Nothing marks where a sample starts. Read one byte off, though, a signal turns into loud
    noise, so the smoother of the two readings is the right one.
    """

    def __init__(self) -> None:
        self.corrupt = 0
        self._bytes = b""
        self._held = np.empty(0)  # a slip late in a block shows only in the next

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
