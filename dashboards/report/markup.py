"""HTML and SVG from calls, in which every plain string is escaped."""

from collections.abc import Iterable
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from ..lanes import unbroken_runs

WIDTH_MM = 175  # of every drawing: 7 s at 25 mm/s, and within the margins of A4 and Letter


class Markup(str):
    """Text that is already safe to put in a page."""


Content = str | Iterable["Content"] | None


def tag(selector: str, /, *content: Content, **attributes: object) -> Markup:
    """`tag("p.note", "text", title="…")`. An `_` in an attribute's name stands for `-`."""
    name, *classes = selector.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    pairs = "".join(f' {key.replace("_", "-")}="{_quoted(v)}"' for key, v in attributes.items())
    return Markup(f"<{name}{pairs}>{_joined(content)}</{name}>")


def _quoted(value: object) -> str:
    return f"{value:.2f}" if isinstance(value, float) else escape(str(value))


def _joined(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Markup) else escape(content)
    return "".join(map(_joined, content or ()))


def drawing(label: str, height_mm: float, *content: Content, width_mm: float = WIDTH_MM) -> Markup:
    """An SVG whose unit is a millimetre of paper."""
    return tag("svg", content, viewBox=f"0 0 {width_mm} {height_mm}", role="img", aria_label=label)


def line_through(x_mm: ArrayLike, y_mm: ArrayLike) -> str:
    """Path data, broken at each NaN. A lone point becomes a dot."""
    points = np.round(np.column_stack([x_mm, y_mm]).astype(np.float64), 2)
    runs = (points[run].ravel().tolist() for run in unbroken_runs(points[:, 1]))
    return "".join(f"M{' '.join(map(str, run))}h0" for run in runs)
