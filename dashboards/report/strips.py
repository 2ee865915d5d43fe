"""Waveforms on millimetre paper, and the ensemble beat."""

import math

import numpy as np

from ...stream.intervals.meter import Ensemble
from .contents import Strip
from .markup import WIDTH_MM, Markup, drawing, line_through, tag

_ECG_GAINS = (10, 5, 2.5)  # mm/mV: the standard, and its usual halves
_MOST_POINTS = 3000
_ENSEMBLE_S, _ENSEMBLE_MM = 0.6, (85, 44)


def strip_figure(strip: Strip, mark_s: float | None = None) -> Markup:
    """`mark_s` is the time of an alert, which gets a line."""
    lane, samples = strip.lane, strip.samples
    height_mm = {"ecg": 30, "pcg": 20}.get(lane.name, 15)
    speed = WIDTH_MM * lane.rate_hz / len(samples)
    low, high = np.nanpercentile(samples, (0.1, 99.9)).tolist()
    gain = _gain(strip, high - low, height_mm)
    y_mm = np.clip(height_mm / 2 + 0.5 - gain * (samples - (low + high) / 2), 0, height_mm)
    y_mm = _thinned(y_mm)
    x_mm = np.arange(len(y_mm)) * WIDTH_MM / len(y_mm)
    beats_mm = [speed * (beat_s - strip.start_s) for beat_s in strip.beats_s]
    scale = f", {gain:g} mm/mV" if lane.name == "ecg" else _per_square(gain, lane.unit)
    name = lane.name.upper()
    return tag(
        "figure.strip",
        drawing(
            f"{name} strip",
            height_mm,
            _paper(height_mm, fine=lane.name == "ecg"),
            tag("path.trace", d=line_through(x_mm, y_mm)),
            tag("path.beats", d="".join(f"M{x:.2f} 1.8l-.7-1.3h1.4z" for x in beats_mm)),
            None if mark_s is None else _alert_line(speed * (mark_s - strip.start_s), height_mm),
        ),
        tag("figcaption", tag("b", name), f" {speed:.3g} mm/s{scale}"),
    )


def _gain(strip: Strip, span: float, height_mm: float) -> float:
    """Millimetres for each of the lane's units."""
    most = (height_mm - 3) / max(span, 1e-9)
    if strip.lane.name == "ecg" and most >= _ECG_GAINS[-1]:
        return next(gain for gain in _ECG_GAINS if gain <= most)
    power = 10 ** math.floor(math.log10(most))
    return next(step * power for step in (5, 2.5, 2, 1, 0.5) if step * power <= most)


def _per_square(gain: float, unit: str) -> str:
    return f", {5 / gain:g} {unit} a square" if unit else ""


def _thinned(values: np.ndarray) -> np.ndarray:
    """Each group's two extremes, which on paper look like all of it."""
    if len(values) <= _MOST_POINTS:
        return values
    size = math.ceil(2 * len(values) / _MOST_POINTS)
    groups = values[: len(values) // size * size].reshape(-1, size)
    return np.column_stack([groups.min(axis=1), groups.max(axis=1)]).ravel()


def _paper(height_mm: int, fine: bool) -> list[Markup]:
    """Thick dashed lines draw a whole grid in a few bytes."""
    ruling = f"M0 {height_mm / 2}H{WIDTH_MM + 0.2}", f"M{WIDTH_MM / 2} 0V{height_mm + 0.2}"
    return [
        tag(f"path.{kind}", d=line, stroke_width=width)
        for kind in (("fine", "bold") if fine else ("plain",))
        for line, width in zip(ruling, (height_mm, WIDTH_MM), strict=True)
    ]


def _alert_line(x_mm: float, height_mm: int) -> list[Markup]:
    return [
        tag("path.moment", d=f"M{x_mm:.2f} 0V{height_mm}"),
        tag("text.event.before", "raised", x=x_mm - 1, y=height_mm - 1.2),
    ]


def ensemble_drawing(ensemble: Ensemble) -> Markup:
    width_mm, height_mm = _ENSEMBLE_MM
    top, bottom, left, mm_per_s = 4, height_mm - 5, 1, (width_mm - 4) / _ENSEMBLE_S
    shown = slice(round(_ENSEMBLE_S * ensemble.rate_hz))
    curves = {"envelope": ensemble.envelope[shown], "trace": ensemble.waveform[shown]}
    peak = 1.05 * max(float(np.nanmax(np.abs(curve))) for curve in curves.values()) or 1
    parts = []
    for tenth, label in enumerate(("R", "100", "200", "300", "400", "500", "ms")):
        x = left + mm_per_s * tenth / 10
        parts += tag("path.rule", d=f"M{x} {top}V{bottom}"), tag("text", label, x=x, y=bottom + 3.5)
    for kind, curve in curves.items():
        x_mm = left + mm_per_s * np.arange(len(curve)) / ensemble.rate_hz
        y_mm = (top + bottom - (bottom - top) * curve / peak) / 2
        parts.append(tag(f"path.{kind}", d=line_through(x_mm, y_mm)))
    for name, time_s in (("AO", ensemble.opening_s), ("AC", ensemble.closing_s)):
        if time_s is not None:
            x = left + mm_per_s * time_s
            parts.append(tag("path.moment", d=f"M{x:.2f} {top}V{bottom}"))
            parts.append(tag("text.event", f"{name} {1000 * time_s:.0f}", x=max(x, 4.0), y=top - 1))
    return drawing("The ensemble beat", height_mm, parts, width_mm=width_mm)
