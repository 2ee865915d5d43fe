"""What happens to the simulated patient, and when."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..settings import ANY_CASE, Settings

Kind = Literal[
    "asystole",
    "bradycardia",
    "tachycardia",
    "irregular_rhythm",
    "murmur",
    "lead_off",
    "motion_artefact",
    "no_data",
]


class Episode(Settings):
    kind: Annotated[Kind, ANY_CASE]
    at_s: float = Field(ge=0)
    duration_s: float = Field(gt=0)


class Script:
    """Episodes on the stream's time, played once or every `repeat_s`."""

    def __init__(self, episodes: Sequence[Episode], repeat_s: float | None) -> None:
        self._episodes = episodes
        self._repeat_s = repeat_s

    def kinds_at(self, time_s: float) -> set[Kind]:
        return {episode.kind for episode in self._episodes if self._covers(episode, time_s)}

    def during(self, kind: Kind, times_s: NDArray[np.float64]) -> NDArray[np.intp]:
        """The indices of the times that fall in an episode of this kind."""
        masks = [self._covers(each, times_s) for each in self._episodes if each.kind == kind]
        return np.flatnonzero(np.array(masks).any(axis=0)) if masks else np.empty(0, np.intp)

    def _covers(
        self, episode: Episode, time_s: float | NDArray[np.float64]
    ) -> bool | NDArray[np.bool_]:
        since_s = time_s - episode.at_s
        into_s = since_s % self._repeat_s if self._repeat_s else since_s
        return (since_s >= 0) & (into_s < episode.duration_s)
