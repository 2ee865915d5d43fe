"""Numbers as people write them."""

import re
import unicodedata

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def to_number(cell: str) -> float | None:
    """A cell's value, or None. The last point or comma is the decimal mark, unless it repeats."""
    try:
        return float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).strip(" \t'\"=").replace("−", "-")
    text = _GROUPING.sub("", text)
    decimal, grouping = (",", ".") if text.rfind(",") > text.rfind(".") else (".", ",")
    if text.count(decimal) > 1:
        decimal, grouping = grouping, decimal
    if grouping in text and not re.fullmatch(rf"[+-]?\d{{1,3}}(\{grouping}\d{{3}})+\D?\d*", text):
        return None
    try:
        return float(text.replace(grouping, "").replace(decimal, "."))
    except ValueError:
        return None
