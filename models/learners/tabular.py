"""Feature selection, grid search and a classifier, for flat feature vectors."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

from ..recipes.recipe import Examples, Indices
from .estimator import FittedEstimator

_SEARCH_FOLDS = 3
_PENALTY_SHARE = 0.03  # of the penalty that would drop every feature
_L1_RATIO = 0.5


def fit_tabular(
    name: str, examples: Examples, seed: int, kept: int, search: bool
) -> FittedEstimator:
    """Keep at most `kept` features (0 keeps all), and search the grid by folds of subjects."""
    classifier, grid = _classifier(name)
    classifier.set_params(random_state=seed)
    folds = examples.subject_folds(_SEARCH_FOLDS, seed)
    search = search and all(
        len(set(examples.labels[folds != fold])) == examples.class_count for fold in set(folds)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        columns = _elastic_net(examples, kept) if kept else np.arange(examples.features.shape[1])
        # Trees need no scaling, and its rounding could move a value across a split.
        scaling = StandardScaler() if name == "mlp" else "passthrough"
        scaler = ColumnTransformer([("kept", scaling, columns.tolist())])
        scaled = scaler.fit_transform(examples.features)
        if search:
            scoring = {"scoring": "accuracy", "cv": PredefinedSplit(folds), "error_score": "raise"}
            classifier = GridSearchCV(classifier, grid, **scoring)
        classifier.fit(scaled, examples.labels, sample_weight=examples.weights())
    return FittedEstimator(
        make_pipeline(scaler, getattr(classifier, "best_estimator_", classifier))
    )


def fit_logistic(examples: Examples, penalty: float, balance_sites: bool) -> FittedEstimator:
    """Ridge logistic regression. Evidence is counted in subjects, however many windows each has.

    With `balance_sites`, a class's weight is shared equally among the sites that have it.
    """
    weights = examples.weights()
    if balance_sites:
        cells = examples.sites * examples.class_count + examples.labels
        weights = replace(examples, labels=cells).weights()
        weights /= np.bincount(examples.labels, weights)[examples.labels]
    weights *= len(set(examples.subjects)) / weights.sum()
    pipeline = make_pipeline(StandardScaler(), LogisticRegression(C=1 / penalty, max_iter=1000))
    pipeline.fit(examples.features, examples.labels, logisticregression__sample_weight=weights)
    return FittedEstimator(pipeline)


def _classifier(name: str) -> tuple[Any, dict[str, list[Any]]]:
    return {
        "tree": (
            DecisionTreeClassifier(max_depth=4),
            {"max_depth": [2, 4, 8], "min_samples_leaf": [1, 10]},
        ),
        "forest": (RandomForestClassifier(60), {"max_depth": [4, None]}),
        "mlp": (
            MLPClassifier((32,), learning_rate_init=3e-3, max_iter=60),
            {"hidden_layer_sizes": [(16,), (64,)], "alpha": [1e-3, 1.0]},
        ),
        "xgboost": (
            XGBClassifier(n_estimators=60, max_depth=3, max_bin=32, colsample_bytree=0.5),
            {"max_depth": [2, 4], "learning_rate": [0.1, 0.3]},
        ),
    }[name]


def _elastic_net(examples: Examples, most: int) -> Indices:
    """The features with the largest weights in a sparse regression on each class's indicator."""
    scaled = StandardScaler().fit_transform(examples.features)
    first = 1 if examples.class_count == 2 else 0
    targets = np.eye(examples.class_count, dtype=np.float32)[examples.labels, first:]
    dropping_all = np.abs(scaled.T @ targets).max() / len(examples) / _L1_RATIO
    net = ElasticNet(
        _PENALTY_SHARE * float(dropping_all), l1_ratio=_L1_RATIO, max_iter=200, tol=1e-3
    )
    weights = np.abs(np.atleast_2d(net.fit(scaled, targets).coef_)).max(axis=0)
    return np.sort(np.argsort(-weights)[: np.clip(np.count_nonzero(weights), 1, most)])
