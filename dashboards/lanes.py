"""The lanes of waveform that the live page and the report draw."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..stream.events import Samples
from ..stream.filters import ZeroPhaseFilter
from ..stream.signals import Signals

FILTER_MARGIN_S = 4


class Lane(NamedTuple):
    """One row of waveform, drawn from the first of `channels` that the patient has.

    It is resampled to `rate_hz`. A high-pass at `low_hz` removes drift, gravity and breathing.
    """

    name: str
    channels: tuple[str, ...]
    rate_hz: float
    low_hz: float
    unit: str


# Where there is room for only one lane, the first that the patient has is shown.
LANES = (
    Lane("ecg", ("ecg",), 200, 0.5, "mV"),
    Lane("scg", ("acc_z", "acc_y", "acc_x"), 200, 4, "m/s²"),
    Lane("gcg", ("gyro_y", "gyro_x", "gyro_z"), 200, 4, "°/s"),
    Lane("pcg", ("pcg",), 1000, 25, ""),
)


def lanes_in(signals: Signals) -> dict[Lane, str]:
    """The lanes that a patient has, each with its channel."""
    found = {lane: next(filter(signals.has, lane.channels), None) for lane in LANES}
    return {lane: channel for lane, channel in found.items() if channel is not None}


def unbroken_runs(samples: NDArray[np.floating]) -> Iterator[slice]:
    """A slice for each run of finite samples."""
    edges = np.flatnonzero(np.diff(np.isfinite(samples), prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])


def without_drift(channel: str, samples: Samples, rate_hz: float) -> Samples:
    """A channel after its lane's high-pass, run both ways so that no wave is shifted or tilted.

    `samples` must have `FILTER_MARGIN_S` to spare at each end, which the result leaves out.
    """
    low_hz = next(lane.low_hz for lane in LANES if channel in lane.channels)
    high_pass = _high_pass(rate_hz, min(low_hz, rate_hz / 4))
    filtered = np.full(len(samples), np.nan, np.float32)
    for run in unbroken_runs(samples):
        filtered[run] = high_pass(samples[np.newaxis, run])[0]
    margin = round(FILTER_MARGIN_S * rate_hz)
    return filtered[margin:-margin]


@lru_cache(maxsize=32)
def _high_pass(rate_hz: float, low_hz: float) -> ZeroPhaseFilter:
    return ZeroPhaseFilter(rate_hz, low_hz, None, 2)
