"""Reads WAV, FLAC and the other sound files that libsndfile supports, and m4a through PyAV."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from .. import units
from ..channels import ChannelColumn, Column, as_samples, named_columns
from ..content import Excerpt, ecg_score, excerpt_of, is_too_slow_for_sound, swing
from ..copies import MAX_UNPACKED_BYTES, TemporaryCopy
from ..files import reading
from ..reader import Reader, library_errors, optional_library
from ..source import ReadOptions, Source, check_column_count, check_size, index_range

# This is FLAC's usual frame size, so few good samples are lost before a damaged frame.
_BLOCK = 4096
_UNKNOWN_LENGTH = 1 << 62
_MAX_EXAMINED_CHANNELS = 8
# A channel is not in use if it has less than these shares of the swing of another sound, or of
# any other signal.
_IDLE_SHARE, _SILENT_SHARE = 0.2, 0.02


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


class SoundReader(Reader):
    suffixes = (".wav", ".flac", ".mp3")
    magic = (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"FORM", b"OggS", b"ID3")

    def recognises(self, path: Path, head: bytes) -> bool:
        is_binary = b"\0" in head
        return (head.startswith(self.magic) and is_binary) or path.suffix.lower() in self.suffixes

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        return _open_sound(path, options)


class M4aReader(Reader):
    """Decodes the sound of an MPEG-4 file, such as a voice memo, to a temporary WAV file."""

    def recognises(self, path: Path, head: bytes) -> bool:
        return head[4:8] == b"ftyp" and head[0] == 0

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        import soundfile

        av, copy = optional_library("av", path), TemporaryCopy(path, f"{path.stem}.wav")
        with (
            library_errors(path, "PyAV"),
            path.open("rb") as file,
            av.open(file, "r", "mp4") as m4a,
        ):
            if not m4a.streams.audio:
                raise PrecordiaError(f"{path}: it holds no sound")
            stream = m4a.streams.audio[0]
            rate_hz, width = stream.rate, stream.channels
            limit = partial(check_size, path, limit_bytes=MAX_UNPACKED_BYTES, what="decoded, it")
            limit(4 * width * rate_hz * (m4a.duration or 0) / av.time_base)
            to_float = av.AudioResampler("fltp", stream.layout, rate_hz)
            with soundfile.SoundFile(copy.path, "w", rate_hz, width, "FLOAT") as wav:
                for frame in m4a.decode(stream):
                    for part in to_float.resample(frame):
                        wav.write(part.to_ndarray().T)
                    limit(4 * width * wav.frames)
        return copy.open(_open_sound, options)


def _open_sound(path: Path, options: ReadOptions) -> list[Source]:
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
    stated_length = length if length < _UNKNOWN_LENGTH else round(60 * rate_hz)

    @cache
    def excerpt(column: int) -> Excerpt:
        return excerpt_of(partial(_samples, path, column), stated_length, rate_hz)

    picks = named_columns(path, columns, options, excerpt)
    factors = np.array([units.factor(pick.channel, pick.unit) or 1 for pick in picks])
    if not picks:
        excerpts = [excerpt(n).values for n in range(min(width, _MAX_EXAMINED_CHANNELS))]
        picks = _judge(path, excerpts, rate_hz, options)
        # Full scale says nothing about millivolts, so an ECG is given a usual size.
        factors = np.array([1 / swing(excerpts[n]) if c == "ecg" else 1 for c, n, _ in picks])
    channels = tuple(pick.channel for pick in picks)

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


def _samples(path: Path, column: int, first: int, end: int) -> np.ndarray:
    """Return one channel's samples between two indices, as far as they can be read."""
    import soundfile

    parts: list[np.ndarray] = [np.empty(0, np.float32)]
    with (
        suppress(soundfile.LibsndfileError),
        _WavLengthRepair(path) as file,
        soundfile.SoundFile(file) as sound,
    ):
        if first:
            sound.seek(first)
        while len(block := sound.read(min(_BLOCK, end - first), "float32", always_2d=True)):
            parts.append(block[:, column].copy())
            first += len(block)
    return as_samples(np.concatenate(parts)[np.newaxis], np.ones(1))[0]


def _judge(
    path: Path, excerpts: list[np.ndarray], rate_hz: float, options: ReadOptions
) -> list[ChannelColumn]:
    """Choose a channel that is shaped like an ECG, and the first other one that holds sound."""
    scores = [ecg_score(values, rate_hz) for values in excerpts]
    swings = [swing(values) for values in excerpts]
    picks = [ChannelColumn("ecg", int(np.argmax(scores)), "")] if any(scores) else []
    sounds = [
        index
        for index, values in enumerate(excerpts)
        if not scores[index] and not is_too_slow_for_sound(values, rate_hz)
    ]
    loudest = max((swings[index] for index in sounds), default=0.0)
    least = max(_IDLE_SHARE * loudest, _SILENT_SHARE * max(swings))
    picks += [ChannelColumn("pcg", index, "") for index in sounds if swings[index] >= least][:1]
    if not picks:
        raise PrecordiaError(
            f"{path}: its waves are too slow for a heart sound, and are not clearly an ECG's; "
            "say which it is with --map ecg=CHANNEL or --map pcg=CHANNEL, counting from 1"
        )
    if len(excerpts) > 1 or picks[0].channel == "ecg":
        found = " and ".join(
            f"channel {pick.column + 1} is taken as {pick.channel}" for pick in picks
        )
        scale = ", with no true scale in mV" * (picks[0].channel == "ecg")
        options.warn(path, f"by its shape, {found}{scale}; --map can say otherwise")
    return picks
