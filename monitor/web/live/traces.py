"""A patient's waveforms, piece by piece. Only for the analysis thread, which owns the buffers."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, lfilter, lfilter_zi

from ....dashboards.lanes import Lane, lanes_in, unbroken_runs
from ....stream.events import Samples
from ....stream.signals import Signals, grid_index
from .packing import packed

_BACKLOG_S = 12.0
# The resampler needs this many of a device's samples after each one that it gives.
_EDGE_SAMPLES, _LEAST_EDGE_TENTHS = 13, 1


class HighPass:
    """A causal filter, as in a bedside monitor: a zero-phase one would hold the trace back."""

    def __init__(self, lane: Lane) -> None:
        self._numerator, self._denominator, self._steady = _design(lane)
        self._state: NDArray[np.float64] | None = None

    def __call__(self, samples: Samples) -> Samples:
        """Filter the next piece. After a gap it starts afresh."""
        result, end = samples.copy(), 0
        for run in unbroken_runs(samples):
            if run.start > 0 or self._state is None:
                self._state = self._steady * samples[run.start]
            result[run], self._state = lfilter(
                self._numerator, self._denominator, samples[run], zi=self._state
            )
            end = run.stop
        if end < len(samples):
            self._state = None
        return result


@cache
def _design(lane: Lane) -> tuple[Any, Any, Any]:
    order = 1 if lane.name == "ecg" else 2  # a steeper one would bend the ST segment more
    design: Any = butter(order, lane.low_hz, "highpass", fs=lane.rate_hz)
    return design[0], design[1], lfilter_zi(*design)


class Traces:
    """Gives each sample of the first `lanes` lanes once, starting a screenful back."""

    def __init__(self, lanes: int) -> None:
        self._lanes = lanes
        self._filters: dict[Lane, HighPass] = {}
        self._until_s = 0.0

    def next_piece(self, signals: Signals) -> dict[str, Any] | None:
        shown = list(lanes_in(signals).items())[: self._lanes]
        start_s = max(self._until_s, signals.now_s - _BACKLOG_S)
        end_s = round(signals.now_s - _edge_s(signals, [channel for _, channel in shown]), 1)
        if end_s <= start_s:
            return None
        if start_s > self._until_s:
            self._filters.clear()
        self._until_s, lanes = end_s, {}
        for lane, channel in shown:
            if lane not in self._filters:
                self._filters[lane] = HighPass(lane)
            samples = self._filters[lane](signals.read([channel], start_s, end_s, lane.rate_hz)[0])
            lanes[lane.name] = packed(samples) | {
                "first": grid_index(start_s, lane.rate_hz),
                "rate_hz": lane.rate_hz,
                "unit": lane.unit,
            }
        return {"end_s": end_s, "lanes": lanes}


def _edge_s(signals: Signals, channels: list[str]) -> float:
    rates_hz = [track.rate_hz for track in map(signals.source, channels) if track is not None]
    tenths = math.ceil(10 * _EDGE_SAMPLES / min(rates_hz, default=math.inf))
    return max(_LEAST_EDGE_TENTHS, tenths) / 10
