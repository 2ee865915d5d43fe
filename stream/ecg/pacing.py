"""Removing pacemaker spikes from an ECG, to see whether the heart answered them."""

import numpy as np

from ..events import Samples
from ..kernels import inlined, kernel

# A median of five samples removes any pulse up to twice as wide as their spacing. What it removes
# is a spike if it stands some times higher than the range of the signal near it.
_NEAR_S = 0.07
_FINE_STRIDE_S, _FINE_RATIO = 0.005, 4.0
_FINE_FROM_HZ = 200  # slower samples lie too far apart
# A low sample rate or a monitor's filter widens a spike and makes it ring. The wider median that
# this needs removes a narrow QRS too, so the spike must also have a flat spectrum.
_COARSE_STRIDE_S, _COARSE_RATIO = 0.008, 2.5
_FLAT_SPECTRUM = 2.45  # the energy of second over first differences, which is 3 for an impulse
_RINGING_SPECTRUM = 2.9  # asked for where the fine median has had its turn
_LEAST_OVER_HUM = 4.0  # a spike's height over the mean of all that the median removes
# At a low sample rate, a narrow pulse is also a spike if it has no P or T wave around it.
_AROUND_S, _BARE_RATIO = 0.3, 8.0
_BLANKED_S = 0.04  # on each side, for the ringing and the electrode's discharge


@inlined
def _range(samples: Samples, centre: int, reach: int) -> float:
    low = high = samples[centre]
    for index in range(max(centre - reach, 0), min(centre + reach + 1, len(samples))):
        low, high = min(low, samples[index]), max(high, samples[index])
    return high - low


@inlined
def _has_flat_spectrum(samples: Samples, centre: int, stride: int, least: float) -> bool:
    first = second = 0.0
    for index in range(centre - 3 * stride, centre + 3 * stride + 1, stride):
        if stride <= index < len(samples) - stride:
            first += (samples[index + stride] - samples[index]) ** 2
            second += (samples[index + stride] - 2 * samples[index] + samples[index - stride]) ** 2
    return second > least * first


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
    for index in range(stride, len(samples) - stride):
        smooth[index] = (median[index - stride] + 2 * median[index] + median[index + stride]) / 4
    return smooth


@kernel("i8(f4[::1], f8, i8, i8, b1)")
def _remove(samples: Samples, rate_hz: float, first: int, end: int, is_fine: bool) -> int:
    stride = max(round((_FINE_STRIDE_S if is_fine else _COARSE_STRIDE_S) * rate_hz), 1)
    near, around = round(_NEAR_S * rate_hz), round(_AROUND_S * rate_hz)
    least_ratio, blanked = _FINE_RATIO if is_fine else _COARSE_RATIO, round(_BLANKED_S * rate_hz)
    flat = _FLAT_SPECTRUM if rate_hz < _FINE_FROM_HZ else _RINGING_SPECTRUM
    rest = _without_pulses(samples, stride)
    heights, count = np.abs(samples - rest), 0
    least_height = _LEAST_OVER_HUM * heights.mean()
    for index in range(1, len(samples) - 1):
        height = heights[index]
        if height < least_height or not heights[index - 1] <= height > heights[index + 1]:
            continue
        # The narrow range is a quick first test, which nearly every sample fails.
        if height <= least_ratio * _range(rest, index, 2 * stride):
            continue
        ratio = height / _range(rest, index, near)
        if ratio > least_ratio and (
            is_fine
            or _has_flat_spectrum(samples, index, stride, flat)
            or (rate_hz < _FINE_FROM_HZ and height > _BARE_RATIO * _range(rest, index, around))
        ):
            count += first <= index < end
            start, stop = max(index - blanked, 0), min(index + blanked, len(rest) - 1)
            keeps_wave = is_fine and ratio < _BARE_RATIO  # the spike may stand on a QRS
            for at in range(start, stop + 1):
                line = rest[start] + (rest[stop] - rest[start]) * (at - start) / (stop - start)
                samples[at] = rest[at] if keeps_wave else line
        elif is_fine and _has_flat_spectrum(samples, index, stride, _FLAT_SPECTRUM):
            # A small spike on a larger wave would make a P wave look as sharp as a QRS.
            for at in range(max(index - 2 * stride, 0), min(index + 2 * stride + 1, len(rest))):
                samples[at] = rest[at]
    return count


@kernel("i8(f4[::1], f8, i8, i8)")
def remove_spikes(samples_mv: Samples, rate_hz: float, first: int, end: int) -> int:
    """Remove the spikes from finite samples, in place. Count those from `first` up to `end`."""
    count = _remove(samples_mv, rate_hz, first, end, True) if rate_hz >= _FINE_FROM_HZ else 0
    return count + _remove(samples_mv, rate_hz, first, end, False)
