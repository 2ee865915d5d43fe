"""The kinds of alert, and the timing of each."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ...devices.settings import ANY_CASE, Settings

Category = Literal["physiological", "technical", "screening"]
Priority = Literal["high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = ("high", "medium", "low")


SHORTEST_PAUSE_S = 2.0
# An alert of high priority may be delayed by this much without a confirmation.
_LONGEST_HIGH_DELAY_S = 10


class AlarmPolicy(Settings):
    """A departure from the rule of one kind of alert. What is left out stays as in the rule."""

    delay_s: float | None = Field(default=None, ge=0, le=3600)
    priority: Annotated[Priority, ANY_CASE] | None = None
    off: bool = False
    confirmed: bool = False  # This is needed to weaken a kind of high priority.

    def weakens(self, kind: str) -> bool:
        """Whether it turns off, lowers or long delays a kind of high priority."""
        is_lowered = self.off or self.priority not in (None, "high")
        is_weakened = is_lowered or (self.delay_s or 0) > _LONGEST_HIGH_DELAY_S
        return is_weakened and RULES.get(kind, SCREENING).priority == "high"


class AlarmLimits(Settings):
    """The limits at which one patient's physiological alerts are raised.

    Args:
        bradycardia_bpm: A heart rate below this raises `bradycardia`.
        tachycardia_bpm: A heart rate above this raises `tachycardia`.
        asystole_s: This many seconds without a beat raise `asystole`.
        pause_s: This many seconds between two beats, but fewer than `asystole_s`, raise `pause`.
        ventricular_beats_per_min: This many such beats in a minute raise `frequent_ectopy`.
        policy: For any kind of alert, another `delay_s` or `priority`, or `off`. To turn off, lower
            or long delay a kind of high priority, `confirmed` must be true as well.

    Example:
        >>> AlarmLimits(bradycardia_bpm=35).tachycardia_bpm
        140
    """

    bradycardia_bpm: float = Field(default=40, ge=20, le=120)
    tachycardia_bpm: float = Field(default=140, ge=60, le=250)
    asystole_s: float = Field(default=4, ge=3, le=10)
    pause_s: float = Field(default=3, ge=SHORTEST_PAUSE_S, le=10)
    ventricular_beats_per_min: int = Field(default=10, ge=1, le=300)
    policy: dict[str, AlarmPolicy] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise ValueError("bradycardia_bpm must be below tachycardia_bpm")
        for kind, policy in self.policy.items():
            if policy.weakens(kind) and not policy.confirmed:
                raise ValueError(
                    f"policy.{kind}: this weakens an alert of high priority; "
                    "add confirmed = true if that is what you want"
                )
        return self


@dataclass(frozen=True, slots=True)
class Rule:
    """How one kind of alert is raised and cleared."""

    category: Category
    priority: Priority
    # The condition must last this long to raise an alert, and be gone this long to end it.
    raise_after_s: float
    clear_after_s: float
    # While the signal is too poor to judge the condition, its alert stands for this long, so that
    # noise does not split one episode into many.
    hold_s: float = 30
    # After a restart the analysis may need this long to find the condition again.
    reconfirm_s: float = 0
    # These kinds hide the condition, so its end under one of them is not a recovery.
    superseded_by: tuple[str, ...] = ()


class Condition(NamedTuple):
    """Something that is wrong in this second."""

    kind: str
    message: str
    value: float | None = None
    # An urgent condition is raised at once and with high priority, whatever its rule says.
    urgent: bool = False
    # Each source, which is a device or a part of the monitor, has its own technical alerts.
    source: str | None = None
    # These are the affected sensors of the source. The loss of a further one is a new episode.
    sensors: frozenset[str] = frozenset()
    # These give its start and its end in stream time, where they are known better than to a second.
    onset_s: float | None = None
    until_s: float | None = None
    # It was measured over enough beats to need no further delay, unless a policy sets one.
    has_lasted: bool = False
    activity: str | None = None  # This is what the wearer was doing, for a condition of rate.


_ARREST = ("asystole", "ventricular_fibrillation")
_LETHAL = (*_ARREST, "ventricular_tachycardia")

RULES = {
    # Only the return of beats ends an arrest, however long the signal is lost.
    "asystole": Rule("physiological", "high", 0, 2, hold_s=math.inf, superseded_by=_ARREST),
    "ventricular_fibrillation": Rule(
        "physiological", "high", 0, 2, hold_s=math.inf, superseded_by=_LETHAL
    ),
    "ventricular_tachycardia": Rule("physiological", "high", 0, 10, superseded_by=_ARREST),
    "bradycardia": Rule("physiological", "medium", 2, 5, superseded_by=_LETHAL),
    "tachycardia": Rule("physiological", "medium", 2, 5, superseded_by=_LETHAL),
    "pause": Rule("physiological", "medium", 0, 10),
    "irregular_rhythm": Rule("physiological", "low", 30, 60, superseded_by=_LETHAL),
    "frequent_ectopy": Rule("physiological", "low", 0, 60, reconfirm_s=60, superseded_by=_LETHAL),
    "intervals_changed": Rule("physiological", "low", 0, 0, reconfirm_s=600),
    "conduction_changed": Rule("physiological", "medium", 0, 0, reconfirm_s=600),
    "lead_off": Rule("technical", "medium", 1, 2, reconfirm_s=20, superseded_by=("no_data",)),
    "no_data": Rule("technical", "medium", 0, 2, reconfirm_s=4),
    "poor_signal": Rule(
        "technical", "low", 8, 10, reconfirm_s=20, superseded_by=("lead_off", "no_data")
    ),
    "battery_low": Rule("technical", "low", 0, 30, reconfirm_s=30),
    "overloaded": Rule("technical", "medium", 0, 10),
    "storage_failed": Rule("technical", "medium", 0, 10),
}
# Every other kind is the name of a screening model. It needs no delay, because the model has
# already weighed many windows of signal.
SCREENING = Rule("screening", "low", 0, 30, reconfirm_s=120)
