"""Zero-phase Butterworth filters for pieces of a stream."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter

from .events import Samples
from .kernels import inlined, kernel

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

    @cached_property
    def _cascades(self) -> NDArray[np.float64]:
        """The sections in groups of four, padded with sections that change nothing."""
        neutral = np.tile([1.0, 0, 0, 1, 0, 0], (-len(self.sections) % 4, 1))
        return np.concatenate([self.sections, neutral]).reshape(-1, 4, 6)

    def __call__(self, samples: Samples) -> Samples:
        """Filter a finite (channel, sample) block."""
        block = np.ascontiguousarray(samples, dtype=np.float32)
        return _filter(block, self._cascades, 0, 0, block.shape[1], block.shape[1])

    def span(self, samples: Samples, first: int, end: int) -> Samples | None:
        """Filter the columns from `first` up to `end`, with their finite neighbours as margins.

        None if the span itself is not finite.
        """
        low, high = _finite_around(samples, first, end)
        return _filter(samples, self._cascades, low, first, end, high) if low < high else None


Section = tuple[float, float, float, float, float]
State = tuple[float, float]


@inlined
def _settled(row: NDArray[np.float64], value: float) -> tuple[Section, State, float]:
    """A section, with its state and output had `value` always been its input."""
    b0, b1, b2, a1, a2 = row[0], row[1], row[2], row[4], row[5]
    output = value * (b0 + b1 + b2) / (1 + a1 + a2)
    return (b0, b1, b2, a1, a2), (output - b0 * value, b2 * value - a2 * output), output


@inlined
def _biquad(section: Section, state: State, value: float) -> tuple[State, float]:
    b0, b1, b2, a1, a2 = section
    output = b0 * value + state[0]
    return (b1 * value + state[1] - a1 * output, b2 * value - a2 * output), output


@kernel("void(f8[::1], f8[:, ::1], i8, i8, i8)", reorder=True)
def _sweep(
    signal: NDArray[np.float64], cascade: NDArray[np.float64], first: int, end: int, step: int
) -> None:
    """Filter in place. Four sections stay in registers, where their latencies overlap."""
    section_1, state_1, value = _settled(cascade[0], signal[first])
    section_2, state_2, value = _settled(cascade[1], value)
    section_3, state_3, value = _settled(cascade[2], value)
    section_4, state_4, value = _settled(cascade[3], value)
    for index in range(first, end, step):
        state_1, value = _biquad(section_1, state_1, signal[index])
        state_2, value = _biquad(section_2, state_2, value)
        state_3, value = _biquad(section_3, state_3, value)
        state_4, signal[index] = _biquad(section_4, state_4, value)


@kernel("f4[:, ::1](f4[:, ::1], f8[:, :, ::1], i8, i8, i8, i8)")
def _filter(
    samples: Samples, cascades: NDArray[np.float64], low: int, first: int, end: int, high: int
) -> Samples:
    result = np.empty((len(samples), end - first), dtype=np.float32)
    signal = np.empty(samples.shape[1])
    for channel in range(len(samples) if low < high else 0):
        for index in range(low, high):
            signal[index] = samples[channel, index]
        for cascade in range(len(cascades)):
            _sweep(signal, cascades[cascade], low, high, 1)
        for cascade in range(len(cascades)):
            _sweep(signal, cascades[cascade], high - 1, first - 1, -1)
        for index in range(first, end):
            result[channel, index - first] = signal[index]
    return result


@kernel("UniTuple(i8, 2)(f4[:, ::1], i8, i8)")
def _finite_around(samples: Samples, first: int, end: int) -> tuple[int, int]:
    """The run of finite columns that holds a span; empty if there is none."""
    low, high = 0, samples.shape[1]
    for channel in range(len(samples)):
        for index in range(low, high):
            if not np.isfinite(samples[channel, index]):
                if index >= end:
                    high = index
                    break
                if index >= first:
                    return 0, 0
                low = index + 1
    return low, high


# The band of beat selection and of the wavelet images (Elnaggar 2021).
BEAT_BAND = ZeroPhaseFilter(200, 1, 65, order=4)
# The band of the valves' vibrations, for time intervals (Elnaggar 2022).
VALVE_BAND = ZeroPhaseFilter(400, 20, 100, order=8)
# The baseline removal of both papers, for an ECG that is displayed.
ECG_BAND = ZeroPhaseFilter(200, 0.5, None, order=5)
