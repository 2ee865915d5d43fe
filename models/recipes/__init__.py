"""The recipes by name: the built-in ones, and those of the entry points `precordia.recipes`."""

from collections.abc import Mapping

from ...plugins import Registry
from ...stream.errors import PrecordiaError
from .recipe import Recipe, validated

# Each is imported on demand, so that a monitor loads only the transforms that its models use.
_BUILT_IN = {
    "beat-bands": "motion.beat_bands:BeatBands",
    "beat-cnn": "motion.beat_cnn:BeatCnn",
    "cwt-features": "motion.cwt_segments:CwtFeatures",
    "cwt-image": "motion.cwt_segments:CwtImage",
    "murmur": "sound.murmur:Murmur",
    "sound-fft": "sound.spectral:SoundFft",
    "sound-stft": "sound.spectral:SoundStft",
    "sst-cnn": "motion.sst_cnn:SstCnn",
}
RECIPES = Registry(
    "precordia.recipes", Recipe, {name: f"{__name__}.{path}" for name, path in _BUILT_IN.items()}
)


def make_recipe(name: str, parameters: Mapping[str, object]) -> Recipe:
    """Make a recipe with some parameters changed. Values may be text, as on a command line."""
    if name not in RECIPES:
        raise PrecordiaError(f"unknown recipe {name!r}; choose from {', '.join(RECIPES.names())}")
    return validated(RECIPES.load(name), name, parameters)
