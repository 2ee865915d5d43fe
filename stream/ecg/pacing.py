"""Removing pacemaker spikes from an ECG, to see whether the heart answered them."""

import numpy as np

from ..events import Samples
from ..kernels import inlined, kernel

# The median of five samples this far apart removes any pulse up to twice as wide.
_STRIDE_S = 0.005
# A spike stands this many times higher than the range of the signal near it.
_NEAR_S, _SPIKE_RATIO = 0.07, 4.0
# Below this sample rate the median removes a narrow QRS too. A spike must then also have a flat
# spectrum, or have no P or T wave around it.
_RESOLVED_HZ = 200
_FLAT_SPECTRUM = 2.45  # the energy of second over first differences, which is 3 for an impulse
_AROUND_S, _BARE_RATIO = 0.3, 8.0
# The electrode's discharge, and the ringing of the device's filters, belong to the spike.
_RINGING_S, _DISCHARGE_S = 0.02, 0.04


@inlined
def _range(samples: Samples, centre: int, reach: int) -> float:
    low = high = samples[centre]
    for index in range(max(centre - reach, 0), min(centre + reach + 1, len(samples))):
        low, high = min(low, samples[index]), max(high, samples[index])
    return high - low


@inlined
def _has_flat_spectrum(samples: Samples, centre: int) -> bool:
    first = second = 0.0
    for index in range(max(centre - 3, 1), min(centre + 4, len(samples) - 1)):
        first += (samples[index + 1] - samples[index]) ** 2
        second += (samples[index + 1] - 2 * samples[index] + samples[index - 1]) ** 2
    return second > _FLAT_SPECTRUM * first


@kernel("f4[::1](f4[::1], i8)")
def _without_pulses(samples: Samples, stride: int) -> Samples:
    """A running median of five, smoothed a little."""
    median, last = np.empty_like(samples), len(samples) - 1
    for index in range(len(samples)):
        a, b = samples[max(index - 2 * stride, 0)], samples[max(index - stride, 0)]
        c, d = samples[min(index + stride, last)], samples[min(index + 2 * stride, last)]
        one, other = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        median[index] = max(min(one, other), min(max(one, other), samples[index]))
    smooth = median.copy()
    for index in range(1, last):
        smooth[index] = (median[index - 1] + 2 * median[index] + median[index + 1]) / 4
    return smooth


@kernel("i8(f4[::1], f8, i8, i8)")
def remove_spikes(samples_mv: Samples, rate_hz: float, first: int, end: int) -> int:
    """Remove the spikes from finite samples, in place. Count those from `first` up to `end`."""
    stride, near = max(1, round(_STRIDE_S * rate_hz)), round(_NEAR_S * rate_hz)
    rest = _without_pulses(samples_mv, stride)
    heights, count = np.abs(samples_mv - rest), 0
    for index in range(1, len(samples_mv) - 1):
        height = heights[index]
        if not heights[index - 1] <= height > heights[index + 1]:
            continue
        # The narrow range is a quick first test, which nearly every sample fails.
        if height <= _SPIKE_RATIO * _range(rest, index, 2 * stride):
            continue
        near_mv = _range(rest, index, near)
        if height > _SPIKE_RATIO * near_mv and (
            rate_hz >= _RESOLVED_HZ
            or _has_flat_spectrum(samples_mv, index)
            or height > _BARE_RATIO * _range(rest, index, round(_AROUND_S * rate_hz))
        ):
            count += first <= index < end
            start = max(index - max(round(_RINGING_S * rate_hz), 3), 0)
            stop = min(index + round(_DISCHARGE_S * rate_hz), len(rest) - 1)
            for at in range(start, stop + 1):
                line = rest[start] + (rest[stop] - rest[start]) * (at - start) / (stop - start)
                samples_mv[at] = line if height > _BARE_RATIO * near_mv else rest[at]
    return count
