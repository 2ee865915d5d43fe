"""Parses the dates and times of day in a column."""

import math
import re
import warnings
from datetime import UTC, datetime, timedelta

from dateutil import parser

_STAMP = re.compile(
    r"(?P<minute>.*?\d:(?:\d\d:)?)(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?"
    r"(?P<suffix> ?[AaPp][Mm])?(?P<zone> ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?))?"
)
_UNDATED = re.compile(r"(?:(?P<hour>\d{1,6}):)?(?P<minute>\d{1,6}):")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d\d")
_DAY_S = 86_400
SPREADSHEET_DAYS = (30_000, 70_000)  # Spreadsheets store a date as a number of days since 1899.
SPREADSHEET_1970 = 25_569


def is_date_time(cell: str) -> bool:
    return ":" in cell and len(cell) < 64 and math.isfinite(DateTimeParser(cell)(cell))


class DateTimeParser:
    """Converts the cells of one column, in order, to seconds. They count from 1970 if `is_dated`.

    A time without a zone is taken as UTC. If day and month cannot be told apart, only the time of
    day is used. For speed, the date is parsed only when the minute changes.
    """

    def __init__(self, example: str) -> None:
        example = example.strip(" '\"[]")
        date = _DAY_AND_MONTH.match(example)
        first, second = (int(date[1]), int(date[3])) if date else (0, 0)
        self._day_first = date is not None and (first > 12 or date[2] == ".")
        self.is_ambiguous = not self._day_first and first != second and second <= 12
        self.is_dated = not (self.is_ambiguous or _UNDATED.match(example))
        self._minute: tuple[str, ...] = ()
        self._minute_s = self._last_s = math.nan

    def __call__(self, cell: str) -> float:
        stamp = cell.strip(" '\"[]") if len(cell) < 64 else ""
        if not (found := _STAMP.fullmatch(stamp)):
            return math.nan
        minute, second, fraction, suffix, zone = found.groups("")
        if (minute, suffix, zone) != self._minute:
            self._minute = minute, suffix, zone
            self._minute_s = self._start_of(minute, suffix, zone)
        return self._minute_s + float(f"{second}.{fraction}")

    def _start_of(self, minute: str, suffix: str, zone: str) -> float:
        if undated := _UNDATED.fullmatch(minute):
            hour = int(undated["hour"] or 0)
            hour = hour % 12 + 12 * ("p" in suffix.lower()) if suffix else hour
            time_s = 3600 * hour + 60 * int(undated["minute"])
            return self._unwrapped(time_s, _DAY_S if undated["hour"] else 3600)
        if minute.count(":") != 2 or not re.search(r"\d{4}|\d[-/.]\d+[-/.]\d", minute):
            return math.nan
        try:
            moment = parser.parse(f"{minute}00{suffix}{zone}", dayfirst=self._day_first)
            time_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            return math.nan
        return time_s if self.is_dated else self._unwrapped(time_s % _DAY_S, _DAY_S)

    def _unwrapped(self, time_s: float, cycle_s: int) -> float:
        if time_s < self._last_s:
            time_s += cycle_s * round((self._last_s - time_s) / cycle_s)
        self._last_s = time_s
        return time_s


def parse_date(text: str) -> datetime | None:
    """Return the date and time in a header, in any spelling, or None if it holds no whole date.

    A date such as 01/02/2024 has its day first, as WFDB prescribes.
    """
    text = " ".join(text[:100].split())
    if re.fullmatch(r"\d+(?:[.,]\d+)?(?:[eE]\+\d\d)?", text):
        number = float(text.replace(",", "."))
        is_days = SPREADSHEET_DAYS[0] < number < SPREADSHEET_DAYS[1]
        return date_of((number - SPREADSHEET_1970) * _DAY_S if is_days else number)
    day_first = not re.search(r"\d{4}[-/.]\d|\d{8}", text)
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns of a zone that it does not know.
            first, second = (
                parser.parse(text, default=datetime(n, n, n), dayfirst=day_first) for n in (1, 3)
            )
        # A part that is missing comes from the default, and so differs between the two.
        return (
            first.replace(tzinfo=first.tzinfo or UTC).astimezone(UTC) if first == second else None
        )
    except (ValueError, ArithmeticError):
        return None


def date_of(epoch_s: float) -> datetime | None:
    """Convert seconds since 1970 to a date, or return None if it is not between 1989 and 2096."""
    if not 6e8 < epoch_s < 4e9:
        return None
    return datetime.fromtimestamp(0, UTC) + timedelta(seconds=round(epoch_s, 4))
