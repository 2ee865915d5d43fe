"""Which of a patient's channels are drawn, and how."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..stream.signals import Signals


class Lane(NamedTuple):
    name: str
    channels: tuple[str, ...]  # the first that the patient has is shown
    rate_hz: float
    low_hz: float  # what is slower is drift, gravity or breath
    unit: str


# In the order of their worth where there is room for only one.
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
    """The stretches between NaNs."""
    edges = np.flatnonzero(np.diff(np.isfinite(samples), prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])
