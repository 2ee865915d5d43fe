"""Formatting scores and model cards as text, for both the terminal and the HTML report."""

from collections.abc import Mapping
from typing import Any

from ..models.bundle import Card

Figures = Mapping[str, Any]

FIGURE_NAMES = {
    "sensitivity": "Se",
    "specificity": "Sp",
    "ppv": "PPV",
    "npv": "NPV",
    "f1": "F1",
    "accuracy": "Accuracy",
    "discrimination_slope": "Discrimination slope",
}


def figure(figures: Figures, key: str) -> str:
    return f"{figures[key]:.2f}" if key in figures else "n/a"


def auc_text(figures: Figures) -> str:
    if "auc" not in figures:
        return "n/a"
    low, high = figures["auc_interval"]
    return f"{figures['auc']:.2f} ({low:.2f} to {high:.2f})"


def confounders(summary: Figures) -> list[tuple[str, str]]:
    """Return the subject AUCs that show whether site or age could explain a model's score."""
    known = {**summary["baselines"]}
    if len(summary["sites"]) > 1 and "within_site_auc" in summary:
        known["within_site_auc"] = summary["within_site_auc"]
    names = {
        "within_site_auc": "Model within sites",
        "site_only_auc": "Site alone",
        "age_only_auc": "Age alone",
    }
    return [(name, figure(known, key)) for key, name in names.items() if key in known]


def headline(summary: Figures) -> list[str]:
    groups = {"Subjects": summary["subjects"], "Windows": summary.get("windows")}
    if len(summary["sites"]) > 1:
        groups |= {f"Site {name}": figures for name, figures in summary["sites"].items()}
    lines = [f"Scored by {summary['method']}:"]
    for name, figures in groups.items():
        if figures:
            lines.append(
                f"  {name}: AUC {auc_text(figures)}, Se {figure(figures, 'sensitivity')}, "
                f"Sp {figure(figures, 'specificity')}; "
                f"{figures['positives']} of {figures['count']} positive"
            )
    if classes := summary["subjects"].get("classes"):
        lines.append(f"  Subjects in the right class: {figure(classes, 'accuracy')}")
    return lines + [f"  {name}: AUC {value}" for name, value in confounders(summary)]


def card_facts(card: Card) -> list[tuple[str, str]]:
    return [
        ("Recipe", f"{card.recipe}: {_pairs(card.parameters)}"),
        ("Label", f"{card.label}, with classes {', '.join(card.classes)} (the first is negative)"),
        ("Evidence", card.evidence),
        ("Threshold", f"{card.threshold:.3f}"),
        ("Training", _pairs(card.training) or "not stated"),
        *(("Data", _pairs(source)) for source in card.data),
        *(("Note", note) for note in card.notes),
    ]


def _pairs(values: Figures) -> str:
    return "; ".join(
        f"{key} {', '.join(map(str, value)) if isinstance(value, list) else value}"
        for key, value in values.items()
        if value is not None
    )
