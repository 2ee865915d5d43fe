"""The physiological alarm conditions that follow from the heart's state."""

from collections.abc import Collection, Sequence

from ...dashboards.wording import ACTIVITIES
from ...stream.posture import Activity
from ..alarms.engine import Assessment
from ..alarms.rules import AlarmLimits, Condition
from .arrhythmia import VentricularEpisode
from .heart import HeartState
from .lead import Lead
from .rate import BeatRates, Rate

# A rate must come back inside its limit by this share of the limit before its alert ends.
_HYSTERESIS = 0.05


def assess_physiology(
    heart: HeartState,
    limits: AlarmLimits,
    active_kinds: Collection[str],
    now_s: float,
    moves_with_ecg: bool = False,
) -> Assessment:
    """Compare one second's findings with the limits. `active_kinds` have an alert already."""
    conditions = []
    if rate := _rate_to_alarm_on(heart):
        conditions += _rate_conditions(rate, limits, active_kinds)
    conditions += _sudden_rate_conditions(heart.beat_rates, limits)
    if heart.pause_s is not None:
        conditions.append(_asystole(heart, heart.pause_s, now_s))
    if episode := heart.arrhythmias.ventricular:
        conditions.append(_ventricular(episode, moves_with_ecg))
    if (cycle := heart.short_pause) and cycle.rr_s >= limits.pause_s:
        message = f"A pause of {cycle.rr_s:.1f} s between two beats"
        conditions.append(
            Condition("pause", message, cycle.rr_s, onset_s=cycle.start_s, until_s=cycle.end_s)
        )
    ectopy = None if episode or heart.pause_s else heart.arrhythmias.ectopy
    if ectopy and (count := ectopy.ventricular_per_min) >= limits.ventricular_beats_per_min:
        message = f"{count} ventricular beats a minute"
        conditions.append(Condition("frequent_ectopy", message, count))
    if (per_minute := heart.oscillation_per_minute) is not None:
        message = f"The ECG oscillates {per_minute:.0f} times a minute"
        conditions.append(Condition("tachycardia", message, per_minute, urgent=True))
    if heart.irregular:
        message = "Irregular rhythm, as in atrial fibrillation"
        conditions.append(Condition("irregular_rhythm", message))
    return Assessment(now_s, conditions, _unjudged_kinds(heart), _recovery_times_s(heart, limits))


def _rate_to_alarm_on(heart: HeartState) -> Rate | None:
    """While the ECG is off, a rate from motion is shown, but it is too uncertain to alarm on."""
    is_stand_in = heart.rate and heart.rate.source == "motion" and heart.lead is not Lead.NONE
    return None if is_stand_in else heart.rate


def _unjudged_kinds(heart: HeartState) -> set[str]:
    """The kinds of alert that this second's signal can neither confirm nor rule out."""
    found, kinds = heart.arrhythmias, set[str]()
    # A standstill rules out every other rate and rhythm.
    if heart.pause_s is None:
        if _rate_to_alarm_on(heart) is None:
            kinds.add("tachycardia")
            if not found.ventricular:
                kinds.add("bradycardia")
                if not heart.cycles and heart.lead is not Lead.FLAT_WHILE_BEATING:
                    kinds.add("asystole")
        if not found.ventricular and not found.is_readable:
            kinds |= {"ventricular_fibrillation", "ventricular_tachycardia"}
        elif not found.ventricular and not heart.cycles:
            kinds.add("ventricular_fibrillation")  # Only trusted beats show that it has ended.
    if found.ectopy is None:
        kinds.add("frequent_ectopy")
    if heart.irregular is None:
        kinds.add("irregular_rhythm")
    return kinds


def _recovery_times_s(heart: HeartState, limits: AlarmLimits) -> dict[str, float]:
    """An asystole ends at the first beat after it, which is known better than to a second."""
    if heart.pause_s is not None or not heart.cycles:
        return {}
    first = heart.cycles[0]
    return {"asystole": first.end_s if first.rr_s >= limits.asystole_s else first.start_s}


def with_activity(
    conditions: Sequence[Condition], activity: Activity | None
) -> Sequence[Condition]:
    """Add what the wearer is doing to each condition of rate, since a climb explains a fast one."""
    return [
        each._replace(message=f"{each.message}, {ACTIVITIES[activity]}", activity=activity)
        if activity and each.kind in ("bradycardia", "tachycardia")
        else each
        for each in conditions
    ]


def _asystole(heart: HeartState, pause_s: float, now_s: float) -> Condition:
    """The pause is either one of this second's cycles, and so is over, or it lasts until now."""
    until_s = next((cycle.end_s for cycle in heart.cycles if cycle.rr_s == pause_s), now_s)
    message = f"No heartbeat for {pause_s:.0f} s"
    return Condition("asystole", message, pause_s, onset_s=until_s - pause_s, until_s=until_s)


def _ventricular(episode: VentricularEpisode, moves_with_ecg: bool) -> Condition:
    kind, onset_s, until_s, rate_bpm = episode
    if kind == "ventricular_fibrillation":
        message, rate_bpm = "Ventricular fibrillation or flutter", None
    else:
        message = "Ventricular tachycardia" + (f" at {rate_bpm:.0f} bpm" if rate_bpm else "")
    # The alert is never held back for this, because a convulsion or chest compressions move too.
    if moves_with_ecg:
        message += ". It may be artefact: the sensor moves in time with it, and the chest beats on"
    return Condition(kind, message, rate_bpm, onset_s=onset_s, until_s=until_s)


def rhythm_name(heart: HeartState) -> str | None:
    """The gravest thing that can be said of the rhythm now, or None if it cannot be judged."""
    found = heart.arrhythmias
    if found.ventricular:
        return found.ventricular.kind
    if heart.lead is Lead.PAUSE:
        return "asystole"
    if heart.rate is None or found.suspects_ventricular:
        return None
    if heart.rate.source == "strap":  # Intervals alone do not show what makes a rhythm irregular.
        return None if heart.irregular is None else "irregular" if heart.irregular else "regular"
    if heart.rate.source != "ecg" or found.ectopy is None:
        return None
    if heart.irregular:
        return "atrial_fibrillation"
    if found.pattern in ("bigeminy", "trigeminy"):
        return found.pattern
    if found.is_paced:
        return "paced"
    if found.ectopy.burden:
        return "ectopy"
    return "regular" if heart.irregular is False else None


def _rate_conditions(
    rate: Rate, limits: AlarmLimits, active_kinds: Collection[str]
) -> list[Condition]:
    low_bpm, high_bpm = limits.bradycardia_bpm, limits.tachycardia_bpm
    stays_slow = "bradycardia" in active_kinds and rate.bpm < low_bpm * (1 + _HYSTERESIS)
    stays_fast = "tachycardia" in active_kinds and rate.bpm > high_bpm * (1 - _HYSTERESIS)
    if rate.at_most_bpm < low_bpm or stays_slow:
        return [_beyond_limit("bradycardia", rate.bpm, low_bpm)]
    if rate.at_least_bpm > high_bpm or stays_fast:
        return [_beyond_limit("tachycardia", rate.bpm, high_bpm)]
    return []


def _sudden_rate_conditions(rates: Sequence[BeatRates], limits: AlarmLimits) -> list[Condition]:
    low_bpm, high_bpm, found = limits.bradycardia_bpm, limits.tachycardia_bpm, []
    for fast_bpm, slow_bpm in rates:
        if slow_bpm and slow_bpm < low_bpm:
            found = [_beyond_limit("bradycardia", slow_bpm, low_bpm)._replace(has_lasted=True)]
        elif fast_bpm and fast_bpm > high_bpm:
            found = [_beyond_limit("tachycardia", fast_bpm, high_bpm)._replace(has_lasted=True)]
    return found


def _beyond_limit(kind: str, bpm: float, limit_bpm: float) -> Condition:
    side = "below" if kind == "bradycardia" else "above"
    return Condition(kind, f"Heart rate {bpm:.0f} bpm, {side} the limit of {limit_bpm:g}", bpm)
