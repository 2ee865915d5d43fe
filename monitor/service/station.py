"""The bedsides that share a thread."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ...models import Model
from ..analysis.screening import score_together
from ..tasks import Result
from .bedside import Bedside, Findings, Handover, Orders


class StationLost(Exception):
    """The station has died, or has come back without its patients."""


class Station:
    """Everything here is by patient id. Models run on a second thread, so no beat waits for one."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.bedsides: dict[str, Bedside] = {}
        self._models = models
        self._scorer = ThreadPoolExecutor(1, "models")
        self._scorings: deque[Future[float]] = deque()

    def admit(self, handovers: Mapping[str, Handover]) -> None:
        self.bedsides |= {id_: Bedside(each, self._models) for id_, each in handovers.items()}

    def analyse(self, orders: Mapping[str, Orders]) -> tuple[dict[str, Findings], list[float]]:
        """The findings, and how long each scoring took that has ended since the last call."""
        findings = self.visit(Bedside.carry_out, orders)
        screenings = (self.bedsides[id_].analyzer.screenings for id_ in orders)
        self._scorings += score_together(screenings, self._scorer)
        taken_s = []
        while self._scorings and self._scorings[0].done():
            taken_s.append(self._scorings.popleft().result())
        return findings, taken_s

    def visit(
        self, function: Callable[[Bedside, Any], Result], arguments: Mapping[str, Any]
    ) -> dict[str, Result]:
        return {id_: function(self._bedside(id_), each) for id_, each in arguments.items()}

    def _bedside(self, patient: str) -> Bedside:
        if patient not in self.bedsides:
            raise StationLost("it has started again")
        return self.bedsides[patient]
