"""What the heart's state means for the physiological alerts."""

from collections.abc import Collection

from ..alarms.rules import AlarmLimits, Condition
from .heart import HeartState
from .lead import Lead
from .rate import Rate

# How far back inside its limit the rate must come before an alert ends.
_HYSTERESIS = 0.05


def physiological_conditions(
    heart: HeartState, limits: AlarmLimits, standing: Collection[str]
) -> tuple[dict[str, Condition], set[str]]:
    """The conditions that hold, and the kinds that cannot be judged now."""
    conditions, unjudged = {}, set()
    rate = heart.rate
    # Motion stands in for a lead that is off only to show a rate, which alarms must not rest on.
    if rate is None or (rate.source == "motion" and heart.lead is not Lead.NONE):
        unjudged |= {"bradycardia", "tachycardia"}
        if heart.lead is Lead.ON and not heart.cycles:
            unjudged.add("asystole")
    else:
        conditions |= _rate_conditions(rate, limits, standing)

    if heart.pause_s is not None:
        conditions["asystole"] = Condition(f"No heartbeat for {heart.pause_s:.0f} s", heart.pause_s)
        unjudged.clear()
    if heart.oscillation_per_minute is not None:
        message = f"The ECG oscillates {heart.oscillation_per_minute:.0f} times a minute"
        conditions["tachycardia"] = Condition(message, heart.oscillation_per_minute, urgent=True)
    if heart.irregular:
        conditions["irregular_rhythm"] = Condition("Irregular rhythm, as in atrial fibrillation")
    elif heart.irregular is None:
        unjudged.add("irregular_rhythm")
    return conditions, unjudged


def _rate_conditions(
    rate: Rate, limits: AlarmLimits, standing: Collection[str]
) -> dict[str, Condition]:
    low_bpm, high_bpm = limits.bradycardia_bpm, limits.tachycardia_bpm
    if rate.at_most_bpm < low_bpm or (
        "bradycardia" in standing and rate.bpm < low_bpm * (1 + _HYSTERESIS)
    ):
        message = f"Heart rate {rate.bpm:.0f} bpm, below the limit of {low_bpm:g}"
        return {"bradycardia": Condition(message, rate.bpm)}
    if rate.at_least_bpm > high_bpm or (
        "tachycardia" in standing and rate.bpm > high_bpm * (1 - _HYSTERESIS)
    ):
        message = f"Heart rate {rate.bpm:.0f} bpm, above the limit of {high_bpm:g}"
        return {"tachycardia": Condition(message, rate.bpm)}
    return {}
