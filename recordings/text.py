"""Reads text files in the common encodings and with any line ending."""

import os
import re
from pathlib import Path

import chardet

from ..stream.errors import PrecordiaError
from .files import reading

MAX_TEXT_BYTES = 16 << 20

# Unicode, and what Windows writes in Western Europe and East Asia. With a second single-byte
# encoding on the list, chardet often misreads a Western file that has only one or two accents.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *("cp1252", "cp932", "gb18030", "cp949"),
)
# These bytes say nothing about the encoding, and mislead chardet: a first word (`BMI` starts like a
# bitmap), lines of plain ASCII, the zeros that a power cut leaves, and DOS's end-of-file mark.
_MISLEADING = re.compile(rb"\A[A-Za-z]{2,}|\n[ -~\t\r]+(?=\n)|(?:\0{4}){2,}+|\x1a\Z")


def read_text(path: str | os.PathLike[str]) -> str:
    """Return the text of a small file, with line feeds as line endings and no byte-order mark."""
    path = Path(path)
    with reading(path), path.open("rb") as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise PrecordiaError(f"{path}: larger than the limit of {MAX_TEXT_BYTES >> 20} MB")
    text = data.decode(encoding_of(path, data), errors="replace")
    return without_padding(text).replace("\r\n", "\n").replace("\r", "\n")


def without_padding(text: str) -> str:
    """Remove byte-order marks, DOS's end-of-file mark, and the zeros that a power cut leaves."""
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\0", "")


def encoding_of(path: Path, head: bytes) -> str:
    """Return the encoding of a file that begins with `head`. A binary file is refused."""
    sample = _MISLEADING.sub(b"", head)
    found = chardet.detect(sample, max_bytes=MAX_TEXT_BYTES, include_encodings=_ENCODINGS)
    if found["encoding"] is None:
        raise PrecordiaError(
            f"{path}: it is neither text nor in a known format; if it is a spreadsheet, "
            "save it as CSV, and if it is an archive, unpack it"
        )
    return found["encoding"]
