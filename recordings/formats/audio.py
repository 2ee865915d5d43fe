"""Reads WAV, FLAC and the other sound files that libsndfile supports."""

from collections.abc import Iterator
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from .. import units
from ..channels import ChannelColumn, Column, as_samples, choose_columns
from ..files import reading
from ..source import ReadOptions, Source, check_column_count, index_range

_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"FORM", b"OggS", b"ID3")
_SUFFIXES = (".wav", ".flac", ".mp3")
# This is FLAC's usual frame size, so few good samples are lost before a damaged frame.
_BLOCK = 4096
_UNKNOWN_LENGTH = 1 << 62


class _WavLengthRepair(FileIO):
    """A file that presents a WAV data length of 0 as the maximum length.

    A recorder that crashes leaves the length at 0, and libsndfile would then read no samples.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.name = ""  # Without a name, libsndfile goes by the content and not by the suffix.
        head = self.read(4096)
        found = head.find(b"data\0\0\0\0") if head.startswith(b"RIFF") else -1
        self._length_bytes = range(found + 4, found + 8) if found > 0 else range(0)
        self.seek(0)

    def readinto(self, buffer: Any) -> int:
        first = self.tell()
        count = super().readinto(buffer) or 0
        for place in self._length_bytes:
            if first <= place < first + count:
                memoryview(buffer)[place - first] = 0xFF
        return count


def is_audio(path: Path, magic: bytes) -> bool:
    return (magic.startswith(_MAGIC) and b"\0" in magic) or path.suffix.lower() in _SUFFIXES


def open_audio(path: Path, options: ReadOptions) -> list[Source]:
    import soundfile

    try:
        with _WavLengthRepair(path) as file, soundfile.SoundFile(file) as sound:
            width, length, stated_hz = sound.channels, sound.frames, sound.samplerate
            is_misstated = "(should be" in sound.extra_info.partition("\ndata :")[2]
    except soundfile.LibsndfileError as error:
        raise PrecordiaError(f"{path}: not a readable sound file ({error.error_string})") from None
    check_column_count(path, width)
    if not length:
        raise PrecordiaError(f"{path}: it holds no samples")
    if is_misstated:
        options.warn(path, "its length is not what its header says; what is there is read")
    rate_hz = options.rate(path, stated_hz)
    columns = [Column(name) for name in (("left", "right") if width == 2 else [""] * width)]
    picks = choose_columns(path, columns, options, [ChannelColumn("pcg", 0, "")])
    channels = tuple(pick.channel for pick in picks)
    factors = np.array([units.factor(pick.channel, pick.unit) or 1 for pick in picks])

    def read(start_s: float, end_s: float) -> Iterator[Frame]:
        first, end = index_range(start_s, end_s, rate_hz, length)
        try:
            with reading(path), _WavLengthRepair(path) as file, soundfile.SoundFile(file) as sound:
                if 0 < first < end:
                    sound.seek(first)
                while len(block := sound.read(min(_BLOCK, end - first), "float32", always_2d=True)):
                    samples = as_samples(block.T[[pick.column for pick in picks]], factors)
                    yield Frame(channels, rate_hz, first / rate_hz, samples)
                    first += len(block)
        except soundfile.LibsndfileError:
            options.warn(path, f"it is damaged or cut short at {first / rate_hz:.1f} s")

    duration_s = length / rate_hz if length < _UNKNOWN_LENGTH else 0.0
    return [Source(channels, duration_s, read, rate_hz=rate_hz)]
