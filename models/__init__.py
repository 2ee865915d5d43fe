"""The trained models: their recipes, their ONNX bundles, and inference."""

from .bundle import shipped_models
from .model import Model, load_model
from .recipes.recipe import EstimatorLearner, Extractor, NetworkLearner, Recipe, Window

__all__ = [
    "EstimatorLearner",
    "Extractor",
    "Model",
    "NetworkLearner",
    "Recipe",
    "Window",
    "load_model",
    "shipped_models",
]
