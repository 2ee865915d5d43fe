"""One patient's screening models, and the scoring of many patients' windows at once."""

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

from ...models import Model
from ...models.recipes.recipe import Window
from ...models.screener import Screening
from ...stream.events import Samples
from ...stream.messages import Message
from ...stream.tick import Tick
from ..alarms.rules import Condition
from ..messages import MessageFactory

log = logging.getLogger(__name__)

# A result that no fresh signal has renewed for this long no longer holds up an alert.
_STANDS_S = 60
_REST_AFTER_FAULT_S = 60
# How long deferred windows are left to the models' thread, which evens out a burst of them.
_DEFERRED_S = 3
# Beats wait for that thread only after this long, as in a fast replay. Live, its lag pauses
# screening first.
_OVERDUE_S = 15


class Screen:
    """One model's work on one patient."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.screener = model.screener()
        self.result: Screening | None = None
        self.result_s = self.resting_until_s = 0.0
        self.faults = 0


@dataclass(slots=True)
class _Job:
    screen: Screen
    tick: Tick
    windows: Sequence[Window]
    probabilities: Samples | None = None
    scoring: Future[float] | None = None

    def is_due(self, now_s: float) -> bool:
        is_scored = self.scoring is None or self.scoring.done()
        return now_s - self.tick.now_s >= (_DEFERRED_S if is_scored else _OVERDUE_S)


class Screenings:
    """Runs each model whose channels the patient has. A model's fault costs only its scores."""

    def __init__(
        self, models: Sequence[Model], letterhead: MessageFactory, alert_on_exploratory: bool
    ) -> None:
        self.screens = [Screen(model) for model in models]
        self.paused = False
        # Leave each second's windows in `jobs` for `score_together`, until they are due.
        self.deferred = False
        self.jobs: list[_Job] = []
        self.letterhead = letterhead
        self._alert_on_exploratory = alert_on_exploratory

    def step(self, tick: Tick) -> list[Message]:
        if self.paused:
            self.jobs = []
            return []
        for screen in self.screens:
            if tick.now_s >= screen.resting_until_s and tick.signals.has(*screen.model.channels):
                try:
                    self.jobs.append(_Job(screen, tick, screen.screener.extract(tick)))
                except Exception:
                    self._rest(screen, tick.now_s)
        return [] if self.deferred else self.settle()

    def settle(self, now_s: float = math.inf) -> list[Message]:
        """Finish the due jobs: wait for those that `score_together` took, and score the others."""
        due = len(list(takewhile(lambda job: job.is_due(now_s), self.jobs)))
        jobs, self.jobs, messages = self.jobs[:due], self.jobs[due:], []
        for job in jobs:
            if job.tick.now_s < job.screen.resting_until_s:
                continue
            try:
                if job.scoring is not None:
                    job.scoring.result()
                if job.windows and job.probabilities is None:
                    _score([job])
                scores = () if job.probabilities is None else job.probabilities
                result = job.screen.screener.update(job.tick, job.windows, scores)
            except Exception:
                self._rest(job.screen, job.tick.now_s)
                continue
            if result is not None:
                job.screen.result, job.screen.result_s = result, job.tick.now_s
                messages.append(self._message(job.screen.model, result, job.tick.now_s))
        return messages

    def conditions(self, now_s: float) -> dict[str, Condition]:
        return {
            screen.model.name: _condition(screen.model, screen.result)
            for screen in self.screens
            if screen.result is not None
            and screen.result.sustained
            and now_s - screen.result_s < _STANDS_S
            and (screen.model.evidence == "cross_site" or self._alert_on_exploratory)
        }

    def _message(self, model: Model, result: Screening, now_s: float) -> Message:
        return self.letterhead.message(
            f"screening/{model.name}",
            now_s,
            model=model.name,
            score=result.score,
            positive=bool(result.positive),
            evidence=model.evidence,
            windows=result.windows,
            signal_s=float(result.signal_s),
            likeliest_class=result.likeliest_class,
        )

    def _rest(self, screen: Screen, now_s: float) -> None:
        log.exception("%s: model %s failed", self.letterhead.patient, screen.model.name)
        screen.faults += 1
        screen.resting_until_s = now_s + _REST_AFTER_FAULT_S
        screen.screener = screen.model.screener()


def score_together(patients: Iterable[Screenings], thread: Executor) -> list[Future[float]]:
    """Start to score every patient's new windows, in one call for each model.

    Each future gives the seconds that its call took.
    """
    by_model: dict[Model, list[_Job]] = defaultdict(list)
    for screenings in patients:
        for job in screenings.jobs:
            if job.windows and job.scoring is None:
                by_model[job.screen.model].append(job)
    futures = []
    for jobs in by_model.values():
        futures.append(thread.submit(_try_to_score, jobs))
        for job in jobs:
            job.scoring = futures[-1]
    return futures


def _try_to_score(jobs: Sequence[_Job]) -> float:
    began = time.monotonic()
    with suppress(Exception):  # `settle` tries each job alone, and so finds whose fault it is
        _score(jobs)
    return time.monotonic() - began


def _score(jobs: Sequence[_Job]) -> None:
    features = np.stack([window.features for job in jobs for window in job.windows])
    probabilities, first = jobs[0].screen.model.predict(features), 0
    for job in jobs:
        job.probabilities = probabilities[first : first + len(job.windows)]
        first += len(job.windows)


def _condition(model: Model, result: Screening) -> Condition:
    finding = model.name.replace("_", " ")
    advice = "This is no diagnosis; consider an examination."
    return Condition(f"Screening for {finding} stays positive. {advice}", result.score)
