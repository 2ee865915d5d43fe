"""Fitting a scikit-learn or XGBoost classifier to flat feature vectors, and exporting it."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from onnxmltools.convert.xgboost.operator_converters.XGBoost import convert_xgboost
from skl2onnx import convert_sklearn, update_registered_converter
from skl2onnx.common.data_types import FloatTensorType
from skl2onnx.common.shape_calculator import calculate_linear_classifier_output_shapes
from skl2onnx.helpers.onnx_helper import select_model_inputs_outputs
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

from ...models.recipes.recipe import EstimatorLearner
from ...stream.events import Samples
from .examples import Examples, Indices

_SEARCH_FOLDS = 3
# The Elastic Net's penalty is this share of the smallest penalty that would drop every feature.
_PENALTY_SHARE = 0.03
_L1_RATIO = 0.5

update_registered_converter(
    XGBClassifier,
    "XGBoostXGBClassifier",
    calculate_linear_classifier_output_shapes,
    convert_xgboost,
    options={"nocl": [True, False], "zipmap": [True, False, "columns"]},
)


@dataclass(frozen=True)
class FittedEstimator:
    """A fitted scikit-learn pipeline."""

    estimator: Any

    def predict(self, features: Samples) -> Samples:
        return self.estimator.predict_proba(features).astype(np.float32)

    def export(self) -> bytes:
        model: Any = convert_sklearn(
            self.estimator,
            "estimator",
            [("features", FloatTensorType([None, self.estimator.n_features_in_]))],
            target_opset={"": 17, "ai.onnx.ml": 3},
            options={"zipmap": False},
        )
        return select_model_inputs_outputs(model, "probabilities").SerializeToString()


def fit_estimator(learner: EstimatorLearner, examples: Examples, seed: int) -> FittedEstimator:
    """Select and scale the features, search the grid by folds of subjects, and fit."""
    classifier = learner.classifier.set_params(random_state=seed)
    folds = examples.subject_folds(_SEARCH_FOLDS, seed)
    if learner.grid and all(
        len(set(examples.labels[folds != fold])) == examples.class_count for fold in set(folds)
    ):
        splits = PredefinedSplit(folds)
        options: dict[str, Any] = {"scoring": "accuracy", "cv": splits, "error_score": "raise"}
        classifier = GridSearchCV(classifier, learner.grid, **options)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        scaler: Any = StandardScaler() if learner.standardise else "passthrough"
        if learner.max_features:
            columns = _select_features(examples, learner.max_features).tolist()
            scaler = ColumnTransformer([("kept", scaler, columns)])
        scaled = make_pipeline(scaler).fit_transform(examples.features)
        classifier.fit(scaled, examples.labels, sample_weight=_weights(learner, examples))
    best = getattr(classifier, "best_estimator_", classifier)
    return FittedEstimator(best if scaler == "passthrough" else make_pipeline(scaler, best))


def _weights(learner: EstimatorLearner, examples: Examples) -> Samples:
    weights = examples.weights()
    if learner.balance_sites:
        cells = examples.sites * examples.class_count + examples.labels
        weights = replace(examples, labels=cells).weights()
        weights /= np.bincount(examples.labels, weights)[examples.labels]
    if learner.count_subjects:
        weights *= len(set(examples.subjects)) / weights.sum()
    return weights


def _select_features(examples: Examples, max_features: int) -> Indices:
    """Return the columns with the largest weights in an Elastic Net on each class's indicator."""
    scaled = StandardScaler().fit_transform(examples.features)
    first = 1 if examples.class_count == 2 else 0
    targets = np.eye(examples.class_count, dtype=np.float32)[examples.labels, first:]
    max_penalty = float(np.abs(scaled.T @ targets).max() / len(examples) / _L1_RATIO)
    net = ElasticNet(_PENALTY_SHARE * max_penalty, l1_ratio=_L1_RATIO, max_iter=200, tol=1e-3)
    weights = np.abs(np.atleast_2d(net.fit(scaled, targets).coef_)).max(axis=0)
    return np.sort(np.argsort(-weights)[: np.clip(np.count_nonzero(weights), 1, max_features)])
