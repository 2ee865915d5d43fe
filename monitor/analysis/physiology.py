"""The physiological alarm conditions that follow from the heart's state."""

from collections.abc import Collection

from ..alarms.engine import Assessment
from ..alarms.rules import AlarmLimits, Condition
from .heart import HeartState
from .lead import Lead
from .rate import Rate

# A rate must come back inside its limit by this share of the limit before its alert ends.
_HYSTERESIS = 0.05


def assess_physiology(
    heart: HeartState, limits: AlarmLimits, active_kinds: Collection[str], now_s: float
) -> Assessment:
    """Compare one second's findings with the limits. `active_kinds` have an alert already."""
    conditions, unjudged, recovered_s = [], set(), {}
    rate = heart.rate
    # While the ECG is off, a rate from motion is shown, but it is too uncertain to alarm on.
    if rate is None or (rate.source == "motion" and heart.lead is not Lead.NONE):
        unjudged |= {"bradycardia", "tachycardia"}
    else:
        conditions += _rate_conditions(rate, limits, active_kinds)
    if unjudged and not heart.cycles and heart.lead is not Lead.FLAT_WHILE_BEATING:
        unjudged.add("asystole")

    if heart.pause_s is not None:
        conditions.append(_asystole(heart, heart.pause_s, now_s))
        unjudged.clear()
    elif heart.cycles:
        first = heart.cycles[0]
        recovered_s["asystole"] = first.end_s if first.rr_s >= limits.asystole_s else first.start_s
    if (per_minute := heart.oscillation_per_minute) is not None:
        message = f"The ECG oscillates {per_minute:.0f} times a minute"
        conditions.append(Condition("tachycardia", message, per_minute, urgent=True))
    if heart.irregular:
        message = "Irregular rhythm, as in atrial fibrillation"
        conditions.append(Condition("irregular_rhythm", message))
    elif heart.irregular is None:
        unjudged.add("irregular_rhythm")
    return Assessment(now_s, conditions, unjudged, recovered_s)


def _asystole(heart: HeartState, pause_s: float, now_s: float) -> Condition:
    """The pause is either one of this second's cycles, and so is over, or it lasts until now."""
    until_s = next((cycle.end_s for cycle in heart.cycles if cycle.rr_s == pause_s), now_s)
    message = f"No heartbeat for {pause_s:.0f} s"
    return Condition("asystole", message, pause_s, onset_s=until_s - pause_s, until_s=until_s)


def _rate_conditions(
    rate: Rate, limits: AlarmLimits, active_kinds: Collection[str]
) -> list[Condition]:
    low_bpm, high_bpm = limits.bradycardia_bpm, limits.tachycardia_bpm
    if rate.at_most_bpm < low_bpm or (
        "bradycardia" in active_kinds and rate.bpm < low_bpm * (1 + _HYSTERESIS)
    ):
        message = f"Heart rate {rate.bpm:.0f} bpm, below the limit of {low_bpm:g}"
        return [Condition("bradycardia", message, rate.bpm)]
    if rate.at_least_bpm > high_bpm or (
        "tachycardia" in active_kinds and rate.bpm > high_bpm * (1 - _HYSTERESIS)
    ):
        message = f"Heart rate {rate.bpm:.0f} bpm, above the limit of {high_bpm:g}"
        return [Condition("tachycardia", message, rate.bpm)]
    return []
