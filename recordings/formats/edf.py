"""Reads EDF, EDF+ and BDF, a few data records at a time.

The existing libraries are not used because they map or load the whole file, or refuse one that is
cut short or discontinuous.
"""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...stream.errors import PrecordiaError
from ...stream.events import Frame
from ..channels import ChannelColumn, Column, as_samples, choose_columns, unit_factors
from ..content import Excerpt, excerpt_of
from ..files import reading
from ..reader import Reader
from ..source import (
    CHUNK_VALUES,
    MIN_RATE_HZ,
    ReadOptions,
    Source,
    check_column_count,
    checked_rate,
    index_range,
)
from ..stored.segments import Annotation

BLOCK_BYTES = 256
# These are the widths of the version, patient, recording, date, time, header size, kind, number of
# records, record duration and number of signals.
FILE_FIELDS = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)
# These are the widths of the label, transducer, unit, physical and digital limits, filter, samples
# per record and reserved field.
SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
MAX_RECORD_BYTES = 64 << 20
# Precordia's exports name this equipment, fill gaps with `MISSING`, and annotate them with `GAP`.
EQUIPMENT = "Precordia"
MISSING = -32768
GAP = "gap: "

_LATEST_ONSET_S = 366 * 86_400
_ONSET = re.compile(rb"[+-]\d{1,12}(\.\d*)?(?=\x14)")
_ANNOTATIONS = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\0]*)")


@dataclass(frozen=True)
class EdfSignal:
    """The header's description of one signal. Both ranges are (minimum, maximum)."""

    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    per_record: int
    place: slice  # The signal's bytes are at this position in each data record.

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class EdfHeader:
    """The fields of the header that reading needs."""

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
    """Split a block into one row of fields per signal. EDF stores it field by field."""
    if len(block) < count * BLOCK_BYTES:
        raise ValueError("its header is cut short")
    fields = struct.unpack("".join(f"{width}s" * count for width in widths), block)
    return [tuple(map(_text, fields[signal::count])) for signal in range(count)]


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


class EdfReader(Reader):
    suffixes = (".edf", ".bdf", ".rec")
    magic = (b"0       ", b"\xffBIOSEMI")

    def recognises(self, path: Path, head: bytes) -> bool:
        is_dated = re.fullmatch(rb"(\d\d\.\d\d\.\d\d){2}", head[168:184]) is not None
        return (head.startswith(self.magic) and is_dated) or path.suffix.lower() in self.suffixes

    def open(self, path: Path, options: ReadOptions) -> list[Source]:
        return _EdfFile(path, options).sources()


class _EdfFile:
    """Opens a file as one source for each sample rate among the chosen signals."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self._header = header = read_header(path)
        self._signals = [signal for signal in header.signals if not signal.is_annotations]
        self._notes = next((signal for signal in header.signals if signal.is_annotations), None)
        if not self._signals or header.record_s <= 0:
            raise PrecordiaError(f"{path}: it holds no signals, or its records have no duration")
        self._count, spare = divmod(path.stat().st_size - header.size_bytes, header.record_bytes)
        if self._count < 1:
            raise PrecordiaError(f"{path}: it holds no whole record of samples")
        if spare or header.stated_records != self._count:
            options.warn(
                path,
                f"its header states {header.stated_records} records, but it holds {self._count}"
                f"{' and part of another' if spare else ''}; the whole ones are read",
            )
        self._chunk_records = max(1, 2 * CHUNK_VALUES // header.record_bytes)
        self._first_onset_s = self._onset_s(self._records(0, 1)[0]) or 0.0
        self._stretch = 1.0  # A rate given by the user scales all times by this factor.

    def sources(self) -> list[Source]:
        columns = [Column(signal.label, signal.unit) for signal in self._signals]
        picks = choose_columns(self._path, columns, self._options, self._excerpt)
        rates_hz = {p: self._signals[p.column].per_record / self._header.record_s for p in picks}
        waveforms = [pick for pick in picks if pick.channel != "rr"]
        if not waveforms:
            raise PrecordiaError(f"{self._path}: it holds no waveform; name one with --map")
        main = next((p for p in waveforms if rates_hz[p] >= MIN_RATE_HZ), waveforms[0])
        self._stretch = rates_hz[main] / self._options.rate(self._path, rates_hz[main])
        groups: dict[float, list[ChannelColumn]] = {}
        for pick in waveforms:
            if pick is main or rates_hz[pick] >= MIN_RATE_HZ:
                groups.setdefault(rates_hz[pick] / self._stretch, []).append(pick)
            else:
                self._options.warn(self._path, f"{pick.channel} is too slow to use, and left out")
        first, *others = (self._source(g, checked_rate(self._path, hz)) for hz, g in groups.items())
        is_export = self._header.equipment == EQUIPMENT
        return [replace(first, annotations=self._annotations, has_results=is_export), *others]

    def _source(self, picks: list[ChannelColumn], rate_hz: float) -> Source:
        signals = [self._signals[pick.column] for pick in picks]
        for signal in signals:
            if signal.digital[0] == signal.digital[1] or signal.physical[0] == signal.physical[1]:
                raise PrecordiaError(f"{self._path}: the range of {signal.label!r} is empty")
        factors = unit_factors(self._path, picks, self._options, self._probe)
        for row, pick in enumerate(picks):
            if pick.channel == "pcg":
                is_export = self._header.equipment == EQUIPMENT
                factors[row] = 1 if is_export else 1 / max(map(abs, signals[row].physical))
        last_s = self._starts_s(self._count - 1, self._records(self._count - 1, 1))[0]
        duration_s = max(0.0, np.nan_to_num(last_s)) + self._header.record_s * self._stretch
        started_at = self._header.started_at
        if started_at and abs(self._first_onset_s) < 1e9:
            started_at += timedelta(seconds=self._first_onset_s)
        channels = tuple(pick.channel for pick in picks)
        record_s = signals[0].per_record / rate_hz

        def read(start_s: float, end_s: float) -> Iterator[Frame]:
            from_s = 0.0 if self._header.has_gaps else start_s
            first, end = index_range(from_s, end_s, 1 / record_s, self._count)
            for index in range(first, end, self._chunk_records):
                records = self._records(index, min(self._chunk_records, end - index))
                starts_s = self._starts_s(index, records)
                if np.isnan(starts_s).any():
                    self._options.warn(
                        self._path, "records that state no possible time are left out"
                    )
                follows = np.abs(np.diff(starts_s) - record_s) < 0.5 / rate_hz
                for run in np.split(np.arange(len(records)), np.flatnonzero(~follows) + 1):
                    if len(run) and np.isfinite(starts_s[run[0]]):
                        values = np.array([self._physical(records[run], s) for s in signals])
                        samples = as_samples(values, factors)
                        yield Frame(channels, rate_hz, float(starts_s[run[0]]), samples)

        return Source(channels, float(duration_s), read, started_at, rate_hz)

    def _annotations(self) -> Iterator[Annotation]:
        places = [signal.place for signal in self._header.signals if signal.is_annotations]
        for index in range(0, self._count if places else 0, self._chunk_records):
            records = self._records(index, self._chunk_records)
            data = b"\0".join(record[place].tobytes() for record in records for place in places)
            for onset, texts in _ANNOTATIONS.findall(data):
                time_s = (float(onset) - self._first_onset_s) * self._stretch
                for text in texts.decode(errors="replace").split("\x14"):
                    if text and not (text.startswith(GAP) and self._header.equipment == EQUIPMENT):
                        yield Annotation(time_s, text)

    def _records(self, first: int, count: int) -> NDArray[np.uint8]:
        size = self._header.record_bytes
        with reading(self._path), self._path.open("rb") as file:
            file.seek(self._header.size_bytes + first * size)
            data = file.read(count * size)
        return np.frombuffer(data, np.uint8, len(data) // size * size).reshape(-1, size)

    def _starts_s(self, first: int, records: NDArray[np.uint8]) -> NDArray:
        if self._header.has_gaps and self._notes:
            onsets_s = np.array([self._onset_s(record) for record in records], dtype=np.float64)
            onsets_s -= self._first_onset_s
            is_possible = (onsets_s >= 0) & (onsets_s < _LATEST_ONSET_S)
            return np.where(is_possible, onsets_s * self._stretch, np.nan)
        return (first + np.arange(len(records))) * self._header.record_s * self._stretch

    def _onset_s(self, record: NDArray[np.uint8]) -> float | None:
        found = self._notes and _ONSET.match(record[self._notes.place].tobytes())
        return float(found[0]) if found else None

    def _physical(self, records: NDArray[np.uint8], signal: EdfSignal) -> NDArray:
        raw = np.ascontiguousarray(records[:, signal.place]).reshape(-1, self._header.sample_bytes)
        if self._header.sample_bytes == 2:
            digital = raw.view("<i2").ravel()
        else:
            digital = np.pad(raw, ((0, 0), (1, 0))).view("<i4").ravel() >> 8
        (low, high), (digital_low, digital_high) = signal.physical, signal.digital
        values = (digital - digital_low) * ((high - low) / (digital_high - digital_low)) + low
        if self._header.equipment == EQUIPMENT:
            values[digital == MISSING] = np.nan
        return values

    def _excerpt(self, column: int) -> Excerpt:
        signal = self._signals[column]
        if signal.digital[0] == signal.digital[1]:
            return Excerpt(np.empty(0))

        def read(first: int, end: int) -> NDArray:
            record, end_record = first // signal.per_record, -(-end // signal.per_record)
            parts = [
                self._physical(self._records(n, min(self._chunk_records, end_record - n)), signal)
                for n in range(record, end_record, self._chunk_records)
            ]
            return np.concatenate(parts)[first % signal.per_record :][: end - first]

        rate_hz = self._options.rate_hz or signal.per_record / self._header.record_s
        return excerpt_of(read, self._count * signal.per_record, rate_hz)

    def _probe(self, pick: ChannelColumn) -> NDArray[np.float64]:
        middle = max(0, (self._count - self._chunk_records) // 2)
        return self._physical(
            self._records(middle, self._chunk_records), self._signals[pick.column]
        )
