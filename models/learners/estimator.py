"""Exporting a scikit-learn classifier or pipeline, XGBoost included, to ONNX."""

from typing import Any

import numpy as np
from onnxmltools.convert.xgboost.operator_converters.XGBoost import convert_xgboost
from skl2onnx import convert_sklearn, update_registered_converter
from skl2onnx.common.data_types import FloatTensorType
from skl2onnx.common.shape_calculator import calculate_linear_classifier_output_shapes
from skl2onnx.helpers.onnx_helper import select_model_inputs_outputs
from xgboost import XGBClassifier

from ...stream.events import Samples

update_registered_converter(
    XGBClassifier,
    "XGBoostXGBClassifier",
    calculate_linear_classifier_output_shapes,
    convert_xgboost,
    options={"nocl": [True, False], "zipmap": [True, False, "columns"]},
)


class FittedEstimator:
    """A classifier that has been fitted to flat feature vectors."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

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
