"""The recipes by name. A new one takes a module and a line in `RECIPES`."""

from collections.abc import Mapping
from importlib import import_module

from pydantic import ValidationError

from ...stream.errors import PrecordiaError
from .recipe import Recipe

# Imported on demand, so that a monitor loads only the transforms that its models use.
RECIPES = {
    "beat-bands": "motion.beat_bands:BeatBands",
    "beat-cnn": "motion.beat_cnn:BeatCnn",
    "cwt-features": "motion.cwt_features:CwtFeatures",
    "cwt-image": "motion.cwt_image:CwtImage",
    "murmur": "sound.murmur:Murmur",
    "sound-fft": "sound.fft:SoundFft",
    "sound-stft": "sound.stft:SoundStft",
    "sst-cnn": "motion.sst_cnn:SstCnn",
}


def recipe_class(name: str) -> type[Recipe]:
    if name not in RECIPES:
        raise PrecordiaError(f"unknown recipe {name!r}; choose from {', '.join(RECIPES)}")
    module, attribute = RECIPES[name].split(":")
    return getattr(import_module(f".{module}", __name__), attribute)


def make_recipe(name: str, parameters: Mapping[str, object]) -> Recipe:
    """A recipe with some parameters changed. Values may be text, as on a command line."""
    kind = recipe_class(name)
    try:
        return kind.model_validate(parameters)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            known = ", ".join(kind.model_fields)
            raise PrecordiaError(f"{name} has no parameter {key!r}; it has {known}") from None
        raise PrecordiaError(f"{name} parameter {key}: {fault['msg']}") from None
