"""Whether the chest is still enough for its motion to show the heart."""

import numpy as np

from ..events import MOTION
from ..signals import Signals

USABLE = 0.5
_WINDOW_S = 3.0


def motion_quality(signals: Signals) -> float | None:
    """0 to 1 for the last few seconds; None without motion data."""
    now_s = signals.now_s
    axes = [axis for axis in MOTION if signals.reaches(axis, now_s - 1)]
    if not axes:
        return None
    axis = "acc_z" if "acc_z" in axes else axes[0]
    samples = signals.raw(axis, now_s - _WINDOW_S, now_s)
    samples = samples[np.isfinite(samples)]
    if not len(samples):
        return None
    spread = float(samples.std())
    if samples.min() == samples.max():
        return 0.0
    return 1.0 if len(axes) == 1 and spread > 20 else 1 / (1 + (spread / 0.6) ** 2)
