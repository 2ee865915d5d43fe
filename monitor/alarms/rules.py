"""The kinds of alert, built in or added by a plug-in, and the timing of each."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, TypeAdapter, model_validator

from ...devices.settings import ANY_CASE, Settings
from ...plugins import Registry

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
        return is_weakened and rule_of(kind).priority == "high"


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


class AlertRule(ABC):
    """A kind of alert of your own. Register the class in the entry-point group `precordia.alerts`.

    The entry point's name is the alert's kind. Each patient gets an instance, made with no
    arguments, which may keep state. Delays, latching, policies and delivery are done for you.

    Attributes:
        category: `physiological` or `technical`.
        priority: `low`, `medium` or `high`.
        raise_after_s: The condition must last this many seconds to raise an alert.
        clear_after_s: It must be gone this many seconds to clear it.

    Example:
        >>> class LowVariability(AlertRule):
        ...     raise_after_s = 300
        ...
        ...     def check(self, vitals):
        ...         if vitals.get("rmssd_ms", 10) < 10:
        ...             return f"RMSSD is {vitals['rmssd_ms']:.0f} ms"
        >>> LowVariability().check({"rmssd_ms": 7.2})
        'RMSSD is 7 ms'
    """

    category: ClassVar[Category] = "physiological"
    priority: ClassVar[Priority] = "low"
    raise_after_s: ClassVar[float] = 0
    clear_after_s: ClassVar[float] = 10

    def __init_subclass__(cls) -> None:
        """Refuse a wrong attribute on import, where the fault is traced to its plug-in."""
        TypeAdapter(tuple[Category, Priority, float, float]).validate_python(
            (cls.category, cls.priority, cls.raise_after_s, cls.clear_after_s), strict=True
        )

    @abstractmethod
    def check(self, vitals: Mapping[str, Any]) -> str | None:
        """Return the alert's message if its condition holds in this second, and otherwise None.

        `vitals` is the payload of the second's `vitals` message, which lacks whatever could not be
        measured. This runs in the analysis, so it must not wait for anything.
        """


ALERT_RULES = Registry(
    "precordia.alerts",
    AlertRule,
    {},
    is_name_allowed=lambda name: name not in RULES and bool(re.fullmatch(r"[a-z0-9_]{1,64}", name)),
)


def all_rules() -> dict[str, Rule]:
    """Return the rule of each built-in kind of alert, and of each that a plug-in adds."""
    return RULES | {
        kind: Rule(each.category, each.priority, each.raise_after_s, each.clear_after_s)
        for kind, each in ALERT_RULES.load_all().items()
    }


def rule_of(kind: str) -> Rule:
    """Return the rule of any kind of alert. A kind that has none is a screening model's name."""
    return RULES.get(kind) or all_rules().get(kind, SCREENING)
