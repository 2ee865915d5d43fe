"""The words for alerts and screening, the same wherever they are shown."""

_ALERTS = {
    "intervals_changed": "Time intervals changed",
    "overloaded": "Monitor overloaded",
}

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


def title(name: str) -> str:
    """A heading for a model's name or an alert's kind."""
    words = name.replace("_", " ")
    return _ALERTS.get(name, words[:1].upper() + words[1:])


def alert_title(kind: str, category: str) -> str:
    """A model's alert is a finding of the screening, and must not read as a diagnosis."""
    return f"Screening: {kind.replace('_', ' ')}" if category == "screening" else title(kind)
