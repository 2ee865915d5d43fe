"""Temporary copies of files that must be unpacked, decoded or mended before they can be read."""

import gzip
import shutil
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..stream.errors import PrecordiaError
from ..stream.events import Event
from .source import ReadOptions, Source, check_size

MAX_UNPACKED_BYTES = 512 << 20

_BLOCK_BYTES = 1 << 16


class TemporaryCopy:
    """A path in a private folder, which is deleted when nothing can read from it any more."""

    def __init__(self, original: Path, name: str) -> None:
        self._original = original
        self.path = Path(tempfile.mkdtemp(prefix="precordia-"), name)
        weakref.finalize(self, shutil.rmtree, self.path.parent, ignore_errors=True)

    def open(
        self, opener: Callable[[Path, ReadOptions], list[Source]], options: ReadOptions
    ) -> list[Source]:
        """Open the copy, with errors and warnings that name the original."""
        options.originals[self.path] = options.originals.get(self._original, self._original)
        try:
            sources = opener(self.path, options)
        except PrecordiaError as error:
            raise self._renamed(error) from None
        return [replace(source, read=partial(self._read, source)) for source in sources]

    def _read(self, source: Source, start_s: float, end_s: float) -> Iterator[Event]:
        try:
            yield from source.read(start_s, end_s)
        except PrecordiaError as error:
            raise self._renamed(error) from None

    def _renamed(self, error: PrecordiaError) -> PrecordiaError:
        return PrecordiaError(str(error).replace(str(self.path), str(self._original)))


def unzipped(path: Path, options: ReadOptions) -> TemporaryCopy:
    """Unpack a gzip file, as far as it is whole."""
    name = path.stem if path.suffix.lower() == ".gz" else path.name
    copy = TemporaryCopy(path, name if name.strip(".") else "unpacked")
    _check_stated_size(path)
    with gzip.open(path) as packed, copy.path.open("wb") as unpacked:
        try:
            while block := packed.read1(_BLOCK_BYTES):
                unpacked.write(block)
                check_size(path, unpacked.tell(), MAX_UNPACKED_BYTES, "unpacked, it")
        except (EOFError, zlib.error, gzip.BadGzipFile):
            if not unpacked.tell():
                raise PrecordiaError(f"{path}: not a readable gzip file") from None
            options.warn(path, "it is damaged or cut short; what could be unpacked is read")
    return copy


def _check_stated_size(path: Path) -> None:
    """Refuse at once a file whose last four bytes state too large a size.

    In a file that is cut short those bytes are arbitrary, so the rate at which the first block
    unpacks must bear them out.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        block = file.read(_BLOCK_BYTES)
        file.seek(max(0, size - 4))
        stated_bytes = int.from_bytes(file.read(), "little")
    with suppress(zlib.error):
        ratio = len(zlib.decompressobj(wbits=31).decompress(block)) / len(block)
        check_size(path, min(stated_bytes, 1.5 * ratio * size), MAX_UNPACKED_BYTES, "unpacked, it")
