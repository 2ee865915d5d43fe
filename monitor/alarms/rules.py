"""The kinds of alert, and the timing of each."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ...devices.settings import Settings

Category = Literal["physiological", "technical", "screening"]
Priority = Literal["high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = ("high", "medium", "low")


class AlarmLimits(Settings):
    """One patient's limits."""

    bradycardia_bpm: float = Field(default=40, ge=20, le=120)
    tachycardia_bpm: float = Field(default=140, ge=60, le=250)
    asystole_s: float = Field(default=4, ge=3, le=10)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise ValueError("bradycardia_bpm must be below tachycardia_bpm")
        return self


@dataclass(frozen=True, slots=True)
class Rule:
    category: Category
    priority: Priority
    raise_after_s: float  # how long the condition must last
    clear_after_s: float  # how long it must be gone


class Condition(NamedTuple):
    """Something that is wrong now."""

    message: str
    value: float | None = None
    urgent: bool = False  # announced at once and with high priority, whatever its rule says


RULES = {
    "asystole": Rule("physiological", "high", 0, 2),
    "bradycardia": Rule("physiological", "medium", 2, 5),
    "tachycardia": Rule("physiological", "medium", 2, 5),
    "irregular_rhythm": Rule("physiological", "low", 30, 60),
    "intervals_changed": Rule("physiological", "low", 0, 0),
    "lead_off": Rule("technical", "medium", 1, 2),
    "no_data": Rule("technical", "medium", 0, 2),
    "poor_signal": Rule("technical", "low", 8, 10),
    "battery_low": Rule("technical", "low", 0, 30),
    "overloaded": Rule("technical", "medium", 0, 10),
    "storage_failed": Rule("technical", "medium", 0, 10),
}
# Every other kind is the name of a screening model, which has weighed many windows already.
SCREENING = Rule("screening", "low", 0, 30)
