"""Whether the chest is still enough, and its sensor well enough, for motion to show the heart."""

import math
from typing import NamedTuple

import numpy as np

from ..events import ACC, MOTION, Samples
from ..kernels import kernel
from ..signals import Signals

USABLE = 0.5

_WINDOW_S = 3.0
_LATE_S = 1.0
# Deviations at which quality falls to `USABLE`: ten times those of a resting chest, and under
# those of a slow walk.
_GROSS_M_S2, _GROSS_DEG_S = 0.4, 8.0
# The same for the power of sway over that of vibration, which part at about 4 Hz.
_GROSS_SWAY, _SWAY_STEP_S = 2.0, 0.125
_GRAVITY_M_S2 = (8.0, 11.5)
_RAILED_SHARE = 0.2  # of samples at the highest or lowest value
_STUCK_SHARE = 0.9  # of samples that repeat the one before


class _Axis(NamedTuple):
    mean: float
    deviation: float
    works: bool


def motion_quality(signals: Signals) -> float | None:
    """0 to 1 for the last three seconds; None without motion data.

    This judges the conditions, not whether a heart is there: a sensor on a table scores high.
    """
    axes = _measure_axes(signals)
    if not axes:
        return None
    # Where there is an axis out of the chest, every later stage relies on it.
    if not (axes["acc_z"].works if "acc_z" in axes else any(a.works for a in axes.values())):
        return 0.0
    movement = max(
        axis.deviation / (_GROSS_M_S2 if name in ACC else _GROSS_DEG_S)
        for name, axis in axes.items()
    )
    (name, axis), *others = axes.items()
    if not others and not _GRAVITY_M_S2[0] < abs(axis.mean) < _GRAVITY_M_S2[1]:
        # A lone axis that does not show gravity may be in any units, so size alone is no fault.
        movement = min(movement, _sway(signals, name) / _GROSS_SWAY)
    return 1 / (1 + movement**2)


def working_axes(signals: Signals) -> list[str]:
    """The motion axes that are arriving, and neither stuck nor railed."""
    return [name for name, axis in _measure_axes(signals).items() if axis.works]


def _measure_axes(signals: Signals) -> dict[str, _Axis]:
    now_s, axes = signals.now_s, {}
    sources = {axis: signals.source(axis) for axis in MOTION}
    for track in dict.fromkeys(sources.values()):
        if track is None or track.end_s < now_s - _LATE_S:
            continue
        # One read for all of a device's axes costs a third of `signals.raw` on each.
        block = track.ring.read(track.position_at(now_s - _WINDOW_S), track.position_at(now_s))
        for axis, samples in zip(track.channels, block, strict=True):
            if sources.get(axis) is track:
                count, mean, deviation, railed, stuck = _describe(samples)
                if count > 1:
                    works = railed < _RAILED_SHARE and stuck < _STUCK_SHARE
                    axes[axis] = _Axis(mean, deviation, works)
    return axes


def _sway(signals: Signals, axis: str) -> float:
    """The power of changes from one eighth of a second to the next, over that within them."""
    samples = signals.raw(axis, signals.now_s - _WINDOW_S, signals.now_s)
    step = max(2, round(len(samples) * _SWAY_STEP_S / _WINDOW_S))
    samples = samples[np.isfinite(samples)]
    pieces = samples[len(samples) % step :].reshape(-1, step).astype(np.float64)
    if len(pieces) < 2:
        return math.inf
    means = pieces.sum(axis=1) / step
    between, within = means[1:] - means[:-1], pieces - means[:, np.newaxis]
    return float(step * np.vdot(between, between) / (np.vdot(within, within) + 1e-30))


@kernel("Tuple((i8, f8, f8, f8, f8))(f4[::1])", reorder=True)
def _describe(samples: Samples) -> tuple[int, float, float, float, float]:
    """The known samples' number, mean and deviation, and the shares at an extreme and repeated."""
    count = railed = repeats = 0
    total = squares = 0.0
    low, high = math.inf, -math.inf
    for value in samples:
        if math.isfinite(value):
            count += 1
            total += value
            low = value if value < low else low
            high = value if value > high else high
    mean = total / count
    for index in range(len(samples)):
        value = samples[index]
        squares += (value - mean) ** 2 if math.isfinite(value) else 0.0
        railed += (value == low) | (value == high)
    for index in range(len(samples) - 1):
        repeats += samples[index] == samples[index + 1]
    return count, mean, math.sqrt(squares / count), railed / count, repeats / count
