"""Yang 2020: statistics of each Morse frequency, Elastic Net, then one of four classifiers."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ....stream.events import MOTION, Samples
from ..recipe import Examples, Extractor, Fitted, Recipe
from .segments import OCTAVES, QuietSegments


class CwtFeatures(Recipe):
    fit_parameters: ClassVar = frozenset({"classifier", "kept", "search"})

    classifier: Literal["tree", "forest", "mlp", "xgboost"] = "xgboost"
    voices: Annotated[int, Field(ge=1, le=48)] = 32
    kept: Annotated[int, Field(ge=0)] = 214  # at most, by Elastic Net; 0 skips the selection
    search: bool = True

    @property
    def channels(self) -> tuple[str, ...]:
        return MOTION

    def extractor(self) -> Extractor:
        return QuietSegments(MOTION, OCTAVES * self.voices + 1, _statistics)

    def fit(self, examples: Examples, seed: int) -> Fitted:
        from ...learners.tabular import fit_tabular

        return fit_tabular(self.classifier, examples, seed, self.kept, self.search)


def _statistics(magnitudes: Samples) -> Samples:
    """Mean, median, maximum, deviation and interquartile range over time."""
    magnitudes.sort(axis=-1)
    length = magnitudes.shape[-1]
    lower, median, upper = (magnitudes[..., length * quarter // 4] for quarter in (1, 2, 3))
    mean, deviation = magnitudes.mean(axis=-1), magnitudes.std(axis=-1)
    return np.stack([mean, median, magnitudes[..., -1], deviation, upper - lower]).ravel()
