"""The geometry of a report's drawings. Strips are in millimetres of paper, and trends in percent.

Each function returns the values for the macro of the same name in `templates/figures.html`.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from ...stream.intervals.meter import Ensemble
from ...stream.messages import Payload
from ..lanes import unbroken_runs
from ..trends import Curve
from .clock import Clock
from .content import LINE_S, Strip
from .rendering import svg_path

Figure = dict[str, Any]

_MM_PER_S = 25
# A line is drawn in two halves, which a phone shows one under the other.
_PIECE_S = LINE_S / 2
# The standard gain of an ECG is 10 mm/mV. It is halved when the trace would not fit.
_ECG_GAINS = (10, 5, 2.5)
_LABELS_MM, _MARGINS_MM = 4, 2
_HEIGHTS_MM = {"scg": 15, "gcg": 15, "pcg": 20}
# A shorter interval has no room for its number between the labels of its two beats.
_SHORTEST_LABELLED_RR_S = 0.33
_MAX_POINTS = 1000
_ENSEMBLE_S = 0.6
_NARROWEST_BAR = 0.25


def strip_figure(strip: Strip, marked: tuple[float, float] | None = None) -> Figure:
    """A waveform on millimetre paper, with a bar under the `marked` span of time.

    Its `gain` is in millimetres for each of the lane's units.
    """
    lane, samples, is_ecg = strip.lane, strip.samples, strip.lane.name == "ecg"
    low, high = 0, 0
    if np.isfinite(samples).any():
        low, high = np.nanpercentile(samples, (0.1, 99.9)).tolist()
    top = _LABELS_MM if is_ecg else 0
    height = _ecg_height_mm(high - low) if is_ecg else _HEIGHTS_MM[lane.name]
    gain = _round_gain((height - top - _MARGINS_MM) / max(high - low, 1e-9), is_ecg)
    y = np.clip((height + top) / 2 - gain * (samples - (low + high) / 2), 0, height)
    count, width = round((strip.end - strip.start) / _PIECE_S), _MM_PER_S * _PIECE_S
    pieces = []
    for index, (first, end) in enumerate(pairwise(np.linspace(0, len(y), count + 1).round())):
        own = _decimate(y[int(first) : int(end) + 1])

        def x(at: float, index: int = index) -> float:
            return _MM_PER_S * (at - strip.start) - index * width

        intervals = ((x((a + b) / 2), b - a) for (a, _), (b, _) in pairwise(strip.beats))
        left, right = (max(0, x(marked[0])), min(width, x(marked[1]))) if marked else (1, 0)
        pieces.append(
            {
                "trace": svg_path(np.linspace(0, width, len(own)), own),
                "beats": [(x(at), label) for at, label in strip.beats if 0 <= x(at) < width],
                "intervals": [
                    (at, s)
                    for at, s in intervals
                    if 0 <= at < width and s > _SHORTEST_LABELLED_RR_S
                ],
                "marked": (left, max(right, left + 0.6)) if left <= right else None,
            }
        )
    return {"strip": strip, "width": width, "height": height, "gain": gain, "pieces": pieces}


def _ecg_height_mm(range_mv: float) -> int:
    """Four to seven large squares: as many as the trace needs at the standard gain."""
    needed_mm = _ECG_GAINS[0] * range_mv + _LABELS_MM + _MARGINS_MM + 1
    return min(35, max(20, 5 * math.ceil(needed_mm / 5)))


def _round_gain(max_gain: float, is_ecg: bool) -> float:
    """The largest standard gain that fits, or else the largest round one."""
    power = 10 ** math.floor(math.log10(max_gain))
    gains = [*(_ECG_GAINS if is_ecg else ()), *power * np.array([5, 2.5, 2, 1, 0.5])]
    return float(next(gain for gain in gains if gain <= max_gain))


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
    """The axis that the trends and the events' timelines share."""

    def __init__(self, clock: Clock) -> None:
        self._start, self._length_s = clock.start, max(1.0, clock.end - clock.start)
        self.ticks = {float(self.x(at)): label for at, label in clock.ticks().items()}

    def x(self, times: Any) -> Any:
        """The position of a time, or of each time in an array."""
        return np.clip(100 * (times - self._start) / self._length_s, 0, 100)

    def bars(self, spans: Iterable[tuple[float, float]]) -> str:
        """SVG path data that fills some spans, given in order. Those that touch are merged."""
        bars: list[list[float]] = []
        for left, right in self.x(np.array(list(spans)).reshape(-1, 2)).tolist():
            left = min(left, 100 - _NARROWEST_BAR)
            if not bars or left > bars[-1][1]:
                bars.append([left, left + _NARROWEST_BAR])
            bars[-1][1] = max(bars[-1][1], right)
        return "".join(f"M{left:.2f} 0H{right:.2f}V100H{left:.2f}z" for left, right in bars)

    def event_bars(self, events: Iterable[Payload]) -> str:
        return self.bars((event["began_at"], event["ended_at"] or math.inf) for event in events)

    def trend_figure(self, curve: Curve) -> Figure:
        """A trend's mean as a line and its range as a band. `levels` label its axis."""
        low, high = curve.axis()

        def y(values: Any) -> Any:
            return 100 - 100 * (values - low) / (high - low)

        x, lowest, highest = self.x(curve.times_s), y(curve.lowest), y(curve.highest)
        return {
            "name": curve.name,
            "quantity": curve.quantity,
            "levels": np.linspace(high, low, 3 if curve.name == "heart_rate_bpm" else 2),
            "line": svg_path(x, y(curve.mean)),
            "band": "".join(
                svg_path(np.r_[x[run], x[run][::-1]], np.r_[lowest[run], highest[run][::-1]])
                for run in unbroken_runs(curve.highest)
            ),
        }
