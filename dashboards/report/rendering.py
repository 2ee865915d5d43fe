"""Filling the reports' Jinja templates, with every value escaped."""

from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from numpy.typing import ArrayLike

from ... import __version__
from .. import wording
from ..lanes import unbroken_runs


def render(template: str, **values: object) -> str:
    """Fill a file of `templates/`. A float that has no format of its own gets two decimals."""
    return _ENVIRONMENT.get_template(template).render(values, wording=wording, version=__version__)


def svg_path(x: ArrayLike, y: ArrayLike) -> str:
    """SVG path data through some points, broken where `y` is NaN. A lone point becomes a dot."""
    points = np.round(np.column_stack([x, y]).astype(np.float64), 2)
    runs = (points[run].ravel().tolist() for run in unbroken_runs(points[:, 1]))
    return "".join(f"M{' '.join(map(str, run))}h0" for run in runs)


def _css_text(text: str) -> str:
    """Any text, for use between quotes in a style sheet."""
    return "".join(each if each.isalnum() else f"\\{ord(each):06x}" for each in text)


_ENVIRONMENT = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=lambda value: f"{value:.2f}" if isinstance(value, float) else value,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_ENVIRONMENT.filters |= {
    "css_text": _css_text,
    "duration": wording.duration_text,
    "fmt": format,
    "percent": wording.percent_text,
}
