"""Parses numbers with any common decimal mark, digit grouping or minus sign."""

import re
import unicodedata
from collections.abc import Sequence

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
# Some languages have their own minus or decimal mark, and mark the direction of writing.
_SIGNS = str.maketrans("−–٫", "--.", "\u200e\u200f\u061c")
_ACCOUNTING_NEGATIVE = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def to_number(cell: str) -> float | None:
    """Return a cell's value or None.

    The last point or comma is the decimal mark unless it repeats.
    """
    try:
        return float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).strip(" \t'\"=").translate(_SIGNS)
    if text.startswith(",") or text.endswith(","):  # That comma separates it from an empty cell.
        return None
    text = _GROUPING.sub("", _ACCOUNTING_NEGATIVE.sub(r"-\1\2", text))
    decimal, grouping = (",", ".") if text.rfind(",") > text.rfind(".") else (".", ",")
    if text.count(decimal) > 1:
        decimal, grouping = grouping, decimal
    if grouping in text and not re.fullmatch(rf"[+-]?\d{{1,3}}(\{grouping}\d{{3}})+(\D\d+)?", text):
        return None
    try:
        return float(text.replace(grouping, "").replace(decimal, "."))
    except ValueError:
        return None


def listed_numbers(cell: str) -> list[int]:
    """Return the whole numbers in a cell such as `[812, 790]`, if it holds nothing else."""
    parts = re.split(r"[,;| ]+", cell.strip("[]\"' \t"))
    return [*map(int, parts)] if all(re.fullmatch(r"\d{1,9}", part) for part in parts) else []


def are_whole(cells: Sequence[str]) -> bool:
    """Return whether a column holds integers, in which case `1,234` and `1.234` both mean 1234."""
    has_hundreds = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in cells)
    marked = (cell for cell in cells if "." in cell or "," in cell)
    return has_hundreds and all(map(_THOUSANDS.fullmatch, marked))


def to_whole_number(cell: str) -> float | None:
    text = cell.strip(" \"'")
    return float(re.sub("[.,]", "", text)) if _THOUSANDS.fullmatch(text) else to_number(cell)
