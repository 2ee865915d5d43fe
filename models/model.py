"""A bundle, loaded and ready to screen."""

import re
from pathlib import Path

import numpy as np

from ..stream.errors import PrecordiaError, brief
from ..stream.events import Samples
from .bundle import CARD, IMPORTED_RECIPE, NETWORK, Card, find_bundle, read_bundle
from .recipes import make_recipe
from .recipes.recipe import Recipe, validated
from .runner import Runner


class Model:
    """A screening model. Get one from `load_model`, and pass it to `Analyzer(models=[...])`.

    A model keeps no state about a patient, so all patients and threads can share it.

    Args:
        name: The name in topics, metric labels and alerts, of letters, digits, `_` and `-`.
        card: The model card, with the classes, the training data and the validation scores.
        recipe: What turns signal into the network's features.
        runner: The ONNX session that runs the network.

    Attributes:
        channels: The channels that a patient must have, such as `("pcg",)`.
        threshold: The score, from 0 to 1, at or above which a result is positive.
        evidence: `"cross_site"` if the model was validated at a site that it was not trained on,
            and otherwise `"exploratory"`. By default an exploratory model raises no alert.

    Example:
        >>> model = load_model("murmur")
        >>> model.channels, model.evidence
        (('pcg',), 'cross_site')
    """

    def __init__(self, name: str, card: Card, recipe: Recipe, runner: Runner) -> None:
        self.name = name
        self.card = card
        self.recipe = recipe
        self.channels = recipe.channels
        self.evidence = card.evidence
        self.threshold = card.threshold
        self._runner = runner

    def predict(self, features: Samples) -> Samples:
        """Score a batch of windows, which may come from different patients.

        Args:
            features: The features from the recipe's extractor, shaped (window, …).

        Returns:
            Probabilities shaped (window, class), in the order of `card.classes`.

        Raises:
            PrecordiaError: The features do not have the shape that the network takes.
        """
        if features.shape[1:] != self._runner.feature_shape:
            raise PrecordiaError(
                f"model {self.name}: {NETWORK} does not fit the recipe and parameters in {CARD}"
            )
        return self._runner.predict(features)


def load_model(name_or_path: str | Path) -> Model:
    """Load a screening model, verify its checksum, and check that it runs.

    Args:
        name_or_path: A name from `shipped_models()`, or a bundle folder that `precordia train`
            wrote. Write `./murmur` for a folder that has the name of a shipped model.

    Returns:
        The model, which is named after its folder.

    Raises:
        PrecordiaError: The bundle is missing, damaged, or from a newer version of Precordia.

    Example:
        >>> load_model("aortic_stenosis").card.recipe
        'sst-cnn'
    """
    folder = find_bundle(name_or_path)
    card, network = read_bundle(folder)
    try:
        recipe = _recipe_of(card)
    except PrecordiaError as error:
        raise PrecordiaError(f"{folder / CARD}: {error}") from None
    try:
        runner = recipe.runner(network)
        output = runner.predict(np.zeros((1, *runner.feature_shape), dtype=np.float32))
    except Exception as error:  # The exceptions of onnxruntime have no narrower base class.
        raise PrecordiaError(f"{folder / NETWORK}: cannot be run: {brief(error)}") from None
    if output.shape != (1, len(card.classes)):
        raise PrecordiaError(f"{folder / NETWORK}: does not score the classes in {CARD}")
    recipe.extractor()  # Design the recipe's filters now, before samples arrive.
    return Model(model_name(folder), card, recipe, runner)


def _recipe_of(card: Card) -> Recipe:
    if card.recipe != IMPORTED_RECIPE:
        return make_recipe(card.recipe, card.parameters)
    from .imported import ImportedNetwork  # It loads kernels that other models may not need.

    return validated(ImportedNetwork, card.recipe, card.parameters)


def model_name(folder: Path) -> str:
    """The name of the model in a bundle's folder."""
    name = (folder if folder.name not in ("", "..") else folder.resolve()).name
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:64].strip("_") or "model"
