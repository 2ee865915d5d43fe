"""How strongly a wave's size and shape suggest a beat, on a scale like log odds."""

from typing import Any

import numpy as np

from ...kernels import inlined
from .candidates import compare
from .slopes import TICK_HZ
from .template import is_scaled_copy

PACING_DELAY = 0.36 * TICK_HZ  # the longest delay from an atrial spike to its QRS

# A share is a wave's size over the template's. Terms that end in NOISY scale with `noisiness`.
_NOISY_SHARE = 0.22
_LEAST_SHARE = 0.14
_LEAST_CONFIRMED_SHARE = 0.082
_NEUTRAL_SHARE = 0.25
_NEUTRAL_SHARE_PER_NOISE = 2.4
_HIGHEST_NEUTRAL_SHARE = 0.62
_MOST_FOR_SIZE = 1.9
_WIDE_DISCOUNT_NOISY = 0.44
_OVERSIZE_SHARE = 2.7
_OVERSIZE_COST_NOISY = 0.47
_NEUTRAL_CORRELATION = 0.72
_CORRELATION_WEIGHT = 0.49
_CORRELATION_WEIGHT_NOISY = 1.8
_STEP_COST = 1.2

_SPIKE_SHARPNESS = 0.92
_SPIKE_SHARPER = 1.12
_SPIKE_PROMINENCE = 6.5
_MOST_FOR_SPIKE = 0.12


@inlined
def noisiness(template: Any, wave: Any) -> float:
    """0 on a quiet baseline, up to 1 where the background rivals the beats."""
    return min(wave.noise / (_NOISY_SHARE * template.size), 1.0)


@inlined
def is_spike(suspect: Any, qrs: Any) -> bool:
    """Whether `suspect` is a pacing spike, given that `qrs` is a QRS. Either may be a template."""
    sharp = suspect.sharpness > max(_SPIKE_SHARPNESS, _SPIKE_SHARPER * qrs.sharpness)
    return sharp & (suspect.size < 2.8 * qrs.size)  # Else it is a QRS, beside its P wave.


@inlined
def weigh(template: Any, wave: Any) -> None:
    """Compare a wave with the template. Evidence of minus infinity rules it out."""
    wave.correlation, wave.shift, wave.spike, wave.evidence = 0.0, 0, False, -np.inf
    if template.size == 0:
        return
    wave.correlation, wave.shift = compare(template.curvature[:], wave.curvature[:])
    wave.evidence = _evidence(template, wave)
    if is_scaled_copy(template, wave) & (wave.size > 0.1 * template.size):
        wave.evidence = max(wave.evidence, 0.0)
    if wave.size > _SPIKE_PROMINENCE * wave.noise:  # In noise, every wave is sharp.
        wave.spike = is_spike(wave, template)
        if wave.spike | is_spike(template, wave):
            wave.correlation = min(wave.correlation, 0.75)  # Keep them from being blended.
    if wave.spike:
        wave.evidence = min(wave.evidence, _MOST_FOR_SPIKE)


@inlined
def _evidence(template: Any, wave: Any) -> float:
    noisy = noisiness(template, wave)
    size = max(wave.size, (1 - _WIDE_DISCOUNT_NOISY * noisy) * wave.steepness / template.steepness)
    if size < max(_LEAST_SHARE * template.size, _LEAST_CONFIRMED_SHARE * template.confirmed_size):
        return -np.inf
    share = size / template.size
    even = min(
        _NEUTRAL_SHARE + _NEUTRAL_SHARE_PER_NOISE * wave.noise / template.size,
        _HIGHEST_NEUTRAL_SHARE,
    )
    return (
        min(np.log(share / even), _MOST_FOR_SIZE)
        + (_CORRELATION_WEIGHT + _CORRELATION_WEIGHT_NOISY * noisy)
        * (wave.correlation - _NEUTRAL_CORRELATION)
        - _OVERSIZE_COST_NOISY * noisy * min(max(share / _OVERSIZE_SHARE - 1, 0.0), 1.0)
        - _STEP_COST * wave.step
    )
