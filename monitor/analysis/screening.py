"""Running the screening models on one patient, and scoring many patients' windows in one batch."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ...dashboards.wording import finding
from ...models import Model
from ...models.recipes.recipe import Window
from ...models.screener import ScoredWindows, Screener, Screening
from ...stream.events import Samples
from ...stream.messages import Message
from ...stream.stage import Stage
from ...stream.tick import Tick
from ..alarms.rules import Condition
from ..messages import MessageFactory

log = logging.getLogger(__name__)

# A result older than this no longer keeps an alert open.
_RESULT_LIFETIME_S = 60
_RETRY_AFTER_FAULT_S = 60
_STABLE_SCORE = 0.1  # Two results that differ by less than this agree.
# Deferred windows are collected this long after their tick, which evens out a burst of them.
_DEFERRED_S = 3
# The analysis blocks on the scoring thread only once a job is this old, as happens in a fast
# replay. In a live run, such a lag pauses screening first.
_OVERDUE_S = 15


class Screen:
    """The state of one model on one patient, with its latest result and its count of faults."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.result: Screening | None = None
        self.result_s = self.retry_at_s = self.rest_until_s = 0.0
        self.faults = 0
        self._start_stages()

    def set_result(self, result: Screening, now_s: float, may_alert: bool) -> None:
        """Keep a result, and note a rest unless it has changed or an alert waits for more."""
        before, self.result, self.result_s = self.result or result, result, now_s
        is_stable = abs(before.score - result.score) < _STABLE_SCORE
        if is_stable and not (may_alert and result.positive != result.sustained):
            self.rest_until_s = now_s + self.model.recipe.rest_s

    def restart_after_fault(self, now_s: float) -> None:
        self.faults += 1
        self.retry_at_s = now_s + _RETRY_AFTER_FAULT_S
        self._start_stages()

    def _start_stages(self) -> None:
        model = self.model
        self.extractor = model.recipe.extractor()
        self.screener = Screener(model.threshold, model.card.classes, model.recipe.min_signal_s)


@dataclass(slots=True)
class _Job:
    """The windows that one model extracted at one tick, on their way to being scored."""

    screen: Screen
    tick: Tick
    windows: Sequence[Window]
    probabilities: Samples | None = None
    scoring: Future[float] | None = None

    def is_due(self, now_s: float) -> bool:
        is_scored = self.scoring is None or self.scoring.done()
        return now_s - self.tick.now_s >= (_DEFERRED_S if is_scored else _OVERDUE_S)


class Screenings(Stage[Tick, list[Message]]):
    """Runs each model whose channels the patient has, and returns the `screening` messages.

    A model that raises is restarted a minute later, and nothing else is affected.
    """

    def __init__(
        self, models: Sequence[Model], messages: MessageFactory, alert_on_exploratory: bool
    ) -> None:
        self.screens = [Screen(model) for model in models]
        self._messages = messages
        self._alert_on_exploratory = alert_on_exploratory
        self._paused = self._deferred = self._rests = False
        self._jobs: list[_Job] = []

    @property
    def paused(self) -> bool:
        return self._paused

    def set_paused(self, paused: bool) -> None:
        """Stop or resume screening. While it is paused, ticks and unscored windows are dropped."""
        self._paused = paused

    def set_resting(self, rests: bool) -> None:
        """Say whether a model may skip some signal after a stable result, to save CPU."""
        self._rests = rests

    def defer_scoring(self) -> None:
        """From now on, leave windows for `score_together`, and return results from `collect`."""
        self._deferred = True

    def push(self, tick: Tick) -> list[Message]:
        if self._paused:
            self._jobs = []
            return []
        for screen in self.screens:
            if self._rests and tick.now_s < screen.rest_until_s:
                continue
            if tick.now_s >= screen.retry_at_s and tick.signals.has(*screen.model.channels):
                try:
                    self._jobs.append(_Job(screen, tick, screen.extractor.push(tick)))
                except Exception:
                    self._restart_later(screen, tick.now_s)
        return [] if self._deferred else self.collect()

    def unscored_jobs(self) -> list[_Job]:
        """The jobs with windows that nobody has begun to score."""
        return [job for job in self._jobs if job.windows and job.scoring is None]

    def collect(self, now_s: float = math.inf) -> list[Message]:
        """Return the results that are due, scoring here what `score_together` has not taken."""
        due = len(list(takewhile(lambda job: job.is_due(now_s), self._jobs)))
        jobs, self._jobs, messages = self._jobs[:due], self._jobs[due:], []
        for job in jobs:
            if job.tick.now_s < job.screen.retry_at_s:
                continue
            try:
                if job.scoring is not None:
                    job.scoring.result()
                if job.windows and job.probabilities is None:
                    _score([job])
                scores = () if job.probabilities is None else job.probabilities
                result = job.screen.screener.push(ScoredWindows(job.tick, job.windows, scores))
            except Exception:
                self._restart_later(job.screen, job.tick.now_s)
                continue
            if result is not None:
                job.screen.set_result(result, job.tick.now_s, self._may_alert(job.screen))
                messages.append(self._message(job.screen.model, result, job.tick.now_s))
        return messages

    def conditions(self, now_s: float) -> list[Condition]:
        """The alert conditions of the models whose result has stayed positive."""
        return [
            Condition(
                screen.model.name,
                f"Screening for {screen.model.name.replace('_', ' ')} stays positive. "
                "This is no diagnosis; consider an examination.",
                screen.result.score,
            )
            for screen in self.screens
            if screen.result is not None
            and screen.result.sustained
            and now_s - screen.result_s < _RESULT_LIFETIME_S
            and self._may_alert(screen)
        ]

    def _may_alert(self, screen: Screen) -> bool:
        return screen.model.evidence == "cross_site" or self._alert_on_exploratory

    def _message(self, model: Model, result: Screening, now_s: float) -> Message:
        return self._messages.message(
            f"screening/{model.name}",
            now_s,
            model=model.name,
            score=result.score,
            positive=bool(result.positive),
            finding=finding(model.name, result.positive),
            evidence=model.evidence,
            windows=result.windows,
            signal_s=float(result.signal_s),
            likeliest_class=result.likeliest_class,
        )

    def _restart_later(self, screen: Screen, now_s: float) -> None:
        log.exception("%s: model %s failed", self._messages.patient, screen.model.name)
        screen.restart_after_fault(now_s)


def score_together(patients: Iterable[Screenings], thread: Executor) -> list[Future[float]]:
    """Start to score every patient's new windows on `thread`, in one call for each model.

    Each future gives the seconds that its call took.
    """
    by_model: dict[Model, list[_Job]] = defaultdict(list)
    for screenings in patients:
        for job in screenings.unscored_jobs():
            by_model[job.screen.model].append(job)
    futures = []
    for jobs in by_model.values():
        futures.append(thread.submit(_try_to_score, jobs))
        for job in jobs:
            job.scoring = futures[-1]
    return futures


def _try_to_score(jobs: Sequence[_Job]) -> float:
    began = time.monotonic()
    # If the batch fails, `collect` scores each job alone and so finds the patient at fault.
    with suppress(Exception):
        _score(jobs)
    return time.monotonic() - began


def _score(jobs: Sequence[_Job]) -> None:
    features = np.stack([window.features for job in jobs for window in job.windows])
    probabilities, first = jobs[0].screen.model.predict(features), 0
    for job in jobs:
        job.probabilities = probabilities[first : first + len(job.windows)]
        first += len(job.windows)
