"""The printable report on a patient or a recording."""

import json
from pathlib import Path

from ...recordings.files import write_file
from .content import Report
from .figures import TimeAxis, ensemble_figure, strip_figure
from .findings import found, not_examined
from .rendering import render


def report_html(report: Report) -> str:
    research = [score for score in report.scores if score.evidence == "exploratory"]
    research_names = {f"score:{score.model}" for score in research}
    curves = {"main": [], "quality": [], "research": []}
    for curve in report.curves:
        if curve.name in research_names:
            curves["research"].append(curve)
        else:
            curves["quality" if curve.name.endswith("_quality") else "main"].append(curve)
    return render(
        "patient.html",
        report=report,
        summary=report.summary,
        clock=report.clock,
        found=list(found(report)),
        not_examined=list(not_examined(report)),
        research=research,
        curves=curves,
        axis=TimeAxis(report.clock),
        strip_figure=strip_figure,
        ensemble_figure=ensemble_figure,
    )


def write_report(report: Report, folder: Path) -> None:
    """Write report.html and summary.json."""
    html = report_html(report)
    write_file(folder / "summary.json", f"{json.dumps(report.summary, indent=2)}\n".encode())
    write_file(folder / "report.html", html.encode(errors="replace"))
