"""Writes a recording as EDF+C, a few seconds at a time."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path

from ...stream.errors import PrecordiaError
from ...stream.events import UNITS, Event
from .. import Recording
from ..files import atomic_write, writing
from ..formats.edf import EQUIPMENT, FILE_FIELDS, GAP, MISSING, SIGNAL_FIELDS
from ..stored.segments import Annotation
from .resampling import resampled_blocks
from .survey import DIGITAL_MAX, Survey, check_room, surveyed, to_digital

_ADVISED_RECORD_BYTES = 61_440
_RECORDS_PER_SECOND = (1, 2, 4, 5, 10, 20, 25, 50)
_ONSET_BYTES = 20
_MAX_TEXT_BYTES = 500  # EDFlib reads at most 512 bytes of an annotation.
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

Annotator = Callable[[Iterator[Event]], Iterable[Annotation]]


def write_edf(recording: Recording, path: Path, annotate: Annotator) -> int:
    """Write a recording atomically, and return the number of annotations, including gaps.

    The recording is read twice, because the header states each channel's range and rate. `annotate`
    receives the events of the first pass, and returns the annotations to include.
    """
    with writing(path):
        _check_replaceable(path)
        with atomic_write(path) as file:
            writer = _EdfWriter(*surveyed(recording, annotate), recording.started_at)
            check_room(path, writer.size_bytes)
            file.write(writer.header())
            file.writelines(writer.records(recording.events()))
    return writer.annotation_count


def _check_replaceable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise PrecordiaError(f"{path}: not a file; --out takes a name such as recording.edf")
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if f" X X {EQUIPMENT} ".encode() not in file.read(168):
                raise PrecordiaError(f"{path}: it exists and is no earlier export; choose another")


class _EdfWriter:
    """Encodes the header and the data records, with the annotations spread over the records."""

    def __init__(
        self, survey: Survey, notes: list[Annotation], started_at: datetime | None
    ) -> None:
        self._channels = survey.channels
        self._seconds = max(1, math.ceil(survey.end_s - 1e-4))
        self._start = started_at if started_at and 1985 <= started_at.year <= 2084 else None
        self._first_us = self._start.microsecond if self._start else 0
        self._per_second = _records_per_second([channel.rate_hz for channel in self._channels])
        self._count = self._seconds * self._per_second
        texts = [(time_s, self._encode_annotation(time_s, text)) for time_s, text in notes]
        for (start_s, end_s), names in survey.gaps(self._seconds).items():
            texts.append(
                (start_s, self._encode_annotation(start_s, GAP + " ".join(names), end_s - start_s))
            )
        texts.sort()
        self.annotation_count = len(texts)
        sizes = [len(text) for _, text in texts]
        room = 2 * (sum(sizes) // self._count + 1 + max(sizes, default=0) // 2 + 1)
        self._note_bytes = _ONSET_BYTES + room
        second_bytes = 2 * sum(channel.rate_hz for channel in self._channels)
        self.size_bytes = self._seconds * second_bytes + self._count * self._note_bytes
        wanted = [int(max(0, time_s) * self._per_second) for time_s, _ in texts]
        self._notes: dict[int, bytes] = defaultdict(bytes)
        for record, (_, text) in zip(
            _assign_records(wanted, sizes, room, self._count), texts, strict=True
        ):
            self._notes[record] += text

    def header(self) -> bytes:
        start = self._start or datetime(1985, 1, 1)
        day = f"{start.day:02d}-{_MONTHS[start.month - 1]}-{start.year}" if self._start else "X"
        digital = (MISSING, DIGITAL_MAX)
        per_second = self._per_second
        signals: list[tuple[object, ...]] = [
            (c.name, "", UNITS[c.name], *c.limits(), *digital, "", c.rate_hz // per_second, "")
            for c in self._channels
        ]
        signals.append(("EDF Annotations", "", "", -1, 1, *digital, "", self._note_bytes // 2, ""))
        fields = (
            *("0", "X X X X", f"Startdate {day} X X {EQUIPMENT}"),
            *(f"{start:%d.%m.%y}", f"{start:%H.%M.%S}", 256 * (len(signals) + 1), "EDF+C"),
            *(self._count, f"{1 / self._per_second:g}", len(signals)),
        )
        cells = list(zip(fields, FILE_FIELDS, strict=True))
        for index, width in enumerate(SIGNAL_FIELDS):
            cells += [(signal[index], width) for signal in signals]
        return "".join(str(value).ljust(width) for value, width in cells).encode("ascii")

    def records(self, events: Iterable[Event]) -> Iterator[bytes]:
        rates_hz = {channel.name: channel.rate_hz for channel in self._channels}
        limits = [tuple(map(float, channel.limits())) for channel in self._channels]
        record = 0
        for seconds, signals in resampled_blocks(events, rates_hz, self._seconds):
            count = seconds * self._per_second
            digital = [to_digital(each, *span) for each, span in zip(signals, limits, strict=True)]
            for row in range(count):
                yield from (samples.reshape(count, -1)[row].tobytes() for samples in digital)
                onset_us = self._first_us + record * 1_000_000 // self._per_second
                onset = f"+{onset_us // 1_000_000}.{onset_us % 1_000_000:06d}\x14\x14\0".encode()
                yield (onset + self._notes.get(record, b"")).ljust(self._note_bytes, b"\0")
                record += 1

    def _encode_annotation(
        self, time_s: float, text: str, duration_s: float | None = None
    ) -> bytes:
        """Encode one annotation as an EDF+ time-stamped annotation list (TAL)."""
        printable = re.sub(r"[\x00-\x1f]", " ", text).encode(errors="replace")[:_MAX_TEXT_BYTES]
        timing = f"{time_s + self._first_us / 1e6:+.4f}"
        timing += "" if duration_s is None else f"\x15{duration_s:.4f}"
        return f"{timing}\x14{printable.decode(errors='ignore')}\x14\0".encode()


def _records_per_second(rates_hz: list[int]) -> int:
    possible = [n for n in _RECORDS_PER_SECOND if not any(rate % n for rate in rates_hz)]
    small = (n for n in possible if 2 * sum(rates_hz) / n < 0.95 * _ADVISED_RECORD_BYTES)
    return next(small, possible[-1])


def _assign_records(wanted: list[int], sizes: list[int], room: int, count: int) -> list[int]:
    """Choose for each annotation the nearest record that has room and leaves room for the rest."""
    earliest = _pack_forwards(wanted, sizes, room)
    from_end = _pack_forwards([0] * len(sizes), sizes[::-1], room)[::-1]
    return [min(record, count - 1 - back) for record, back in zip(earliest, from_end, strict=True)]


def _pack_forwards(wanted: list[int], sizes: list[int], room: int) -> list[int]:
    records, record, used = [], 0, 0
    for own, size in zip(wanted, sizes, strict=True):
        if own > record or used + size > room:
            record, used = max(own, record + 1), 0
        records.append(record)
        used += size
    return records
