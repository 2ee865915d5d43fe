"""A model's scores as one HTML page that needs no other file and no script."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from ..models.bundle import FORMAT_VERSION, Card
from ..recordings.files import write_file
from .tables import FIGURE_NAMES, Figures, auc_text, card_facts, confounders, figure

_REPORT = "report.html"
_STYLE = """
:root { color-scheme: light dark; --accent: #2f7ed8 }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; display: block; overflow-x: auto; margin: 1rem 0 }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #8884; text-align: left }
td { font-variant-numeric: tabular-nums }
.warning { border-left: 4px solid #d9822b; background: #d9822b22; padding: .4rem .8rem }
.plots { display: flex; flex-wrap: wrap; gap: 1.5rem }
figure { margin: 0 } figcaption { font-weight: 600 }
figure td { text-align: center; padding: 1rem }
svg { width: 14rem; font-size: 6px; fill: currentColor; text-anchor: middle }
"""


def write_card_report(folder: Path, card: Card) -> Path:
    facts = _table(None, card_facts(card))
    name = folder.resolve().name
    return _write_page(folder, name, card.classes, card.scores, card.warnings, facts)


def write_evaluation(
    folder: Path, title: str, classes: Sequence[str], scores: Figures, warnings: Sequence[str]
) -> Path:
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
    facts: str = "",
) -> Path:
    parts = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        "<p>Precordia is research software, not a medical device.</p>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
        *(_section(summary, classes) for summary in scores.values()),
        f"<h2>The model</h2>{facts}" if facts else "",
        "</html>\n",
    ]
    write_file(folder / _REPORT, "\n".join(parts).encode(errors="replace"))
    return folder / _REPORT


def _section(summary: Figures, classes: Sequence[str]) -> str:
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
    return "\n".join(
        [
            f"<h2>Scored by {escape(summary['method'])}</h2>",
            _table(("", "Count", "Positive", "AUC (95%)", *FIGURE_NAMES.values()), rows),
            _table(("Confounders", "Subject AUC"), baselines) if baselines else "",
            *(_plots(name.lower(), figures, classes) for name, figures in levels.items()),
        ]
    )


def _plots(level: str, figures: Figures, classes: Sequence[str]) -> str:
    plots = {f"ROC {level}": _roc(figures["roc"])} if "roc" in figures else {}
    plots[f"Calls {level}"] = _confusion(figures["confusion"], ("negative", "positive"))
    if by_class := figures.get("classes"):
        caption = f"Classes {level}: accuracy {figure(by_class, 'accuracy')}"
        plots[caption] = _confusion(by_class["confusion"], classes)
        areas = [(name, figure(by_class["auc"], name)) for name in classes]
        plots["Each class against the rest"] = _table(("Class", "AUC"), areas)
    drawn = (
        f"<figure><figcaption>{name}</figcaption>{plot}</figure>" for name, plot in plots.items()
    )
    return f'<div class="plots">{"".join(drawn)}</div>'


def _roc(curve: Figures) -> str:
    points = zip(curve["false_positive_rate"], curve["sensitivity"], strict=True)
    line = " ".join(f"{100 * x:.1f},{100 - 100 * y:.1f}" for x, y in points)
    return (
        '<svg viewBox="-12 -4 116 118" role="img" aria-label="ROC curve">'
        '<path d="M0 0H100V100H0ZM0 100L100 0" fill="none" stroke="#888" stroke-width=".4"/>'
        f'<polyline points="{line}" fill="none" stroke="var(--accent)" stroke-width="1.3"/>'
        '<text x="50" y="110">1 − specificity</text>'
        '<text transform="translate(-5 50) rotate(-90)">Sensitivity</text>'
        '<text x="-4" y="107">0</text><text x="100" y="107">1</text><text x="-4" y="3">1</text>'
        "</svg>"
    )


def _confusion(counts: Sequence[Sequence[int]], names: Sequence[str]) -> str:
    """Each cell is shaded by its share of the true class."""
    rows = ["<tr><th>" + "".join(f"<th>Called {escape(name)}" for name in names)]
    for name, row in zip(names, counts, strict=True):
        shades = (0.7 * count / max(1, sum(row)) for count in row)
        cells = (
            f'<td style="background:rgb(47 126 216/{shade:.2f})">{count}'
            for count, shade in zip(row, shades, strict=True)
        )
        rows.append(f"<tr><th>Truly {escape(name)}{''.join(cells)}")
    return f"<table>{''.join(rows)}</table>"


def _table(header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> str:
    lines = ["<tr>" + "".join(f"<th>{escape(name)}" for name in header)] if header else []
    for name, *cells in rows:
        lines.append(
            f"<tr><th>{escape(str(name))}" + "".join(f"<td>{escape(str(c))}" for c in cells)
        )
    return "<table>" + "\n".join(lines) + "</table>"
