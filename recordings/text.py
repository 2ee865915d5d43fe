"""Text as people's programs save it: any encoding, any line ending."""

import codecs
import os
from pathlib import Path

from ..stream.errors import PrecordiaError
from .files import reading

MAX_TEXT_BYTES = 16 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's mark, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Which of each four bytes are zero in Latin text.
_WIDE: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_WESTERN_PAGES = ("cp1252", "cp850", "mac_roman")
_WESTERN_SIGNS = set("áàâäãåæçéèêëíîïñóôöõøœßúùûüÄÅÇÉÑÖØÜµ°²±×€£–—’“”\xa0")
_NOT_TEXT = {
    b"PK\3\4": "a spreadsheet or zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}


def read_text(path: str | os.PathLike[str]) -> str:
    """A small text file, with line feeds for its line endings and no byte-order mark."""
    path = Path(path)
    with reading(path), path.open("rb") as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise PrecordiaError(f"{path}: larger than the limit of {MAX_TEXT_BYTES >> 20} MB")
    text = data.decode(encoding_of(path, data), errors="replace")
    return without_marks(text).replace("\r\n", "\n").replace("\r", "\n")


def without_marks(text: str) -> str:
    """Drop byte-order marks, DOS's end mark, and the zeros that a power cut leaves."""
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\0", "")


def encoding_of(path: Path, head: bytes) -> str:
    """The encoding of a file that begins with `head`. What is not text is refused."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for mark, cause in _NOT_TEXT.items():
        if head.startswith(mark):
            raise PrecordiaError(f"{path}: it is {cause}")
    sample = head[:4096].rstrip(b"\0")
    zeros = tuple(4 * sample[n::4].count(0) > len(sample[n::4]) for n in range(4))
    if zeros in _WIDE:
        return _WIDE[zeros]
    if 50 * sum(byte < 9 or 13 < byte < 26 for byte in sample) > len(sample):
        raise PrecordiaError(f"{path}: it is neither text nor in a known format")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "utf-8" if head.startswith(codecs.BOM_UTF8) else _code_page(head)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Statistics go wrong on a few accents among digits, so Western pages get the first try."""
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())[:65536]
    high = bytes(byte for byte in lines if byte > 127)
    fits = {
        page: sum(sign in _WESTERN_SIGNS for sign in high.decode(page, errors="replace"))
        for page in _WESTERN_PAGES
    }
    page = max(fits, key=fits.__getitem__)
    if fits[page] >= 0.85 * len(high):
        return page
    from charset_normalizer import from_bytes

    best = from_bytes(lines, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    return best.encoding if best else page
