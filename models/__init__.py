"""Screening models: recipes, ONNX bundles and training."""
