"""Whether the chest is still enough, and its sensor sound enough, for motion to show the heart."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..events import ACC, MOTION, Samples
from ..kernels import kernel
from ..signals import Signals

USABLE = 0.5

_WINDOW_S = 3.0
_LATE_S = 1.0  # A device whose last sample is older than this is not arriving.
# Deviations at which quality falls to `USABLE`: ten times those of a resting chest, and under
# those of a slow walk.
_MOVING_M_S2, _MOVING_DEG_S = 0.4, 8.0
_MOVING = {axis: _MOVING_M_S2 if axis in ACC else _MOVING_DEG_S for axis in MOTION}
# The same for the power of sway over that of vibration, which are divided at about 4 Hz.
_MOVING_SWAY, _SWAY_STEP_S = 2.0, 0.125
GRAVITY_M_S2 = (8.0, 11.5)  # A mean in this range is gravity, which confirms the unit.
_RAILED_SHARE = 0.2  # of samples at the highest or lowest value
_STUCK_SHARE = 0.9  # of samples that repeat the one before


class Axis(NamedTuple):
    """The last seconds of one motion axis, in its channel's unit."""

    mean: float
    deviation: float
    works: bool  # It is neither stuck nor railed.


def motion_quality(signals: Signals, axes: dict[str, Axis] | None = None) -> float | None:
    """0 to 1 for the last three seconds; None without motion data.

    This judges the conditions, not whether a heart is there: a sensor on a table scores high.
    Pass the result of `measure_axes` if it is already known.
    """
    axes = measure_axes(signals) if axes is None else axes
    if not axes:
        return None
    # Where there is an axis out of the chest, every later stage relies on it.
    needed = [axes["acc_z"]] if "acc_z" in axes else axes.values()
    if not any(axis.works for axis in needed):
        return 0.0
    movement = max(axis.deviation / _MOVING[name] for name, axis in axes.items())
    name, first = next(iter(axes.items()))
    if len(axes) == 1 and not GRAVITY_M_S2[0] < abs(first.mean) < GRAVITY_M_S2[1]:
        # A lone axis that does not show gravity may be in any unit, so its size proves nothing.
        movement = min(movement, _sway(signals, name) / _MOVING_SWAY)
    return 1 / (1 + movement**2)


def working_axes(signals: Signals) -> list[str]:
    """The motion axes that are arriving, and neither stuck nor railed."""
    return [name for name, axis in measure_axes(signals).items() if axis.works]


def measure_axes(signals: Signals) -> dict[str, Axis]:
    """Describe the last three seconds of each motion axis that is arriving."""
    now_s, axes = signals.now_s, {}
    sources = {axis: signals.source(axis) for axis in MOTION}
    for track in dict.fromkeys(sources.values()):
        if track is None or track.end_s < now_s - _LATE_S:
            continue
        # One read for all of a device's axes costs a third of `signals.raw` on each.
        block = track.ring.read(track.position_at(now_s - _WINDOW_S), track.position_at(now_s))
        described = _describe_rows(block).tolist()
        for axis, (mean, deviation, works) in zip(track.channels, described, strict=True):
            if sources.get(axis) is track and not math.isnan(deviation):
                axes[axis] = Axis(mean, deviation, works > 0)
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


@kernel("f8[:, ::1](f4[:, ::1])", reorder=True)
def _describe_rows(block: Samples) -> NDArray[np.float64]:
    """An `Axis` for each row's known samples. With fewer than two, the deviation is NaN."""
    result = np.empty((len(block), 3))
    for row in range(len(block)):
        samples, count, railed, repeats, total, squares = block[row], 0, 0, 0, 0.0, 0.0
        low, high = np.float32(math.inf), np.float32(-math.inf)
        for value in samples:
            if math.isfinite(value):
                low = value if value < low else low
                high = value if value > high else high
        for index in range(len(samples)):
            value = samples[index]
            above = np.float64(value) - low if math.isfinite(value) else 0.0
            count += math.isfinite(value)
            total += above
            squares += above * above
            railed += (value == low) | (value == high)
        for index in range(len(samples) - 1):
            repeats += samples[index] == samples[index + 1]
        result[row, 0] = low + total / count
        result[row, 1] = math.sqrt(abs(squares - total**2 / count) / count) if count > 1 else np.nan
        result[row, 2] = railed / count < _RAILED_SHARE and repeats / count < _STUCK_SHARE
    return result
