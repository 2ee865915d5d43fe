"""Whether the chest is still enough, and its sensor well enough, for motion to show the heart."""

import math

from ..events import ACC, MOTION, Samples
from ..kernels import kernel
from ..signals import Signals

USABLE = 0.5

_WINDOW_S = 3.0
_LATE_S = 1.0
# Deviations at which quality falls to `USABLE`: ten times those of a resting chest, and under
# those of a slow walk.
_GROSS_M_S2, _GROSS_DEG_S = 0.4, 8.0
# No chest keeps up 2 g, so a lone axis that does is in unknown units, and its size says nothing.
_UNCALIBRATED_M_S2 = 20.0
_RAILED_SHARE = 0.2  # of samples at the highest or lowest value
_STUCK_SHARE = 0.9  # of samples that repeat the one before


def motion_quality(signals: Signals) -> float | None:
    """0 to 1 for the last three seconds; None without motion data.

    This judges the conditions, not whether a heart is there: a sensor on a table scores high.
    """
    axes = _measure_axes(signals)
    if not axes:
        return None
    working = [axis for axis, (_, works) in axes.items() if works]
    if not working or ("acc_z" in axes and "acc_z" not in working):
        return 0.0
    if len(axes) == 1 and working[0] in ACC and axes[working[0]][0] > _UNCALIBRATED_M_S2:
        return 1.0
    movement = max(
        deviation / (_GROSS_M_S2 if axis in ACC else _GROSS_DEG_S)
        for axis, (deviation, _) in axes.items()
    )
    return 1 / (1 + movement**2)


def working_axes(signals: Signals) -> list[str]:
    """The motion axes that are arriving, and neither stuck nor railed."""
    return [axis for axis, (_, works) in _measure_axes(signals).items() if works]


def _measure_axes(signals: Signals) -> dict[str, tuple[float, bool]]:
    """Each arriving axis's deviation, and whether it works."""
    now_s, axes = signals.now_s, {}
    sources = {axis: signals.source(axis) for axis in MOTION}
    for track in dict.fromkeys(sources.values()):
        if track is None or track.end_s < now_s - _LATE_S:
            continue
        # One read for all of a device's axes costs a third of `signals.raw` on each.
        block = track.ring.read(track.position_at(now_s - _WINDOW_S), track.position_at(now_s))
        for axis, samples in zip(track.channels, block, strict=True):
            if sources.get(axis) is track:
                count, deviation, railed, stuck = _describe(samples)
                if count > 1:
                    axes[axis] = deviation, railed < _RAILED_SHARE and stuck < _STUCK_SHARE
    return axes


@kernel("Tuple((i8, f8, f8, f8))(f4[::1])", reorder=True)
def _describe(samples: Samples) -> tuple[int, float, float, float]:
    """The known samples' number and deviation, and the shares at an extreme and repeated."""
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
    return count, math.sqrt(squares / count), railed / count, repeats / count
