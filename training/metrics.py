"""How well scores tell two classes apart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.recipes.recipe import Indices

Flags = NDArray[np.bool_]
Scores = NDArray[np.float64]

_Z_95 = 1.959964
_ROC_POINTS = 40


def auc(truth: Flags, scores: Scores) -> float | None:
    """The area under the ROC curve, or None with one class only."""
    if truth.all() or not truth.any():
        return None
    return float(_share_below(scores[truth], scores[~truth]).mean())


def auc_interval(truth: Flags, scores: Scores, subjects: Indices) -> tuple[float, float]:
    """DeLong's 95% interval on the logit scale, with a subject's rows as one cluster (Obuchowski).

    That has no width when the classes are wholly apart, however few the people. Newcombe's score
    interval stands in there.
    """
    placements = (
        _share_below(scores[truth], scores[~truth]),
        1 - _share_below(scores[~truth], scores[truth]),
    )
    area = float(placements[0].mean())
    people = [len(set(subjects[rows])) for rows in (truth, ~truth)]
    if min(people) < 2:
        return _newcombe_interval(area, *people)
    influence = np.zeros(subjects.max() + 1)
    for rows, placement, count in zip((truth, ~truth), placements, people, strict=True):
        share = (placement - area) / len(placement) * np.sqrt(count / (count - 1))
        np.add.at(influence, subjects[rows], share)
    deviation = np.linalg.norm(influence)
    if deviation < 1e-12:
        return _newcombe_interval(area, *people)
    logits = np.log(area / (1 - area)) + np.array([-1, 1]) * _Z_95 * deviation / (area * (1 - area))
    low, high = (1 + np.tanh(logits / 2)) / 2
    return float(low), float(high)


def _newcombe_interval(area: float, positives: int, negatives: int) -> tuple[float, float]:
    true = np.append(np.linspace(0, 1, 2001), area)
    shape = (1 - true) / (2 - true) + true / (1 + true)
    spread = 1 + ((positives + negatives) / 2 - 1) * shape
    variance = true * (1 - true) * spread / (positives * negatives)
    plausible = true[np.abs(true - area) <= _Z_95 * np.sqrt(variance)]
    return float(plausible.min()), float(plausible.max())


def _share_below(values: Scores, others: Scores) -> Scores:
    """For each value, the share of `others` below it. A tie counts half."""
    others = np.sort(others)
    below = np.searchsorted(others, values, "left") + np.searchsorted(others, values, "right")
    return below / (2 * len(others))


def choose_threshold(truth: Flags, scores: Scores, specificity: float | None = None) -> float:
    """The cut with the best sensitivity plus specificity, or the lowest with this specificity."""
    distinct = np.unique(np.concatenate([[0.0, 1.0], scores]))
    cuts = (distinct[:-1] + distinct[1:]) / 2
    missed = np.searchsorted(np.sort(scores[truth]), cuts) / truth.sum()
    cleared = np.searchsorted(np.sort(scores[~truth]), cuts) / (~truth).sum()
    if specificity is not None:
        return float(cuts[cleared >= specificity].min(initial=1.0))
    best = cuts[np.isclose(cleared - missed, (cleared - missed).max())]
    return float(best[len(best) // 2])


def binary_metrics(
    truth: Flags, scores: Scores, called: Flags, subjects: Indices
) -> dict[str, Any]:
    """The card's figures. One that is undefined, such as PPV with no positive call, is left out."""
    (cleared, false_alarms), (missed, found) = table = confusion(truth, called, 2)
    ratios = {
        "sensitivity": (found, found + missed),
        "specificity": (cleared, cleared + false_alarms),
        "ppv": (found, found + false_alarms),
        "npv": (cleared, cleared + missed),
        "f1": (2 * found, 2 * found + false_alarms + missed),
        "accuracy": (found + cleared, len(truth)),
    }
    figures: dict[str, Any] = {"count": len(truth), "positives": found + missed}
    if (area := auc(truth, scores)) is not None:
        figures["auc"] = round(area, 3)
        figures["auc_interval"] = [round(end, 3) for end in auc_interval(truth, scores, subjects)]
        slope = scores[truth].mean() - scores[~truth].mean()
        figures["discrimination_slope"] = round(float(slope), 3)
    figures |= {name: round(part / whole, 3) for name, (part, whole) in ratios.items() if whole}
    return figures | {"confusion": table}


def confusion(truth: Indices | Flags, called: Indices | Flags, classes: int) -> list[list[int]]:
    """Counts, with the true class as the row."""
    cells = truth.astype(np.int64) * classes + called
    return np.bincount(cells, minlength=classes**2).reshape(classes, classes).tolist()


def roc_curve(truth: Flags, scores: Scores) -> dict[str, list[float]]:
    """A few dozen points of the curve, from (0, 0) to (1, 1)."""
    cuts = np.append(np.inf, np.unique(scores)[::-1])
    if len(cuts) > _ROC_POINTS:
        cuts = cuts[np.linspace(0, len(cuts) - 1, _ROC_POINTS).round().astype(int)]
    rates = {"false_positive_rate": scores[~truth], "sensitivity": scores[truth]}
    return {
        name: (1 - np.searchsorted(np.sort(values), cuts) / len(values)).round(3).tolist()
        for name, values in rates.items()
    }
