"""Inference with onnxruntime."""

import os
from typing import Any

import numpy as np

from ..stream.events import Samples

# Turn off onnxruntime's usage reports. It reads this variable when it is first imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

_BATCH = 32


def open_session(network: bytes) -> Any:
    """Open an onnxruntime session that uses one thread and prints nothing."""
    import onnxruntime  # It is slow to import, and many commands run no model.

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # Errors are raised, so they need not be printed as well.
    return onnxruntime.InferenceSession(network, options, ["CPUExecutionProvider"])


class Runner:
    """One single-threaded ONNX session. Any number of threads may call it at once."""

    def __init__(self, network: bytes) -> None:
        self._session = open_session(network)
        (source,) = self._session.get_inputs()
        self._input = source.name
        self.feature_shape: tuple[int, ...] = tuple(source.shape[1:])

    def predict(self, features: Samples) -> Samples:
        """Return probabilities shaped (window, class), for one or more windows of any patients."""
        features = np.ascontiguousarray(features, dtype=np.float32)
        batches = (features[first : first + _BATCH] for first in range(0, len(features), _BATCH))
        outputs = [self._session.run(None, {self._input: batch})[0] for batch in batches]
        return np.concatenate([np.asarray(output) for output in outputs])
