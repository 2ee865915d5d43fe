"""Converts from the units that files state, or leave unstated, to the units of a frame."""

import math
import re
import unicodedata

GRAVITY = 9.80665
_FACTORS = {
    "ecg": {"mV": 1.0, "uV": 1e-3, "V": 1e3, "nV": 1e-6},
    "acc": {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1e3, "cm/s^2": 1e-2, "mm/s^2": 1e-3},
    "gyro": {"deg/s": 1.0, "rad/s": 180 / math.pi, "mdps": 1e-3},
    "rr": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0},
    "pcg": {},
}
_TIME_SCALES_S = (1.0, 1e-3, 1e-6, 1e-9)
_SPELLINGS = (
    *(("μ|micro", "u"), ("milli", "m"), ("nano", "n"), ("volts?", "v"), ("minutes?", "min")),
    *(("sec(ond)?s?", "s"), ("°|degrees?", "deg"), ("radians?", "rad"), ("^dps$", "deg/s")),
    (r"[\s^()*'·]", ""),
    (r"/s/s$|/ss$|s[-−]2$", "/s2"),
)


def _canonical(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", unit).casefold()
    for pattern, replacement in _SPELLINGS:
        plain = re.sub(pattern, replacement, plain)
    return plain


def quantity(channel: str) -> str:
    return channel.partition("_")[0]


def known_units(channel: str) -> list[str]:
    return list(_FACTORS[quantity(channel)])


def factor(channel: str, unit: str) -> float | None:
    """Return the factor from `unit` to the channel's unit, or None if the unit does not apply."""
    plain = _canonical(unit)
    factors = _FACTORS[quantity(channel)]
    return next((value for name, value in factors.items() if _canonical(name) == plain), None)


def is_unit(text: str) -> bool:
    return any(factor(channel, text) is not None for channel in _FACTORS)


def likely_time_scale_s(first: float, step: float, lowest_hz: float) -> float | None:
    """Infer the unit of some times, in seconds, as the only one that gives a likely date or rate.

    `first` is the first time, and `step` the usual difference between two. The rate must be from
    `lowest_hz` to 1,000 times that. Steps of exactly 1 may count samples, and give None.
    """
    dated = [scale_s for scale_s in _TIME_SCALES_S if 1e9 < first * scale_s < 4e9]
    if dated and step * dated[0] > 1e-5:
        return dated[0]
    if math.isclose(step, 1, rel_tol=1e-6):
        return None
    return next((s for s in _TIME_SCALES_S if 1e-3 < step * s * lowest_hz <= 1), None)


def likely_unit(channel: str, level: float, swing: float) -> str:
    """Return the only unit in which values of this size are physiologically plausible.

    `level` is a typical absolute value (for an accelerometer, of all axes together), and `swing` is
    the distance from trough to peak. The candidate units differ by factors of 10 to 1,000.
    """
    match quantity(channel):
        case "ecg":
            return "V" if 0 < swing < 0.02 and level < 0.5 else "mV" if swing < 40 else "uV"
        case "acc":
            feels_one_g = 0.8 < level < 1.2 and swing < level
            return "g" if feels_one_g else "mg" if max(level, swing) > 100 else "m/s^2"
        case "rr":
            return "ms" if level > 20 else "s"
    return known_units(channel)[0]
