"""The bedsides that share a thread."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ...models import Model
from ..analysis.screening import score_together
from ..messages import Message
from ..tasks import Result
from .bedside import Bedside, Findings, Handover, Orders


class StationLost(Exception):
    """The station has died, or has come back without its patients."""


class Station:
    """Everything here is by patient id."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.bedsides: dict[str, Bedside] = {}
        self._models = models

    def admit(self, handovers: Mapping[str, Handover]) -> None:
        self.bedsides |= {id_: Bedside(each, self._models) for id_, each in handovers.items()}

    def analyse(self, orders: Mapping[str, Orders]) -> tuple[dict[str, Findings], list[str]]:
        """The findings, and the patients who now have windows to `screen`."""
        findings = self.visit(Bedside.carry_out, orders)
        return findings, [id_ for id_ in orders if self.bedsides[id_].analyzer.screenings.jobs]

    def screen(self, patients: Sequence[str]) -> dict[str, list[Message]]:
        screenings = {id_: self._bedside(id_).analyzer.screenings for id_ in patients}
        score_together(screenings.values())
        return {id_: each.settle() for id_, each in screenings.items()}

    def visit(
        self, function: Callable[[Bedside, Any], Result], arguments: Mapping[str, Any]
    ) -> dict[str, Result]:
        return {id_: function(self._bedside(id_), each) for id_, each in arguments.items()}

    def _bedside(self, patient: str) -> Bedside:
        if patient not in self.bedsides:
            raise StationLost("it has started again")
        return self.bedsides[patient]
