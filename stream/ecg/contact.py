"""Signs in the raw ECG that its electrodes are off the skin."""

import numpy as np

from ..events import Samples
from ..kernels import kernel

# A coarse converter can repeat one value between slow beats for almost this long.
STUCK_S = 2.4
_LEAST_SWING_MV = 0.5
_LEAST_JUMP_MV = 0.75
_OVERLOAD_SWING_MV = 2.0
_CLIPPED_S = 0.05
_REST_S, _RESTING_MV = 0.1, 0.015  # at rest, the mean of each such span moves less than this
_HUM_CROSSINGS = 50  # of the middle level in a second; mains makes 80 or more at any sample rate
# A sine spends 6% of its time this near to each crest, as a share of its swing.
_RAIL_TOLERANCE, _CLIPPED_HUM_SHARE = 0.01, 0.18


def is_stuck(samples_mv: Samples, rate_hz: float) -> bool:
    """Whether the signal holds one value, anywhere, for longer than a real ECG does."""
    return _longest_run(np.ascontiguousarray(samples_mv)) >= STUCK_S * rate_hz


@kernel("b1(f4[::1])")
def swings_between_rails(second_mv: Samples) -> bool:
    """Whether a second of signal stands at the amplifier's limits, as an open input does.

    It must mostly stand at one limit or the other, or be mains hum whose crests are cut off.
    """
    low_mv, high_mv = np.nanmin(second_mv), np.nanmax(second_mv)
    if not high_mv - low_mv > _LEAST_SWING_MV:
        return False
    middle_mv, tolerance_mv = (low_mv + high_mv) / 2, _RAIL_TOLERANCE * (high_mv - low_mv)
    at_low = at_high = near_low = near_high = crossings = 0
    for index, mv in enumerate(second_mv):
        at_low, at_high = at_low + (mv == low_mv), at_high + (mv == high_mv)
        near_low += mv < low_mv + tolerance_mv
        near_high += mv > high_mv - tolerance_mv
        crossings += (mv - middle_mv) * (second_mv[index - 1] - middle_mv) < 0
    count = len(second_mv)
    if crossings >= _HUM_CROSSINGS and max(near_low, near_high) > _CLIPPED_HUM_SHARE * count:
        return True
    return min(at_low, at_high) > 0.1 * count and at_low + at_high > 0.6 * count


def has_jumped_to_rail(earlier_mv: Samples, recent_mv: Samples) -> bool:
    """Whether the signal has gone flat far from its earlier baseline.

    In asystole it stays at the baseline, wherever that has drifted.
    """
    swing_mv, level_mv = np.ptp(earlier_mv), np.median(recent_mv)
    inside_mv = min(level_mv - earlier_mv.min(), earlier_mv.max() - level_mv)
    half = len(earlier_mv) // 2
    drift_mv = 2 * abs(np.median(earlier_mv[half:]) - np.median(earlier_mv[: half + 1]))
    is_far = abs(level_mv - np.median(earlier_mv)) > max(_LEAST_JUMP_MV, drift_mv)
    return bool(is_far and inside_mv < 0.1 * swing_mv and np.ptp(recent_mv) < 0.03 * swing_mv)


def is_clipped(samples_mv: Samples, rate_hz: float) -> bool:
    """Whether the signal swung to a limit and stayed there for longer than a wave's tip does."""
    count = round(_CLIPPED_S * rate_hz)
    if len(samples_mv) < count:
        return False
    farthest_mv = np.sort(np.abs(samples_mv - np.median(samples_mv)))[-count:]
    # The top third is left out, since an amplifier overshoots its limit.
    return bool(farthest_mv[0] > max(_OVERLOAD_SWING_MV, 0.97 * farthest_mv[2 * count // 3]))


def is_recovering(samples_mv: Samples) -> bool:
    """Whether the baseline swings as after an overload, when amplifiers stay blind for seconds."""
    return len(samples_mv) > 0 and bool(np.ptp(samples_mv) > _OVERLOAD_SWING_MV)


def is_restless(samples_mv: Samples, rate_hz: float) -> bool:
    """Whether the signal keeps moving. In a standstill it rests, at least between P waves."""
    step = round(_REST_S * rate_hz)
    levels_mv = samples_mv[: len(samples_mv) // step * step].reshape(-1, step).mean(axis=1)
    return len(levels_mv) > 1 and bool(np.median(np.abs(np.diff(levels_mv))) > _RESTING_MV)


@kernel("i8(f4[::1])")
def _longest_run(samples: Samples) -> int:
    longest = run = 1
    for index in range(1, len(samples)):
        run = run + 1 if samples[index] == samples[index - 1] else 1
        longest = max(longest, run)
    return longest
