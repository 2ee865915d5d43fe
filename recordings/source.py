"""The interface between `open_recording` and the reader of each format."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from ..stream.errors import PrecordiaError
from ..stream.events import Event, Frame
from .stored.segments import Annotation

MIN_RATE_HZ = 20.0
LOWEST_MEASURED_HZ = 0.98 * MIN_RATE_HZ  # A clock that is set to the lowest rate may run slow.
MAX_RATE_HZ = 192_000.0
MAX_COLUMNS = 512
# A reader decodes this many values at once, so its memory does not grow with the file's length.
CHUNK_VALUES = 1 << 18


@dataclass
class ReadOptions:
    """The user's options for reading, and the warnings that the readers collect for the user."""

    rate_hz: float | None = None
    mapping: Mapping[str, str] = field(default_factory=dict)
    together: bool = False
    # These keys of `mapping` have been found in a file.
    mapped: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    # A warning about a temporary copy names the file that it was made from.
    originals: dict[Path, Path] = field(default_factory=dict)

    def warn(self, path: Path, cause: str, first_case: str = "") -> None:
        """Add a warning, unless the same one has already been given for this file."""
        line = f"{self.originals.get(path, path)}: {cause}"
        if not any(earlier.startswith(line) for earlier in self.warnings):
            self.warnings.append(f"{line} (first at {first_case})" if first_case else line)

    def rate(self, path: Path, stated_hz: float) -> float:
        """Return the rate to read at: the user's if given, or else the one that the file states."""
        if self.rate_hz is not None and not math.isclose(self.rate_hz, stated_hz):
            self.warn(path, f"read at --rate {self.rate_hz:g}, though it states {stated_hz:g} Hz")
        return checked_rate(path, self.rate_hz or stated_hz)


@dataclass(frozen=True)
class Source:
    """The channels of one file that are read together. Times count from that file's start."""

    channels: tuple[str, ...]
    duration_s: float
    # This yields at least the events between two times, of which the second may be infinite.
    read: Callable[[float, float], Iterator[Event]]
    started_at: datetime | None = None
    rate_hz: float = 0.0  # This is the initial rate, or 0 for RR intervals and for a stored run.
    stamp_s: float | None = None  # This is the file's own first timestamp, in seconds.
    device: str | None = None  # This is set if the timestamps come from a device's clock.
    annotations: Callable[[], Iterable[Annotation]] = tuple
    has_results: bool = False  # If true, the annotations are beats and alerts that Precordia found.


def time_of(event: Event) -> float:
    return event.start_s if isinstance(event, Frame) else event.time_s


def shifted(event: Event, by_s: float) -> Event:
    """Return the same event, `by_s` seconds later."""
    if isinstance(event, Frame):
        return replace(event, start_s=event.start_s + by_s)
    return replace(event, time_s=event.time_s + by_s)


def checked_rate(where: Path | str, rate_hz: float, advice: str = "") -> float:
    if not LOWEST_MEASURED_HZ <= rate_hz <= MAX_RATE_HZ:
        raise PrecordiaError(
            f"{where}: a sample rate of {rate_hz:g} Hz is outside the limits of "
            f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:,g} Hz{advice}"
        )
    return float(rate_hz)


def check_column_count(path: Path, count: int) -> None:
    if count > MAX_COLUMNS:
        raise PrecordiaError(f"{path}: {count} channels or columns; the limit is {MAX_COLUMNS}")


def check_size(path: Path, size_bytes: float, limit_bytes: int, what: str = "it") -> None:
    if size_bytes > limit_bytes:
        raise PrecordiaError(
            f"{path}: {what} is larger than this format's limit of {limit_bytes >> 20} MB"
        )


def index_range(start_s: float, end_s: float, rate_hz: float, length: int) -> tuple[int, int]:
    """Return the first and the end index of the samples or records that cover a span of time."""
    first = math.floor(min(max(0.0, start_s * rate_hz), length))
    return first, math.ceil(min(max(first, end_s * rate_hz), length))
