"""Writes a recording as a WFDB record: a header, a signal file and an annotation file."""

import math
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...stream.errors import PrecordiaError
from ...stream.events import UNITS, Event
from ..files import atomic_write, writing
from ..formats.edf import MISSING
from ..recording import Recording
from .resampling import resampled_blocks
from .survey import DIGITAL_MAX, ChannelSurvey, check_room, surveyed, to_digital

_COMMENT = "# Exported by Precordia. The annotations are model-labelled, and are no reference."
_RATE_WITHOUT_SIGNAL_HZ = 1000
_NO_ANNOTATIONS = b"\0\0"


class Mark(NamedTuple):
    """An annotation, with WFDB's symbol for it and any text that goes with that."""

    time_s: float
    symbol: str
    text: str = ""


def write_wfdb(
    recording: Recording, path: Path, annotate: Callable[[Iterator[Event]], Iterable[Mark]]
) -> int:
    """Write a record whose header is `path`, and return the number of annotations.

    The ECG sets the frame rate, so annotations count its samples. Every other channel has a whole
    number of samples in each frame. `annotate` receives the events of a first pass.
    """
    with writing(path):
        _check_replaceable(path)
        survey, marks = surveyed(recording, annotate)
        frame_hz = survey.channels[0].rate_hz if survey.channels else _RATE_WITHOUT_SIGNAL_HZ
        signals = [_Signal(channel, frame_hz) for channel in survey.channels]
        length = max(1, math.ceil(survey.end_s * frame_hz - 1e-2))
        with (
            atomic_write(path) as header,
            atomic_write(path.with_suffix(".atr")) as annotations,
            atomic_write(path.with_suffix(".dat")) as samples,
        ):
            check_room(path, 2 * length * sum(signal.per_frame for signal in signals))
            if signals:
                samples.writelines(_frames(recording.events(), signals, frame_hz, length))
            annotations.write(_encoded(marks, frame_hz, length))
            date = recording.started_at
            start = f" {date:%H:%M:%S.%f %d/%m/%Y}" if date else ""
            lines = [f"{path.stem} {len(signals)} {frame_hz} {length}{start}"]
            lines += [signal.header_line(f"{path.stem}.dat") for signal in signals]
            header.write("\n".join([*lines, _COMMENT, ""]).encode())
    return len(marks)


def _check_replaceable(path: Path) -> None:
    if not re.fullmatch(r"[-\w]+", path.stem, re.ASCII):
        raise PrecordiaError(f"{path}: a WFDB record's name may hold only A to Z, digits, - and _")
    if path.is_file() and path.stat().st_size < 1 << 16 and _COMMENT.encode() in path.read_bytes():
        return
    for file in map(path.with_suffix, (".hea", ".dat", ".atr")):
        if file.exists():
            raise PrecordiaError(f"{file}: it exists and is no earlier export; choose another name")


class _Signal:
    """Encodes one channel, and keeps the first value and the checksum that the header states."""

    def __init__(self, channel: ChannelSurvey, frame_hz: int) -> None:
        self.name = channel.name
        self.per_frame = math.ceil(channel.rate_hz / frame_hz)
        low, high = map(float, channel.limits())
        # The baseline must be a whole number that fits in 32 bits.
        self._gain = min((DIGITAL_MAX - MISSING) / (high - low), 2e9 / max(abs(low), 1e-9))
        self._baseline = round(MISSING - low * self._gain)
        self._first: int | None = None
        self._sum = 0

    def encode(self, values: np.ndarray, frames: int) -> np.ndarray:
        low, high = ((limit - self._baseline) / self._gain for limit in (MISSING, DIGITAL_MAX))
        digital = to_digital(values[: frames * self.per_frame], low, high)
        self._first = int(digital[0]) if self._first is None else self._first
        self._sum += int(digital.sum(dtype=np.int64))
        return digital.reshape(frames, self.per_frame)

    def header_line(self, file_name: str) -> str:
        coding = "16" if self.per_frame == 1 else f"16x{self.per_frame}"
        scale = f"{self._gain:.12f}({self._baseline})/{UNITS[self.name].replace(' ', '_') or 'NU'}"
        checksum = (self._sum - MISSING) % (1 << 16) + MISSING
        return f"{file_name} {coding} {scale} 16 0 {self._first} {checksum} 0 {self.name}"


def _frames(
    events: Iterable[Event], signals: list[_Signal], frame_hz: int, length: int
) -> Iterator[bytes]:
    rates_hz = {signal.name: signal.per_frame * frame_hz for signal in signals}
    for seconds, blocks in resampled_blocks(events, rates_hz, math.ceil(length / frame_hz)):
        count = min(seconds * frame_hz, length)
        length -= count
        pairs = zip(signals, blocks, strict=True)
        yield np.hstack([signal.encode(block, count) for signal, block in pairs]).tobytes()


def _encoded(marks: list[Mark], frame_hz: int, length: int) -> bytes:
    import wfdb

    if not marks:
        return _NO_ANNOTATIONS
    times_s, symbols, texts = zip(*sorted(marks, key=lambda mark: mark.time_s), strict=True)
    samples = np.clip(np.round(np.multiply(times_s, frame_hz)), 0, length - 1).astype(np.int64)
    with tempfile.TemporaryDirectory() as folder:
        notes = {"symbol": list(symbols), "aux_note": list(texts)}
        wfdb.wrann("marks", "atr", samples, **notes, fs=frame_hz, write_dir=folder)
        return Path(folder, "marks.atr").read_bytes()
