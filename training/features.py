"""Extracting a cohort's windows, with the same analyzer and extractor that will serve the model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..models.recipes.recipe import Recipe
from ..monitor.analysis.offline import observe
from ..recordings import Recording, open_recording
from ..stream.errors import PrecordiaError
from ..stream.events import MOTION, Frame, Samples
from ..stream.tick import Tick
from .cache import FEATURE_CODE, Arrays, Cache, code_digest, digest, source_digest
from .cohort import Cohort, Entry
from .executor import FoldMap
from .fitting.examples import Flags, Indices

# A function of this type wraps a loop in a progress bar with the given title.
Progress = Callable[[Sequence[Any], str], Iterable[Any]]


@dataclass
class RecordingFiles:
    """Opens a manifest's recordings, with a rate and channel names for files that lack them."""

    rate_hz: float | None = None
    mapping: Mapping[str, str] | None = None

    def fingerprint(self, entry: Entry, channels: Sequence[str]) -> str:
        """Digest the decoded samples. Reading them all also finds damage before training starts."""
        recording = self.open(entry)
        if absent := [channel for channel in channels if channel not in recording.channels]:
            present = ", ".join(recording.channels)
            has_motion = set(absent) <= set(MOTION) and set(recording.channels) & set(MOTION)
            advice = ". To train on fewer axes, use --set, as in axes=acc" if has_motion else ""
            raise PrecordiaError(
                f"{entry.path}: no {', '.join(absent)} channel; it has {present}{advice}"
            )
        parts = [
            digest(event.channels, event.rate_hz, event.start_s, event.clock, event.samples)
            if isinstance(event, Frame)
            else event
            for event in recording.events(entry.start_s, entry.end_s)
        ]
        if not parts:
            raise PrecordiaError(f"{entry.path}: no signal between start_s and end_s")
        return digest(*parts)

    def open(self, entry: Entry) -> Recording:
        return open_recording(entry.path, self.rate_hz, self.mapping)


@dataclass(frozen=True, slots=True)
class TrainingContext:
    """How a run reads recordings, caches results, shows progress and distributes its folds."""

    recordings: RecordingFiles = field(default_factory=RecordingFiles)
    cache: Cache = field(default_factory=Cache)
    progress: Progress = field(default=lambda items, _title: items)
    map_folds: FoldMap = map


class Windows(NamedTuple):
    """A cohort's windows, one per row. Augmented windows are trained on but never scored."""

    features: Samples
    entries: Indices
    augmented: Flags


def extract_windows(
    recipe: Recipe, cohort: Cohort, context: TrainingContext, per_subject: int, seed: int | None
) -> Windows:
    """Extract about `per_subject` evenly spaced windows. Without a seed, none is augmented."""
    fingerprints = [
        context.recordings.fingerprint(entry, recipe.channels)
        for entry in context.progress(cohort.entries, "Checking recordings")
    ]
    shares = np.maximum(1, per_subject // np.bincount(cohort.subjects)[cohort.subjects])
    parameters = recipe.model_dump_json(exclude=set(recipe.fit_parameters))
    setup = type(recipe).__qualname__, parameters, code_digest(*FEATURE_CODE), source_digest(recipe)
    parts: list[tuple[Samples, int, bool]] = []
    for index in context.progress(range(len(cohort.entries)), "Extracting features"):
        entry, max_windows = cohort.entries[index], int(shares[index])
        entry_seed = None
        if seed is not None and entry.label is not None and recipe.augmenting_extractors(seed):
            entry_seed = int(digest(seed, entry.path.name, entry.start_s)[:8], 16)
        compute = partial(_extract, recipe, entry, context.recordings, max_windows, entry_seed)
        key = digest(setup, fingerprints[index], max_windows, entry_seed)
        for name, features in context.cache.get("features", key, compute).items():
            parts.append((features, index, name != "0"))
    if all(augmented for _, _, augmented in parts):
        raise PrecordiaError("no recording has a window of signal clean enough for this recipe")
    features, entries, augmented = zip(*parts, strict=True)
    counts = [len(part) for part in features]
    entries, augmented = np.repeat(entries, counts), np.repeat(augmented, counts)
    return Windows(np.concatenate(features), entries, augmented)


def _extract(
    recipe: Recipe, entry: Entry, recordings: RecordingFiles, max_windows: int, seed: int | None
) -> Arrays:
    """Return each extractor's windows under its number. Number 0 is the one that is served."""
    extractors = [recipe.extractor()]
    if seed is not None:
        extractors += recipe.augmenting_extractors(seed)
    kept = [_EvenSample(max_windows) for _ in extractors]

    def on_tick(tick: Tick) -> None:
        if tick.signals.has(*recipe.channels):
            for extractor, sample in zip(extractors, kept, strict=True):
                for window in extractor.push(tick):
                    sample.offer(window.features)

    observe(recordings.open(entry).events(entry.start_s, entry.end_s), on_tick)
    return {str(number): sample.stacked() for number, sample in enumerate(kept) if sample.items}


class _EvenSample:
    """Keeps evenly spaced items from a sequence of unknown length, in bounded memory."""

    def __init__(self, max_windows: int) -> None:
        self.items: list[Samples] = []
        self._max_windows = max_windows
        self._stride, self._offered = 1, 0

    def offer(self, item: Samples) -> None:
        if not np.isfinite(item).all():
            return
        if self._offered % self._stride == 0:
            self.items.append(item)
        self._offered += 1
        if len(self.items) > 4 * self._max_windows:
            self.items, self._stride = self.items[::2], 2 * self._stride

    def stacked(self) -> Samples:
        count = min(self._max_windows, len(self.items))
        middles = (np.arange(count) + 0.5) * len(self.items) / count
        return np.stack([self.items[int(middle)] for middle in middles], dtype=np.float32)
