"""A bundle, loaded and ready to screen."""

import re
from pathlib import Path

import numpy as np

from ..stream.errors import PrecordiaError
from ..stream.events import Samples
from .bundle import CARD, NETWORK, Card, find_bundle, read_bundle
from .recipes import make_recipe
from .recipes.recipe import Recipe
from .runner import Runner
from .screener import Screener


class Model:
    """A screening model, shared by all patients and threads."""

    def __init__(self, name: str, card: Card, recipe: Recipe, runner: Runner) -> None:
        self.name = name  # letters, digits, `_` and `-`: safe in a topic and in a metric label
        self.card = card
        self.recipe = recipe
        self.channels = recipe.channels
        self.evidence = card.evidence
        self.threshold = card.threshold
        self._runner = runner

    def screener(self) -> Screener:
        """One patient's state."""
        return Screener(self.recipe, self.predict, self.threshold, self.card.classes)

    def predict(self, features: Samples) -> Samples:
        """Probabilities shaped (window, class), for windows of any patients."""
        if features.shape[1:] != self._runner.feature_shape:
            raise PrecordiaError(
                f"model {self.name}: {NETWORK} does not fit the recipe and parameters in {CARD}"
            )
        return self._runner.predict(features)


def load_model(name_or_path: str | Path) -> Model:
    """Load a shipped model or a bundle folder, which gives the model its name."""
    folder = find_bundle(name_or_path)
    card, network = read_bundle(folder)
    try:
        recipe = make_recipe(card.recipe, card.parameters)
    except PrecordiaError as error:
        raise PrecordiaError(f"{folder / CARD}: {error}") from None
    try:
        runner = Runner(network)
        trial = runner.predict(np.zeros((1, *runner.feature_shape), dtype=np.float32))
    except Exception as error:  # onnxruntime's exceptions have no narrower root
        cause = " ".join(str(error).split())[:200]
        raise PrecordiaError(f"{folder / NETWORK}: cannot be run: {cause}") from None
    if trial.shape != (1, len(card.classes)):
        raise PrecordiaError(f"{folder / NETWORK}: does not score the classes in {CARD}")
    recipe.extractor()  # designs the recipe's filters now, before samples flow
    return Model(_safe_name(folder), card, recipe, runner)


def _safe_name(folder: Path) -> str:
    name = (folder if folder.name not in ("", "..") else folder.resolve()).name
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:64].strip("_") or "model"
