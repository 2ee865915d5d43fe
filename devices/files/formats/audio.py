"""WAV, FLAC and the other sound files that libsndfile reads."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ....stream.errors import PrecordiaError
from ....stream.events import Frame
from .. import units
from ..channels import Column, Pick, as_samples, choose
from ..source import Request, Source, check_column_count, index_range, reading

_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"FORM", b"OggS", b"ID3")
_SUFFIXES = (".wav", ".flac", ".mp3")
_BLOCK = 4096  # FLAC's usual frame, so that damage costs little that is whole
_UNKNOWN_LENGTH = 1 << 62


def is_audio(path: Path, magic: bytes) -> bool:
    return (magic.startswith(_MAGIC) and b"\0" in magic) or path.suffix.lower() in _SUFFIXES


def open_audio(path: Path, request: Request) -> list[Source]:
    import soundfile

    try:
        with path.open("rb") as file, soundfile.SoundFile(file.fileno(), closefd=False) as sound:
            width, length, stated_hz = sound.channels, sound.frames, sound.samplerate
            is_cut_short = "(should be" in sound.extra_info.partition("\ndata :")[2]
    except soundfile.LibsndfileError as error:
        raise PrecordiaError(f"{path}: not a readable sound file ({error.error_string})") from None
    check_column_count(path, width)
    if not length:
        raise PrecordiaError(f"{path}: it holds no samples")
    if is_cut_short:
        request.warn(path, "it is shorter than its header says; what is there is read")
    rate_hz = request.rate(path, stated_hz)
    columns = [Column(name) for name in (("left", "right") if width == 2 else [""] * width)]
    picks = choose(path, columns, request, [Pick("pcg", 0, "")])
    channels = tuple(pick.channel for pick in picks)
    factors = np.array([units.factor(pick.channel, pick.unit) or 1 for pick in picks])

    def read(start_s: float, end_s: float) -> Iterator[Frame]:
        first, end = index_range(start_s, end_s, rate_hz, length)
        try:
            for block in _blocks(path, first, end):
                samples = as_samples(block.T[[pick.column for pick in picks]], factors)
                yield Frame(channels, rate_hz, first / rate_hz, samples)
                first += len(block)
        except soundfile.LibsndfileError:
            request.warn(path, f"it is damaged or cut short at {first / rate_hz:.1f} s")

    duration_s = length / rate_hz if length < _UNKNOWN_LENGTH else 0.0
    return [Source(channels, duration_s, read, rate_hz=rate_hz)]


def _blocks(path: Path, first: int, end: int) -> Iterator[np.ndarray]:
    import soundfile

    with (
        reading(path),
        path.open("rb") as file,
        soundfile.SoundFile(file.fileno(), closefd=False) as sound,
    ):
        if 0 < first < end:
            sound.seek(first)
        while len(block := sound.read(min(_BLOCK, end - first), "float32", always_2d=True)):
            yield block
            first += len(block)
