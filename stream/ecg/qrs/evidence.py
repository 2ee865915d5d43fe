"""How much a wave's size and shape speak for its being a beat, on a scale like log odds."""

from typing import Any

import numpy as np

from ...kernels import inlined
from .pattern import is_copy
from .slopes import TICK_HZ
from .waves import compare

PACING_DELAY = 0.36 * TICK_HZ  # from an atrial spike to its QRS, at most

# A share is a size over the usual beat's. A name in NOISY is added at full `noisiness`.
_NOISY_SHARE = 0.22
_LEAST_SHARE = 0.14
_LEAST_PROVEN_SHARE = 0.082
_EVEN_SHARE = 0.25
_EVEN_SHARE_PER_NOISE = 2.4
_HIGHEST_EVEN_SHARE = 0.62
_MOST_FOR_SIZE = 1.9
_WIDE_DISCOUNT_NOISY = 0.44
_OVERSIZE_SHARE = 2.7
_OVERSIZE_COST_NOISY = 0.47
_NEUTRAL_LIKENESS = 0.72
_LIKENESS_WEIGHT = 0.49
_LIKENESS_WEIGHT_NOISY = 1.8
_STEP_COST = 1.2

_SPIKE_SHARPNESS = 0.92
_SPIKE_SHARPER = 1.12
_SPIKE_PROMINENCE = 6.5
_MOST_FOR_SPIKE = 0.12


@inlined
def noisiness(pattern: Any, wave: Any) -> float:
    """0 on a quiet baseline, up to 1 where the background rivals the beats."""
    return min(wave.noise / (_NOISY_SHARE * pattern.size), 1.0)


@inlined
def is_spike(suspect: Any, qrs: Any) -> bool:
    """Whether one wave or pattern is a pacing spike, if the other is a QRS."""
    sharp = suspect.sharpness > max(_SPIKE_SHARPNESS, _SPIKE_SHARPER * qrs.sharpness)
    return sharp & (suspect.size < 2.8 * qrs.size)  # or they are a QRS and its P wave


@inlined
def weigh(pattern: Any, wave: Any) -> None:
    """Compare a wave with the usual beat. Evidence of minus infinity rules it out."""
    wave.likeness, wave.shift, wave.spike, wave.evidence = 0.0, 0, False, -np.inf
    if pattern.size == 0:
        return
    wave.likeness, wave.shift = compare(pattern.bends[:], wave.bends[:])
    wave.evidence = _evidence(pattern, wave)
    if is_copy(pattern, wave) & (wave.size > 0.1 * pattern.size):
        wave.evidence = max(wave.evidence, 0.0)
    if wave.size > _SPIKE_PROMINENCE * wave.noise:  # noise would make any wave sharp
        wave.spike = is_spike(wave, pattern)
        if wave.spike | is_spike(pattern, wave):
            wave.likeness = min(wave.likeness, 0.75)  # or the pattern would blend the two
    if wave.spike:
        wave.evidence = min(wave.evidence, _MOST_FOR_SPIKE)


@inlined
def _evidence(pattern: Any, wave: Any) -> float:
    noisy = noisiness(pattern, wave)
    size = max(wave.size, (1 - _WIDE_DISCOUNT_NOISY * noisy) * wave.steepness / pattern.steepness)
    if size < max(_LEAST_SHARE * pattern.size, _LEAST_PROVEN_SHARE * pattern.proven_size):
        return -np.inf
    share = size / pattern.size
    even = min(_EVEN_SHARE + _EVEN_SHARE_PER_NOISE * wave.noise / pattern.size, _HIGHEST_EVEN_SHARE)
    return (
        min(np.log(share / even), _MOST_FOR_SIZE)
        + (_LIKENESS_WEIGHT + _LIKENESS_WEIGHT_NOISY * noisy) * (wave.likeness - _NEUTRAL_LIKENESS)
        - _OVERSIZE_COST_NOISY * noisy * min(max(share / _OVERSIZE_SHARE - 1, 0.0), 1.0)
        - _STEP_COST * wave.step
    )
