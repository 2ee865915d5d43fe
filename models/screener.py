"""Combining one patient's scored windows into a screening result every few seconds."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..stream.events import Samples
from ..stream.stage import Stage
from ..stream.tick import Tick
from .recipes.recipe import Window, positive_score

_REPORT_EVERY_S = 5.0
_RECENT_S = 60.0
_MAX_RECENT_WINDOWS = 256
# A result needs a window this recent. Windows arrive a few seconds late and then wait for a report.
_FRESH_S = 12.0
# A result becomes sustained with this many windows, this much signal and this share of positive
# windows. It stays so until the mean is negative and the share is below `_RELEASED_SHARE`.
_SUSTAINED_WINDOWS, _SUSTAINED_SIGNAL_S, _SUSTAINED_SHARE, _RELEASED_SHARE = 8, 20.0, 0.75, 0.4


@dataclass(frozen=True, slots=True)
class Screening:
    """A model's result for the last minute of clean signal."""

    score: float  # This is the windows' mean probability of any class but the negative one.
    positive: bool
    windows: int
    signal_s: float
    sustained: bool  # Many windows agree that the result is positive, so it may raise an alert.
    overall_score: float  # This is the mean over every window since the start.
    likeliest_class: str | None = None  # This is set only when there are more than two classes.


class ScoredWindows(NamedTuple):
    """The windows that were extracted at a tick, with a row of probabilities for each."""

    tick: Tick
    windows: Sequence[Window]
    probabilities: Samples | Sequence[Samples]


class _Scored(NamedTuple):
    start_s: float
    end_s: float
    probabilities: Samples


class Screener(Stage[ScoredWindows, Screening | None]):
    """Averages the last minute's scores, once they cover `min_signal_s` seconds."""

    def __init__(self, threshold: float, classes: Sequence[str], min_signal_s: float) -> None:
        self._min_signal_s = min_signal_s
        self._threshold = threshold
        self._classes = classes
        self._recent: deque[_Scored] = deque(maxlen=_MAX_RECENT_WINDOWS)
        self._score_sum, self._window_count = 0.0, 0
        self._reported_s, self._reported_count = -math.inf, 0
        self._sustained = False

    def push(self, scored: ScoredWindows) -> Screening | None:
        """Return a result if one is due and there have been new windows since the last."""
        tick, windows, probabilities = scored
        self._forget(tick.now_s - _RECENT_S)
        for window, row in zip(windows, probabilities, strict=True):
            if np.isfinite(row).all():
                self._recent.append(_Scored(window.start_s, window.end_s, row.copy()))
                self._score_sum += float(positive_score(row))
                self._window_count += 1
        if self._window_count == self._reported_count or not self._recent:
            return None
        if self._recent[-1].end_s < tick.now_s - _FRESH_S:
            return None
        if not tick.final and tick.now_s < self._reported_s + _REPORT_EVERY_S:
            return None
        signal_s = self._signal_s()
        if not tick.final and signal_s < self._min_signal_s:
            return None
        self._reported_s, self._reported_count = tick.now_s, self._window_count
        return self._screening(signal_s)

    def _forget(self, before_s: float) -> None:
        while self._recent and self._recent[0].end_s < before_s:
            self._recent.popleft()
        if not self._recent:
            self._sustained = False

    def _signal_s(self) -> float:
        """Return the time that the recent windows cover, counting an overlap once."""
        total_s, covered_to_s = 0.0, -math.inf
        for start_s, end_s, _ in self._recent:
            total_s += max(0.0, end_s - max(start_s, covered_to_s))
            covered_to_s = max(covered_to_s, end_s)
        return total_s

    def _screening(self, signal_s: float) -> Screening:
        probabilities = np.stack([scored.probabilities for scored in self._recent])
        scores = positive_score(probabilities)
        score = float(scores.mean())
        positive = score >= self._threshold
        share = float(np.mean(scores >= self._threshold))
        if self._sustained:
            self._sustained = positive or share >= _RELEASED_SHARE
        else:
            enough = len(scores) >= _SUSTAINED_WINDOWS and signal_s >= _SUSTAINED_SIGNAL_S
            self._sustained = enough and positive and share >= _SUSTAINED_SHARE
        likeliest = self._classes[int(probabilities.mean(axis=0).argmax())]
        return Screening(
            score=score,
            positive=positive,
            windows=len(scores),
            signal_s=signal_s,
            sustained=self._sustained,
            overall_score=self._score_sum / self._window_count,
            likeliest_class=likeliest if len(self._classes) > 2 else None,
        )
