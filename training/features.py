"""A cohort's windows, made by the extractor that will serve the model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..models.recipes.recipe import Indices, Recipe
from ..stream.errors import PrecordiaError
from ..stream.events import Samples
from ..stream.tick import Tick
from .cache import Arrays, Cache, code_digest, digest
from .cohort import Cohort, Entry

# Wraps a loop in a progress bar with this title.
Progress = Callable[[Sequence[Any], str], Iterable[Any]]
# Like `map`, but the calls may run on other machines, and their results may come in any order.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Recordings(Protocol):
    """How entries become ticks. The monitor supplies it."""

    def fingerprint(self, entry: Entry, channels: Sequence[str]) -> str:
        """A digest that changes whenever the ticks might. Raises if the entry is unusable."""
        ...

    def play(self, entry: Entry, on_tick: Callable[[Tick], None]) -> None: ...


@dataclass(frozen=True, slots=True)
class Workshop:
    """Where training gets its signal, keeps its work, shows its progress and fits its folds."""

    recordings: Recordings
    cache: Cache = field(default_factory=Cache)
    progress: Progress = field(default=lambda items, _title: items)
    spread: Spread = map


@dataclass(frozen=True, slots=True, eq=False)
class Windows:
    """One row per window. `altered` ones come from augmentation, and are never scored."""

    features: Samples
    entries: Indices
    altered: NDArray[np.bool_]


def extract_windows(
    recipe: Recipe, cohort: Cohort, workshop: Workshop, per_subject: int, seed: int | None
) -> Windows:
    """About `per_subject` windows, spread evenly. Without a seed, none is altered."""
    fingerprints = [
        workshop.recordings.fingerprint(entry, recipe.channels)
        for entry in workshop.progress(cohort.entries, "Checking recordings")
    ]
    shares = np.maximum(1, per_subject // np.bincount(cohort.subjects)[cohort.subjects])
    setup = (
        type(recipe).__qualname__,
        recipe.model_dump_json(exclude=set(recipe.fit_parameters)),
        code_digest("stream", "models/recipes", "training"),
    )
    parts: list[tuple[Samples, int, bool]] = []
    for index in workshop.progress(range(len(cohort.entries)), "Extracting features"):
        entry, most = cohort.entries[index], int(shares[index])
        own_seed = None
        if seed is not None and entry.label is not None and recipe.training_extractors(seed):
            own_seed = int(digest(seed, entry.path.name, entry.start_s)[:8], 16)
        compute = partial(_extract, recipe, entry, workshop.recordings, most, own_seed)
        key = digest(setup, fingerprints[index], most, own_seed)
        for name, features in workshop.cache.get("features", key, compute).items():
            parts.append((features, index, name != "0"))
    if all(altered for _, _, altered in parts):
        raise PrecordiaError("no recording has a window of signal clean enough for this recipe")
    features, entries, altered = zip(*parts, strict=True)
    counts = [len(part) for part in features]
    return Windows(np.concatenate(features), np.repeat(entries, counts), np.repeat(altered, counts))


def _extract(
    recipe: Recipe, entry: Entry, recordings: Recordings, most: int, seed: int | None
) -> Arrays:
    """Each extractor's windows under its number. The serving extractor is 0."""
    extractors = [recipe.extractor(), *(() if seed is None else recipe.training_extractors(seed))]
    kept = [_EvenSample(most) for _ in extractors]

    def on_tick(tick: Tick) -> None:
        if tick.signals.has(*recipe.channels):
            for extractor, sample in zip(extractors, kept, strict=True):
                for window in extractor.step(tick):
                    sample.offer(window.features)

    recordings.play(entry, on_tick)
    return {str(number): sample.stacked() for number, sample in enumerate(kept) if sample.items}


class _EvenSample:
    """Evenly spaced items from a sequence of unknown length, in bounded memory."""

    def __init__(self, most: int) -> None:
        self.items: list[Samples] = []
        self._most = most
        self._stride, self._offered = 1, 0

    def offer(self, item: Samples) -> None:
        if not np.isfinite(item).all():
            return
        if self._offered % self._stride == 0:
            self.items.append(item)
        self._offered += 1
        if len(self.items) > 4 * self._most:
            self.items, self._stride = self.items[::2], 2 * self._stride

    def stacked(self) -> Samples:
        count = min(self._most, len(self.items))
        middles = (np.arange(count) + 0.5) * len(self.items) / count
        return np.stack([self.items[int(middle)] for middle in middles], dtype=np.float32)
