"""Recognises which channel a column holds from the column's name."""

import re
import unicodedata
from collections.abc import Sequence

from . import units

# The leads are ordered from best to worst for finding beats. The empty name is an unstated lead.
_LEADS = (
    *("ii", "mlii", "ml2", "dii", "d2", "llra", "rall", ""),
    *("i", "mli", "di", "d1", "lara", "rala", "v5", "mv5", "cm5", "cc5", "cs5", "ml5", "v4", "v6"),
    *("avf", "iii", "mliii", "diii", "d3", "llla", "v3", "v2", "mv2", "cm2", "cm4", "v1", "mv1"),
    *("v", "vxrl", "mcl", "mcl1", "avr", "avl"),
)
UNSTATED_LEAD_RANK = _LEADS.index("")
_ECG = re.compile(r"e[ck]g|[eé]le[ckt]tro[ck]ardiogra(?:mm?[ae]?|ph)|экг|心[电電][图図圖]?|심전도")
_LEAD_FILLER = re.compile(
    r"lead|ableitung|d[eé]riva(?:tion|ción|zione)|mod(?:ified)?|(?:16|24)bit|cal$"
)
_TIME = re.compile(
    r"time(?!zone)|elapsed|epoch|unix|zeit|temps|tiempo|tempo|tijd|время|時間|时间|시간"
    r"|^(date|datum|utc|t[ms]?|tid|aika|czas|čas|idő|zaman|sekunden)$"
)
_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))")
_SENSORS = {
    "gyro": re.compile(r"gyr[a-z]*|gcg|rotation(?:rate)?|angular(?:velocity|rate)?"),
    "acc": re.compile(r"acc(?:el[a-z]*|l)?|scg|seismo[a-z]*|gforce"),
}
_SHORT_MOTION = {"a": "acc", "g": "gyro", "w": "gyro", "gf": "acc"}
_SOUND = {"pcg", "phono", "phonocardiogram", "stethoscope", "heartsound", "heartsounds"}
_INTERVALS = re.compile(
    r"(?:intervall?[aeio]?s?)?(?:rr|nn|ibi|interbeat)(?:i|s|ms|data|time|intervall?[aeio]?s?)?"
    r"(?:in)?"  # This is left of a heading such as `RR in ms`.
)
_BEATS = re.compile(r"beat|peak|qrs|rwave")
_SCALP_POSITION = r"(?:fp|af|f[ct]?|cp?|tp?|po?|o)(?:[1-9]|10|z)"  # These are of the 10–20 system.
# These words mark a column that is derived from a signal, or that describes one.
_NOT_A_WAVEFORM = {
    *("status", "quality", "hr", "bpm", "rate", "peak", "peaks", "phase", "onsets", "offsets"),
    *("time", "timestamp", "off", "resp", "ibi", "rr", "marker", "annotation", "label", "accuracy"),
}
_OTHER_SIGNAL = re.compile(
    r"e[eom]g|eda|gsr|resp|rsp|pleth|ppg|bvp|spo2|sao2|abp|art|bp|cvp|pap|icp|temp|flow|co2|mag"
    r"|acc|gyr|pulse|press|trig|chin|[lr]oc$"
    rf"|{_SCALP_POSITION}(?:{_SCALP_POSITION}|[am][12]|ref|avg)?$"
)


def words(name: str) -> list[str]:
    """Split a name into lower-case words: `AccelLN_X` gives accel, ln and x."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def normalised(name: str) -> str:
    """Return a name in lower case, without spaces or punctuation."""
    return "".join(words(name))


def recognise(name: str) -> tuple[str, int] | None:
    """Return the channel that a name stands for, and a rank that is lowest for the best column."""
    parts = words(name)
    if motion := _motion(parts):
        return motion
    if _INTERVALS.fullmatch("".join(parts)):
        return "rr", 0
    unnumbered = {part.rstrip("0123456789") for part in (*parts, "".join(parts))}
    if unnumbered & _NOT_A_WAVEFORM or parts[-2:] == ["r", "r"]:
        return None
    if unnumbered & _SOUND:
        return "pcg", 0
    rank = _lead_rank("".join(parts))
    return None if rank is None else ("ecg", rank)


def is_time(name: str) -> bool:
    return _TIME.search(normalised(name)) is not None


def mentions_beats(name: str) -> bool:
    """Return whether a name, such as `R peaks`, could be that of a column of beat times."""
    return _BEATS.search(normalised(name)) is not None


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as `ecg [uV]`, `ECG (mV)` or `time_s` into a name and a unit."""
    if found := _BRACKETED.fullmatch(heading):
        inside = (found[2] or found[3] or "").strip()
        if units.is_unit(inside) or not recognise(heading):
            return found[1], inside
    for cut in re.finditer(r"[_ /.,-]+", heading):
        stem, suffix = heading[: cut.start()], heading[cut.end() :].replace("_", "/")
        is_lead = suffix == "V" and stem.lower().endswith("lead")
        if stem and units.is_unit(suffix) and not is_lead:
            return stem, suffix
    return heading, ""


def stream_channel_names(name: str, kind: str, labels: Sequence[str]) -> list[str]:
    """Name the channels of a Lab Streaming Layer stream.

    A label that says too little, such as `X` or none at all, is joined to the stream's type. Where
    the type says nothing either, the stream's own name is tried.
    """
    titles = (
        t for t in (kind, name) if recognise(t) or recognise(f"{t} x") or is_another_signal(t)
    )
    title = next(titles, kind)
    if len(labels) == 3 and not any(labels) and not recognise(title):
        labels = "xyz"
    return [
        label if recognise(label) or is_another_signal(label) else f"{title} {label}".strip()
        for label in labels
    ]


def is_another_signal(name: str) -> bool:
    """Return whether a name is clearly that of something other than an ECG, such as an EEG."""
    return any(_OTHER_SIGNAL.match(word) or word in _NOT_A_WAVEFORM for word in words(name))


def _lead_rank(name: str) -> int | None:
    *before, after = _ECG.split(name)
    lead = _LEAD_FILLER.sub("", after)
    if lead in _LEADS and (before or lead):
        return _LEADS.index(lead)
    return UNSTATED_LEAD_RANK if before else None


def _motion(parts: list[str]) -> tuple[str, int] | None:
    name = "".join(parts)
    if name[:-1] in _SHORT_MOTION and name[-1] in "xyz":
        return f"{_SHORT_MOTION[name[:-1]]}_{name[-1]}", 1
    if name in ("scg", "seismocardiogram"):
        return "acc_z", 1
    axes = {part for part in parts if part in ("x", "y", "z")}
    for sensor, pattern in _SENSORS.items():
        for part in (*parts, name):
            if len(axes) == 1 and pattern.fullmatch(part):
                # Prefer a Shimmer's calibrated low-noise columns to its wide-range or raw ones.
                return f"{sensor}_{min(axes)}", int(bool({"wr", "uncal", "raw"} & set(parts)))
            if joined := re.fullmatch(f"(?:{pattern.pattern})([xyz])", part):
                return f"{sensor}_{joined[1]}", 0
    return None
