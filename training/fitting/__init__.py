"""Fitting a recipe's learner to labelled windows, and exporting the result to ONNX."""

from ...models.recipes.recipe import NetworkLearner, Recipe
from .examples import Examples, Fitted


def fit_recipe(recipe: Recipe, examples: Examples, seed: int) -> Fitted:
    """Fit a recipe to one fold's windows. All scaling, selection and search happen in here."""
    learner = recipe.learner()
    # Each library takes seconds to import, so only the one that is needed is loaded.
    if isinstance(learner, NetworkLearner):
        from .networks import fit_network

        return fit_network(learner, examples, seed)
    from .estimators import fit_estimator

    return fit_estimator(learner, examples, seed)
