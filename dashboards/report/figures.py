"""The geometry of the drawings in a recording's report, in millimetres of paper.

Each function returns the values for the macro of the same name in `templates/figures.html`.
"""

import math
from typing import Any

import numpy as np

from ...stream.intervals.meter import Ensemble
from ..lanes import unbroken_runs
from ..trends import Curve
from .rendering import svg_path
from .strips import Strip

Figure = dict[str, Any]

# This is 7 s at the standard 25 mm/s, and fits within the margins of A4 and Letter paper.
_WIDTH_MM = 175
# The standard gain of an ECG is 10 mm/mV. It is halved when the trace would not fit.
_ECG_GAINS = (10, 5, 2.5)
_MAX_POINTS = 3000
_ENSEMBLE_S = 0.6
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600)
_MAX_TICKS = 8


def strip_figure(strip: Strip) -> Figure:
    """A waveform on millimetre paper. Its `gain` is in millimetres for each of the lane's units."""
    lane, samples = strip.lane, strip.samples
    height = {"ecg": 30, "pcg": 20}.get(lane.name, 15)
    speed = _WIDTH_MM * lane.rate_hz / len(samples)
    low, high = np.nanpercentile(samples, (0.1, 99.9)).tolist()
    max_gain = (height - 3) / max(high - low, 1e-9)
    power = 10 ** math.floor(math.log10(max_gain))
    gains = [*(_ECG_GAINS if lane.name == "ecg" else ()), *power * np.array([5, 2.5, 2, 1, 0.5])]
    gain = float(next(gain for gain in gains if gain <= max_gain))
    y = _decimate(np.clip(height / 2 + 0.5 - gain * (samples - (low + high) / 2), 0, height))
    return {
        "strip": strip,
        "height": height,
        "speed": speed,
        "gain": gain,
        "trace": svg_path(np.arange(len(y)) * _WIDTH_MM / len(y), y),
    }


def _decimate(values: np.ndarray) -> np.ndarray:
    """Keep each group's minimum and maximum, which on paper look the same as all its values."""
    if len(values) <= _MAX_POINTS:
        return values
    size = math.ceil(2 * len(values) / _MAX_POINTS)
    groups = values[: len(values) // size * size].reshape(-1, size)
    return np.column_stack([groups.min(axis=1), groups.max(axis=1)]).ravel()


def ensemble_figure(ensemble: Ensemble) -> Figure:
    """The mean beat and its envelope, with the times of the aortic valve's opening and closing."""
    top, bottom, left, mm_per_s = 4, 39, 1, 81 / _ENSEMBLE_S
    shown = slice(round(_ENSEMBLE_S * ensemble.rate_hz))
    curves = {"envelope": ensemble.envelope[shown], "trace": ensemble.waveform[shown]}
    peak = 1.05 * max(float(np.nanmax(np.abs(curve))) for curve in curves.values()) or 1
    x = left + mm_per_s * np.arange(len(curves["trace"])) / ensemble.rate_hz
    return {
        "top": top,
        "bottom": bottom,
        "x": lambda time_s: left + mm_per_s * time_s,
        "paths": {
            name: svg_path(x, (top + bottom - (bottom - top) * curve / peak) / 2)
            for name, curve in curves.items()
        },
        "events_s": {"AO": ensemble.opening_s, "AC": ensemble.closing_s},
    }


class TimeAxis:
    """The axis that the trends and the alerts' timeline share."""

    left, right = 43, _WIDTH_MM - 4

    def __init__(self, duration_s: float) -> None:
        self._duration_s = duration_s = max(1.0, duration_s)
        half_days_s = 43200 * (1 + duration_s // (43200 * _MAX_TICKS))
        step_s = next(s for s in (*_TICK_STEPS_S, half_days_s) if duration_s <= _MAX_TICKS * s)
        self.ticks_s = np.arange(0, duration_s + 1e-6, step_s)

    def x(self, times_s: Any) -> Any:
        """The position of a time, or of each time in an array."""
        return self.left + (self.right - self.left) * np.minimum(1, times_s / self._duration_s)

    def trend_figure(self, curve: Curve) -> Figure:
        """A trend's mean as a line and its range as a band. `levels` maps heights to values."""
        height = 28 if curve.name == "heart_rate_bpm" else 13 if curve.quantity.unit else 10
        top, bottom, (low, high) = 2, height - 2, curve.axis()

        def y(values: Any) -> Any:
            return bottom - (bottom - top) * (values - low) / (high - low)

        x, lowest, highest = self.x(curve.times_s), y(curve.lowest), y(curve.highest)
        return {
            "quantity": curve.quantity,
            "extremes": (np.nanmin(curve.lowest), np.nanmax(curve.highest)),
            "height": height,
            "levels": {y(v): v for v in np.linspace(low, high, 3 if height > 20 else 2)},
            "line": svg_path(x, y(curve.mean)),
            "band": "".join(
                svg_path(np.r_[x[run], x[run][::-1]], np.r_[lowest[run], highest[run][::-1]])
                for run in unbroken_runs(curve.mean)
            ),
        }
