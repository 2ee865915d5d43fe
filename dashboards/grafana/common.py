"""The scales and panels that more than one dashboard has."""

from .panels import Panel, Scale

# Queries return this in place of a missing value, so that the patient keeps a tile.
UNKNOWN = -1

HEART_RATE = Scale(
    "suffix: bpm", ("yellow", 40, "green", 140, "yellow"), 0, words={UNKNOWN: ("no rate", "text")}
)
QUALITY = Scale("percentunit", ("orange", 0.5, "green"), 0, limits=(0, 1))
SCORE = Scale("none", ("blue",), 2, limits=(0, 1))
NONE_IS_GOOD = Scale("none", ("green", 1, "orange"), 0)
ALERT_LEVEL = Scale(
    "none",
    ("green", 1, "blue", 2, "yellow", 3, "red"),
    words={0: ("none", "green"), 1: ("low", "blue"), 2: ("medium", "yellow"), 3: ("high", "red")},
)
SCORE_MEANING = (
    "A score from 0 to 1, which is not a diagnosis. A model marked cross_site also worked on people"
    " recorded at a site that it had not learnt from. An exploratory one has not been shown to."
)

MONITOR_UP = Panel(
    "Monitor",
    "Whether Prometheus reaches the monitor. While it does not, nobody is being watched.",
    Scale("none", ("red", 1, "green"), words={0: ("Down", "red"), 1: ("Up", "green")}),
    {"up": 'min(up{job="precordia"}) or vector(0)'},
).stat()
