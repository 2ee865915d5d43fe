"""report.html: one printable page that needs no other file and runs no script."""

from .contents import Episode, Finding, Report, Strip
from .page import render_report

__all__ = ["Episode", "Finding", "Report", "Strip", "render_report"]
