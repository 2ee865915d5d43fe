"""The header of an EDF, EDF+ or BDF file."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ...stream.errors import PrecordiaError
from ..source import check_column_count

BLOCK_BYTES = 256
# The widths of: version, patient, recording, date, time, header bytes, kind, records, record
# duration, signals.
FILE_FIELDS = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)
# Of: label, transducer, unit, physical and digital limits, filter, samples per record, reserved.
SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
MAX_RECORD_BYTES = 64 << 20
# An export names this equipment, pads gaps with the lowest digital value, and annotates them so.
EQUIPMENT = "Precordia"
MISSING = -32768
GAP = "gap: "


@dataclass(frozen=True)
class EdfSignal:
    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    per_record: int
    place: slice  # of its bytes in a record

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class EdfHeader:
    signals: list[EdfSignal]
    sample_bytes: int
    stated_records: int
    record_s: float
    has_gaps: bool
    started_at: datetime | None
    equipment: str

    @property
    def size_bytes(self) -> int:
        return BLOCK_BYTES * (1 + len(self.signals))

    @property
    def record_bytes(self) -> int:
        return self.signals[-1].place.stop


def read_header(path: Path) -> EdfHeader:
    with path.open("rb") as file:
        block = file.read(BLOCK_BYTES)
        try:
            (fields,) = _rows(block, FILE_FIELDS, 1)
            _, _, recording, date, time, _, kind, records, record_s, signal_count = fields
            count = _count(signal_count, "number of signals")
            check_column_count(path, count)
            sample_bytes = 3 if block.startswith(b"\xff") else 2
            rows = _rows(file.read(BLOCK_BYTES * count), SIGNAL_FIELDS, count)
            header = EdfHeader(
                _signals(rows, sample_bytes),
                sample_bytes,
                int(_number(records or "-1", "number of records")),
                _number(record_s, "record duration"),
                kind[3:5] == "+D",
                _start(recording, date, time),
                "".join(recording.split()[4:5]),
            )
        except ValueError as error:
            raise PrecordiaError(f"{path}: not a readable EDF file: {error}") from None
    if header.record_bytes > MAX_RECORD_BYTES:
        raise PrecordiaError(f"{path}: its records pass the limit of {MAX_RECORD_BYTES >> 20} MB")
    return header


def _rows(block: bytes, widths: tuple[int, ...], count: int) -> list[tuple[str, ...]]:
    """Each field is stored for all signals before the next field."""
    if len(block) < count * BLOCK_BYTES:
        raise ValueError("its header is cut short")
    columns, start = [], 0
    for width in widths:
        starts = range(start, start + count * width, width)
        columns.append([_text(block[first : first + width]) for first in starts])
        start += count * width
    return list(zip(*columns, strict=True))


def _text(field: bytes) -> str:
    """Decode a field. EDF allows only ASCII, but the µ, ° and ² of units occur in two encodings."""
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _signals(rows: list[tuple[str, ...]], sample_bytes: int) -> list[EdfSignal]:
    signals, start = [], 0
    for label, _, unit, *limits, _, samples, _ in rows:
        low, high, digital_low, digital_high = (_number(x, f"range of {label!r}") for x in limits)
        per_record = _count(samples, f"sample count of {label!r}")
        place = slice(start, start := start + per_record * sample_bytes)
        ranges = (low, high), (digital_low, digital_high)
        signals.append(EdfSignal(label, unit, *ranges, per_record, place))
    return signals


def _number(text: str, meaning: str) -> float:
    with suppress(ValueError):
        if abs(value := float(text.replace(",", "."))) < 1e20:
            return value
    raise ValueError(f"the {meaning} is {text!r}")


def _count(text: str, meaning: str) -> int:
    if (value := int(_number(text, meaning))) < 1:
        raise ValueError(f"the {meaning} is {text!r}")
    return value


def _start(recording: str, date: str, time: str) -> datetime | None:
    # Both are the conventions for an anonymised date.
    if recording.startswith("Startdate X") or (date, time) == ("01.01.85", "00.00.00"):
        return None
    try:
        day, month, year, hour, minute, second = map(int, re.findall(r"\d+", f"{date} {time}"))
        year += 1900 if year >= 85 else 2000
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
