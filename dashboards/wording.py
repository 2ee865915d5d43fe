"""The words that people read, kept in one place so that the page and the reports agree."""

from collections.abc import Sequence

_ALERT_TITLES = {
    "intervals_changed": "Time intervals changed",
    "overloaded": "Monitor overloaded",
}

# For each level of evidence that a model can have: a label, and what it means for a carer.
EVIDENCE = {
    "cross_site": (
        "Tested at another site",
        "The model also worked on people recorded at a site that it had not learnt from.",
    ),
    "exploratory": (
        "Exploratory",
        "Not shown to work away from the sites that it learnt from. Base no decision on it.",
    ),
}

# Pages and reports keep the scores of exploratory models apart, under this heading and sentence.
RESEARCH_HEADING = "Research only"
RESEARCH_NOTE = (
    "These scores have not been shown to tell ill from healthy people any better than their age"
    " does, so base no decision on them."
)

ACTIVITIES = {"resting": "at rest", "light": "in light activity", "active": "while active"}
GAP_REASONS = {
    "standby": "standby",
    "lead_off": "lead off",
    "link_down": "link down",
    "monitor_stopped": "monitor stopped",
}

CONDUCTION_MEANINGS = (
    "PR: how long the heart's signal takes to reach the ventricles. QRS: to spread"
    " through them. QT: until they have recovered; QTc allows for the heart rate."
)

INTERVAL_MEANINGS = (
    "PEP (pre-ejection period): from the ECG's R-peak until blood starts to leave the heart.",
    "LVET (left ventricular ejection time): how long blood flows out in each beat.",
    "TST (total systolic time): PEP and LVET together.",
    "TDT (total diastolic time): the rest of the beat, in which the heart relaxes and refills.",
)


def title(name: str) -> str:
    """A heading for a model's name or an alert's kind, such as `Lead off` for `lead_off`."""
    words = name.replace("_", " ")
    return _ALERT_TITLES.get(name, words[:1].upper() + words[1:])


def patient_label(patient: str, name: str | None) -> str:
    """A patient's name with their id, since two people can have the same name."""
    return f"{name} ({patient})" if name and name != patient else patient


def alert_title(kind: str, category: str) -> str:
    """A heading for an alert. A model's alert is marked as screening, since it is no diagnosis."""
    return f"Screening: {kind.replace('_', ' ')}" if category == "screening" else title(kind)


def finding(model: str, positive: bool) -> str | None:
    """A screening result in words, if the model's result is something that a person could hear."""
    if model != "murmur":
        return None
    return "Murmur heard" if positive else "No murmur heard; this does not rule out valve disease"


def listed(parts: Sequence[str]) -> str:
    """Some words in a sentence, such as `a, b and c`."""
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))


def duration_text(duration_s: float) -> str:
    """A length of time, such as `12 s`, `3 min 5 s` or `1 h 2 min`."""
    minutes, seconds = divmod(round(duration_s), 60)
    if minutes >= 48 * 60:
        return f"{minutes // 1440} d {minutes // 60 % 24} h"
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


def percent_text(ratio: float) -> str:
    """A share, such as `12%` or `0.4%`. A small one is never rounded to nothing."""
    if 0 < ratio < 0.001:
        return "<0.1%"
    return f"{ratio:.1%}" if 0 < ratio < 0.1 or 0.99 < ratio < 0.999 else f"{ratio:.0%}"


def counted(count: int, noun: str) -> str:
    """Such as `1 pause` or `1,200 beats`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
