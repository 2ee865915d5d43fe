"""Screening models: recipes, ONNX bundles and training."""

from .bundle import shipped_models
from .model import Model, load_model
from .screener import Screener, Screening

__all__ = ["Model", "Screener", "Screening", "load_model", "shipped_models"]
