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
    conditions, unjudged, recovered_s = [], set(), {}
    rate = heart.rate
    # While the ECG is off, a rate from motion is shown, but it is too uncertain to alarm on.
    if rate is None or (rate.source == "motion" and heart.lead is not Lead.NONE):
        unjudged |= {"bradycardia", "tachycardia"}
    else:
        conditions += _rate_conditions(rate, limits, active_kinds)
    conditions += _sudden_rate_conditions(heart.beat_rates, limits)
    if unjudged and not heart.cycles and heart.lead is not Lead.FLAT_WHILE_BEATING:
        unjudged.add("asystole")

    if heart.pause_s is not None:
        conditions.append(_asystole(heart, heart.pause_s, now_s))
        unjudged.clear()
    elif heart.cycles:
        first = heart.cycles[0]
        recovered_s["asystole"] = first.end_s if first.rr_s >= limits.asystole_s else first.start_s
    if episode := heart.arrhythmias.ventricular:
        conditions.append(_ventricular(episode, moves_with_ecg))
        unjudged -= {"asystole", "bradycardia"}
    elif heart.pause_s is None and not (heart.arrhythmias.is_readable and heart.cycles):
        unjudged |= {"ventricular_fibrillation"}
        unjudged |= set() if heart.arrhythmias.is_readable else {"ventricular_tachycardia"}
    if (cycle := heart.short_pause) and cycle.rr_s >= limits.pause_s:
        message = f"A pause of {cycle.rr_s:.1f} s between two beats"
        conditions.append(
            Condition("pause", message, cycle.rr_s, onset_s=cycle.start_s, until_s=cycle.end_s)
        )
    if (ectopy := heart.arrhythmias.ectopy) is None:
        unjudged.add("frequent_ectopy")
    elif (
        not (episode or heart.pause_s)
        and (count := ectopy.ventricular_per_min) >= limits.ventricular_beats_per_min
    ):
        conditions.append(
            Condition("frequent_ectopy", f"{count} ventricular beats a minute", count)
        )
    if (per_minute := heart.oscillation_per_minute) is not None:
        message = f"The ECG oscillates {per_minute:.0f} times a minute"
        conditions.append(Condition("tachycardia", message, per_minute, urgent=True))
    if heart.irregular:
        message = "Irregular rhythm, as in atrial fibrillation"
        conditions.append(Condition("irregular_rhythm", message))
    elif heart.irregular is None:
        unjudged.add("irregular_rhythm")
    return Assessment(now_s, conditions, unjudged, recovered_s)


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
