"""The fiducial point: where in a beat the R-peak lies, whichever way up the lead is."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels import inlined, kernel
from .candidates import WIDTH
from .template import is_atrial_spike, matches_template

_REACH = 8  # ticks from a wave's middle within which the peak is sought
_BASELINE = 3  # further ticks from which the baseline is estimated
_S_OVER_R = 2.0  # a later, opposite deflection must be this much larger to take the mark
_HYSTERESIS = 1.6  # any deflection must be this much larger to take it from the current one
_SPIKE_SHARPNESS = 1.0
_SPIKE_TO_PEAK = 12.0  # ticks from a ventricular pacing spike to the middle of its QRS


@kernel("Tuple((i8, f8))(f4[::1], i8, f8)")
def _main_turn(slopes: NDArray[np.float32], usual: int, polarity: float) -> tuple[int, float]:
    """The index just before the R wave's turn, and +1 or -1 for a crest or a trough."""
    first, end = WIDTH // 2 - _REACH, WIDTH // 2 + _REACH
    drift, height = 0.0, 0.0
    for index in range(first - _BASELINE, end + _BASELINE + 1):
        drift += slopes[index] / (2 * (_REACH + _BASELINE) + 1)
    best, best_index, best_sign = 0.0, WIDTH // 2, 0.0
    for index in range(first - _BASELINE, end):
        height += slopes[index] - drift
        sign = np.sign(slopes[index])
        if index >= first and sign * slopes[index + 1] <= 0:
            held = sign == polarity and abs(index - usual) <= 1
            claim = sign * height * (_HYSTERESIS if held else 1.0)
            if claim > best * (_S_OVER_R if sign == -best_sign else 1.0):
                best, best_index, best_sign = claim, index, sign
    return best_index, best_sign


@inlined
def locate(template: Any, beat: Any) -> float:
    """The beat's R-peak in ticks. Beats that match the template all use the same deflection."""
    if matches_template(beat):
        template.apex, template.polarity = _main_turn(
            template.slopes[:], template.apex, template.polarity
        )
        index, sign = template.apex + beat.shift, template.polarity
    else:
        index, sign = _main_turn(beat.slopes[:], 0, 0.0)
    if is_atrial_spike(template) & (beat.sharpness > _SPIKE_SHARPNESS) & (beat.correlation > 0.75):
        return beat.tick + template.av_delay + _SPIKE_TO_PEAK
    return beat.tick - WIDTH // 2 + _nearest_turn(beat.slopes, index, sign)


@inlined
def _nearest_turn(slopes: Any, index: int, sign: float) -> float:
    """Where the slope crosses zero, to a fraction of a tick."""
    for step in (0, 1, -1, 2, -2):
        before, after = sign * slopes[index + step], sign * slopes[index + step + 1]
        if before > 0 >= after:
            return index + step + before / (before - after)
    return index + 0.5
