"""What is usual for a patient, and the alert conditions that a lasting change from it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...stream.conduction.change import ConductionBaseline, ConductionChangeDetector
from ...stream.intervals.change import Baseline, IntervalChangeDetector
from ..alarms.rules import Condition


@dataclass(frozen=True, slots=True)
class Baselines:
    """A patient's resting time intervals in each posture, and their conduction intervals."""

    intervals: Mapping[str, Baseline] = field(default_factory=dict)
    conduction: ConductionBaseline = field(default_factory=ConductionBaseline)


_NOTHING_LEARNT = Baselines()


class ChangeDetectors:
    """Holds the detector of each kind of change. They outlive a restart of the other stages."""

    def __init__(self, baseline: Baselines | None) -> None:
        self._start(baseline or _NOTHING_LEARNT)

    @property
    def baseline(self) -> Baselines | None:
        """What has been learnt so far, if anything."""
        intervals, conduction = self.intervals.baselines, self.conduction.baseline
        if intervals is not self._learnt.intervals or conduction is not self._learnt.conduction:
            self._learnt = Baselines(intervals, conduction)
        return None if self._learnt is _NOTHING_LEARNT else self._learnt

    def reset(self) -> None:
        """Forget the baselines, and learn them again."""
        self._start(_NOTHING_LEARNT)

    def conditions(self) -> list[Condition]:
        shifts = (
            ("intervals_changed", self.intervals.shift),
            ("conduction_changed", self.conduction.shift),
        )
        return [Condition(kind, shift.message, shift.value) for kind, shift in shifts if shift]

    def _start(self, learnt: Baselines) -> None:
        self._learnt = learnt
        self.intervals = IntervalChangeDetector(learnt.intervals)
        self.conduction = ConductionChangeDetector(learnt.conduction)
