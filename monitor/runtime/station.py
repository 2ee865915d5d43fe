"""The bedsides that share a thread."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from ...models import Model
from ..analysis.screening import score_together
from ..tasks import Result
from .bedside import Bedside, Findings, Handover, Orders


class StationLost(Exception):
    """The station has died, or has come back without its patients."""


class Round(NamedTuple):
    findings: dict[str, Findings]
    scorings_s: list[float]  # how long each scoring took that has ended since the last round
    scoring_lag_s: float  # how long the oldest of the others has waited


class Station:
    """Everything here is by patient id. Models run on a second thread, so no beat waits for one."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.bedsides: dict[str, Bedside] = {}
        self._models = models
        self._scorer = ThreadPoolExecutor(1, "models")
        self._scorings: deque[tuple[float, Future[float]]] = deque()  # with when each was begun

    def admit(self, handovers: Mapping[str, Handover]) -> None:
        self.bedsides |= {id_: Bedside(each, self._models) for id_, each in handovers.items()}

    def analyse(self, orders: Mapping[str, Orders]) -> Round:
        findings = self.visit(Bedside.carry_out, orders)
        screenings = (self.bedsides[id_].analyzer.screenings for id_ in orders)
        now, scorings, taken_s = time.monotonic(), self._scorings, []
        scorings += ((now, scoring) for scoring in score_together(screenings, self._scorer))
        while scorings and scorings[0][1].done():
            taken_s.append(scorings.popleft()[1].result())
        return Round(findings, taken_s, now - scorings[0][0] if scorings else 0.0)

    def visit(
        self, function: Callable[[Bedside, Any], Result], arguments: Mapping[str, Any]
    ) -> dict[str, Result]:
        return {id_: function(self._bedside(id_), each) for id_, each in arguments.items()}

    def _bedside(self, patient: str) -> Bedside:
        if patient not in self.bedsides:
            raise StationLost("it has started again")
        return self.bedsides[patient]
