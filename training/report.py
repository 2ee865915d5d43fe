"""Writing a model's scores as report.html, and those of an evaluation also as scores.json."""

import json
from collections.abc import Sequence
from pathlib import Path

from ..dashboards.report.rendering import render
from ..models.bundle import FORMAT_VERSION, Card
from ..recordings.files import write_file
from .formatting import FIGURE_NAMES, Figures, auc_text, card_facts, confounders, figure


def write_card_report(folder: Path, card: Card) -> Path:
    """Write the report of a trained model into its bundle's folder, and return the page's path."""
    name = folder.resolve().name
    return _write_page(folder, name, card.classes, card.scores, card.warnings, card_facts(card))


def write_evaluation(
    folder: Path, title: str, classes: Sequence[str], scores: Figures, warnings: Sequence[str]
) -> Path:
    """Write the scores of an evaluation and their report, and return the page's path."""
    fields = {"title": title, "classes": classes, "warnings": warnings, "scores": scores}
    text = json.dumps({"format_version": FORMAT_VERSION} | fields, indent=1)
    write_file(folder / "scores.json", text.encode() + b"\n")
    return _write_page(folder, title, classes, scores, warnings)


def _write_page(
    folder: Path,
    title: str,
    classes: Sequence[str],
    scores: Figures,
    warnings: Sequence[str],
    facts: Sequence[tuple[str, str]] = (),
) -> Path:
    page = render(
        "model.html",
        title=title,
        classes=classes,
        warnings=warnings,
        facts=facts,
        header=("", "Count", "Positive", "AUC (95%)", *FIGURE_NAMES.values()),
        sections=[_section(summary) for summary in scores.values()],
        figure=figure,
    )
    write_file(path := folder / "report.html", page.encode(errors="replace"))
    return path


def _section(summary: Figures) -> Figures:
    """The tables and plots for one way of scoring, such as cross-validation."""
    levels = {f"Per {key[:-1]}": summary[key] for key in ("subjects", "windows") if key in summary}
    groups = levels | {f"Site {name}": figures for name, figures in summary["sites"].items()}
    rows = [
        (name, f["count"], f["positives"], auc_text(f), *(figure(f, key) for key in FIGURE_NAMES))
        for name, f in groups.items()
    ]
    baselines = confounders(summary) + [
        (f"Age alone within {name}", figure(figures, "age_only_auc"))
        for name, figures in summary["sites"].items()
        if "age_only_auc" in figures and len(summary["sites"]) > 1
    ]
    return {"method": summary["method"], "levels": levels, "rows": rows, "confounders": baselines}
