"""The trained models: their recipes, their ONNX bundles, and inference."""

from .bundle import shipped_models
from .model import Model, load_model

__all__ = ["Model", "load_model", "shipped_models"]
