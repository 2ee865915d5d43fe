"""Classification metrics, with confidence intervals that allow for repeated subjects."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import metrics

from .fitting.examples import Flags, Indices

Scores = NDArray[np.float64]

_Z_95 = 1.959964
_ROC_POINTS = 40


def auc(truth: Flags, scores: Scores) -> float | None:
    """Return the area under the ROC curve, or None if only one class is present."""
    return float(metrics.roc_auc_score(truth, scores)) if 0 < truth.sum() < len(truth) else None


def auc_interval(truth: Flags, scores: Scores, subjects: Indices) -> tuple[float, float]:
    """Return DeLong's 95% interval on the logit scale, with subjects as clusters (Obuchowski).

    That interval has zero width when the classes are perfectly separated, however few the subjects.
    Newcombe's score interval is used in that case.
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
    """For each value, return the share of `others` below it. A tie counts half."""
    others = np.sort(others)
    below = np.searchsorted(others, values, "left") + np.searchsorted(others, values, "right")
    return below / (2 * len(others))


def choose_threshold(truth: Flags, scores: Scores, specificity: float | None = None) -> float:
    """Return the threshold that maximises Youden's index, or the lowest with this specificity.

    It lies halfway between two scores, so that rounding cannot move a subject across it.
    """
    distinct = np.unique(np.concatenate([[0.0, 1.0], scores]))
    cuts = (distinct[:-1] + distinct[1:]) / 2
    miss_rates = _share_below(cuts, scores[truth])
    specificities = _share_below(cuts, scores[~truth])
    if specificity is not None:
        return float(cuts[specificities >= specificity].min(initial=1.0))
    youden = specificities - miss_rates
    best = cuts[np.isclose(youden, youden.max())]
    return float(best[len(best) // 2])


def binary_metrics(
    truth: Flags, scores: Scores, predicted: Flags, subjects: Indices
) -> dict[str, Any]:
    """Return the figures for a model card. Any that is undefined, such as 0/0, is left out."""
    # Each array has the negative class and then the positive one.
    options: dict[str, Any] = {"labels": [False, True], "zero_division": np.nan}
    by_class: Any = metrics.precision_recall_fscore_support(truth, predicted, **options)
    (npv, ppv), (specificity, sensitivity), (_, f1), _ = by_class
    ratios = {"sensitivity": sensitivity, "specificity": specificity, "ppv": ppv, "npv": npv}
    ratios |= {"f1": f1, "accuracy": metrics.accuracy_score(truth, predicted)}
    figures: dict[str, Any] = {"count": len(truth), "positives": int(truth.sum())}
    if (area := auc(truth, scores)) is not None:
        figures["auc"] = round(area, 3)
        figures["auc_interval"] = [round(end, 3) for end in auc_interval(truth, scores, subjects)]
        slope = scores[truth].mean() - scores[~truth].mean()
        figures["discrimination_slope"] = round(float(slope), 3)
    figures |= {name: round(float(r), 3) for name, r in ratios.items() if not np.isnan(r)}
    return figures | {"confusion": confusion(truth, predicted, 2)}


def confusion(truth: Indices | Flags, predicted: Indices | Flags, classes: int) -> list[list[int]]:
    """Return the confusion matrix, with the true class as the row."""
    return metrics.confusion_matrix(truth, predicted, labels=range(classes)).tolist()


def roc_curve(truth: Flags, scores: Scores) -> dict[str, list[float]]:
    """Return a few dozen points of the ROC curve, from (0, 0) to (1, 1)."""
    rates = np.array(metrics.roc_curve(truth, scores, drop_intermediate=False)[:2])
    kept = np.unique(np.linspace(0, rates.shape[1] - 1, _ROC_POINTS).round().astype(int))
    false_positive_rate, sensitivity = rates[:, kept].round(3).tolist()
    return {"false_positive_rate": false_positive_rate, "sensitivity": sensitivity}
