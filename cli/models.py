"""`precordia models`."""

import sys
from typing import Annotated

import typer


def models(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MODEL]...", help="Shipped models or bundles to describe in full."),
    ] = None,
) -> None:
    """List the shipped models and the recipes, or check bundles and show their cards."""
    from ..models import load_model, shipped_models
    from ..models.recipes import RECIPES, make_recipe
    from ..plugins import one_line
    from ..training.formatting import card_facts, headline

    for model in [load_model(name) for name in names or shipped_models()]:
        card = model.card
        lines = [f"Needs {', '.join(model.channels)}"]
        if names:
            lines += [f"{key}: {value}" for key, value in card_facts(card)]
        try:
            lines += [line for summary in card.scores.values() for line in headline(summary)]
        except (AttributeError, LookupError, TypeError, ValueError):
            print(f"warning: {model.name}: the scores on its card are damaged", file=sys.stderr)
        lines += [f"Warning: {warning}" for warning in card.warnings]
        print(f"{model.name} ({card.recipe}, {card.evidence})", *lines, sep="\n  ", end="\n\n")
    if not names:
        print("Recipes for `precordia train`, with the parameters that --set changes:")
        for name in RECIPES.load_all():
            try:
                recipe = make_recipe(name, {})
                channels = ", ".join(recipe.channels)
            except Exception as error:  # A plug-in may lack a default, or its channels.
                print(f"warning: {RECIPES.describe(name)}: {one_line(error)}", file=sys.stderr)
                continue
            settings = " ".join(f"{key}={value}" for key, value in recipe.model_dump().items())
            print(f"{name}\n  Needs {channels}\n  {settings}")
