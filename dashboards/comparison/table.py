"""The rows of a comparison, and their text."""

from collections.abc import Sequence
from typing import NamedTuple

from ...stream.intervals.comparison import Change, Estimate, RecordingIntervals, change
from ...stream.intervals.meter import REFERENCE_BPM

_FAR_APART_BPM = 20
_QUANTITIES = (
    ("heart_rate_bpm", "Heart rate", "bpm"),
    ("pep_ms", "PEP", "ms"),
    ("lvet_ms", "LVET", "ms"),
    ("tst_ms", "TST", "ms"),
    ("tdt_ms", "TDT", "ms"),
    ("pep_lvet_ratio", "PEP/LVET", ""),
    ("pep_corrected_ms", "PEP corrected", "ms"),
    ("lvet_corrected_ms", "LVET corrected", "ms"),
    ("tst_corrected_ms", "TST corrected", "ms"),
    ("tdt_corrected_ms", "TDT corrected", "ms"),
)


class Side(NamedTuple):
    name: str
    survey: RecordingIntervals

    @property
    def caption(self) -> str:
        printable = "".join(letter if letter.isprintable() else "?" for letter in self.name)
        return f"{printable}, {self.survey.intervals.beats} beats"


class Row(NamedTuple):
    name: str
    unit: str
    change: Change

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def digits(self) -> int:
        return 0 if self.unit else 3

    @property
    def clear(self) -> bool:
        """Whether the change's confidence interval leaves out zero."""
        difference = self.change.difference
        return difference is not None and not difference.low <= 0 <= difference.high


def rows_of(before: Side, after: Side) -> list[Row]:
    return [
        Row(name, unit, change(before.survey, after.survey, field))
        for field, name, unit in _QUANTITIES
    ]


def notes_on(rows: Sequence[Row]) -> list[str]:
    notes = [
        f"Times start at the R-peak. Corrected values are those expected at {REFERENCE_BPM} bpm.",
        "The 95% confidence intervals cover variation within each recording,"
        " not slower drift or a sensor placed differently.",
    ]
    if any(row.change.difference is None for row in rows):
        notes.append("n/a: the valve's opening or closing was too unclear to time.")
    rate = rows[0].change.difference
    if rate and abs(rate.value) > _FAR_APART_BPM:
        notes.append("The heart rates are far apart, so the correction for rate is rough.")
    return notes


def as_text(before: Side, after: Side, rows: Sequence[Row]) -> str:
    """In ASCII but for the files' names, so that any terminal or log shows it."""
    cells = [("", "Before [95% CI]", "After [95% CI]", "Change [95% CI]", "Change in %", "")]
    cells += [
        (
            row.label,
            with_interval(row.change.before, row.digits),
            with_interval(row.change.after, row.digits),
            with_interval(row.change.difference, max(1, row.digits), sign="+"),
            with_interval(row.change.percent, 1, sign="+"),
            "*" if row.clear else "",
        )
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    heading = [f"Before: {before.caption}", f"After:  {after.caption}"]
    star = "* The change's confidence interval leaves out zero."
    return "\n".join([*heading, "", *table, "", star, *notes_on(rows)])


def with_interval(estimate: Estimate | None, digits: int, sign: str = "") -> str:
    if estimate is None:
        return "n/a"
    value, low, high = (f"{number:{sign}.{digits}f}" for number in estimate)
    return f"{value} [{low}, {high}]"
