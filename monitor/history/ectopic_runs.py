"""Finding couplets and runs among labelled beats."""

from collections.abc import Callable
from typing import NamedTuple

from .records import RUN_KINDS

SHORTEST_RUN = 3
_LONGEST_RR_S = 2.0
_LATEST_LABEL_S = 2.0  # A beat may be reported this long after it happened.


class EctopicRun(NamedTuple):
    """Consecutive beats that are all labelled `V`, or all `S`. Times are stream time."""

    label: str
    start_s: float
    end_s: float
    beats: int

    @property
    def kind(self) -> str:
        return RUN_KINDS[self.label]

    def description(self) -> str:
        bpm = 60 * (self.beats - 1) / max(self.end_s - self.start_s, 0.1)
        return f"A run of {self.beats} {self.kind.removesuffix('_run')} beats at {bpm:.0f} bpm"


class RunDetector:
    """Calls `on_start` as a run reaches `SHORTEST_RUN` beats, and `on_end` when any group ends.

    A group may be shorter than a run: a couplet, or a single ectopic beat.
    """

    def __init__(
        self, on_start: Callable[[EctopicRun], object], on_end: Callable[[EctopicRun], object]
    ) -> None:
        self._on_start, self._on_end = on_start, on_end
        self._run: EctopicRun | None = None

    def add_beat(self, time_s: float, label: str | None) -> None:
        if self._run and (label != self._run.label or time_s - self._run.end_s > _LONGEST_RR_S):
            self.flush()
        if label in RUN_KINDS:
            before = self._run or EctopicRun(label, time_s, time_s, 0)
            self._run = before._replace(end_s=time_s, beats=before.beats + 1)
            if self._run.beats == SHORTEST_RUN:
                self._on_start(self._run)

    def advance(self, now_s: float) -> None:
        """End a run that no later beat can continue."""
        if self._run and now_s - self._run.end_s > _LONGEST_RR_S + _LATEST_LABEL_S:
            self.flush()

    def flush(self) -> None:
        run, self._run = self._run, None
        if run:
            self._on_end(run)
