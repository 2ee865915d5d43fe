"""Zero-phase Butterworth filters for pieces of a stream."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter

from .events import Samples
from .kernels import kernel

_SETTLED = 2e-3  # what is left of an edge transient at the end of the margin


class ZeroPhaseFilter:
    """A Butterworth filter run forward and backward; a missing corner makes it high- or low-pass.

    Given `margin_s` of extra signal on each side, a piece comes out as it would from
    `scipy.signal.sosfiltfilt` on the whole recording.
    """

    def __init__(
        self, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int
    ) -> None:
        self.rate_hz = rate_hz
        self.low_hz = low_hz
        self.high_hz = high_hz
        self.order = order

    @cached_property
    def sections(self) -> NDArray[np.float64]:
        corners = [hz for hz in (self.low_hz, self.high_hz) if hz is not None]
        kind = "bandpass" if len(corners) == 2 else "highpass" if self.low_hz else "lowpass"
        design = butter(self.order, np.squeeze(corners), kind, fs=self.rate_hz, output="sos")
        return np.ascontiguousarray(design)

    @cached_property
    def margin_s(self) -> float:
        slowest_pole = max(np.abs(np.roots(section[3:])).max() for section in self.sections)
        return float(np.ceil(np.log(_SETTLED) / np.log(slowest_pole))) / self.rate_hz

    def __call__(self, samples: Samples) -> Samples:
        """Filter a finite (channel, sample) block."""
        return _forward_backward(np.ascontiguousarray(samples, dtype=np.float32), self.sections)


@kernel("void(f8[:, ::1], f8[:, ::1], i8)", reorder=True)
def _sweep(signal: NDArray[np.float64], sections: NDArray[np.float64], step: int) -> None:
    """Filter a (sample, channel) block in place, as if its first value had always stood."""
    length, channels = signal.shape
    first = 0 if step > 0 else length - 1
    near, far = np.empty(channels), np.empty(channels)
    for b0, b1, b2, _, a1, a2 in sections:
        steady_gain = (b0 + b1 + b2) / (1 + a1 + a2)
        for channel in range(channels):
            near[channel] = (steady_gain - b0) * signal[first, channel]
            far[channel] = (b2 - a2 * steady_gain) * signal[first, channel]
        for count in range(length):
            row = np.uint64(first + step * count)
            for channel in range(channels):
                value = signal[row, channel]
                output = b0 * value + near[channel]
                near[channel] = b1 * value + far[channel] - a1 * output
                far[channel] = b2 * value - a2 * output
                signal[row, channel] = output


@kernel("f4[:, ::1](f4[:, ::1], f8[:, ::1])")
def _forward_backward(samples: Samples, sections: NDArray[np.float64]) -> Samples:
    channels, length = samples.shape
    signal = np.empty((length, channels))
    for channel in range(channels):
        for index in range(length):
            signal[index, channel] = samples[channel, index]
    if length:
        _sweep(signal, sections, 1)
        _sweep(signal, sections, -1)
    result = np.empty((channels, length), dtype=np.float32)
    for channel in range(channels):
        for index in range(length):
            result[channel, index] = signal[index, channel]
    return result


# Elnaggar 2021: what beat selection and the wavelet images see.
BEAT_BAND = ZeroPhaseFilter(200, 1, 65, order=4)
# Elnaggar 2022: the valves' vibrations, for time intervals.
VALVE_BAND = ZeroPhaseFilter(400, 20, 100, order=8)
# Both papers' ECG cleaning, for a trace that is shown.
ECG_BAND = ZeroPhaseFilter(200, 0.5, None, order=5)
