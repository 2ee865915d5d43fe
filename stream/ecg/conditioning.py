"""The front end of the learnt ECG stages: one lead at 125 Hz, band-passed from 0.7 to 37 Hz."""

from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import butter

from ..kernels import kernel
from ..stage import Stage
from .validation import checked_rate, checked_samples

RATE_HZ = 125
DELAY_S = 0.048  # how long after its own time a conditioned sample becomes known
BRIDGED_S = 0.032  # losses up to this long are filled in with a straight line

_LOW_PASS_HZ = 37  # with the window below, mains is about 40 dB down
_KAISER_BETA = 4.0
_PHASES = 64
_LARGEST = 1e30  # anything larger would overflow single precision, and counts as lost
# These are the coefficients of the high-pass filter, which is one second-order section.
(_B0, _B1, _B2, _, _A1, _A2) = np.asarray(butter(2, 0.7, "high", fs=RATE_HZ, output="sos"))[0]

# The slots of the kernel's two state arrays. The first counts input samples taken, lost samples
# that may yet be bridged, and output samples. The second holds the last input sample and the
# high-pass filter's state.
_TAKEN, _LOST, _WRITTEN = range(3)
_LAST, _DELAYED_1, _DELAYED_2 = range(3)


class EcgConditioner(Stage[ArrayLike, int]):
    """Resamples and band-passes one ECG lead as it arrives, and keeps the last `history_s`.

    Conditioned sample `k` belongs to the time `k / RATE_HZ` after the first input sample, so the
    input sample `i` is at `index_of(i)`. The low-pass filter has no phase shift, and needs about
    `DELAY_S` of later signal. The high-pass filter is causal, and starts settled after each gap.
    A loss longer than `BRIDGED_S` reads as NaN, and so does `DELAY_S` on each side of it.
    """

    def __init__(self, rate_hz: float, history_s: float = 32.0) -> None:
        self.input_rate_hz = checked_rate(rate_hz)
        self._taps = _low_pass(round(self.input_rate_hz))
        # Each input sample is stored twice, so that the latest ones are always contiguous.
        self._recent = np.full(2 * self._taps.shape[1], np.nan)
        self._counts = np.zeros(3, dtype=np.int64)
        self._levels = np.full(3, np.nan)
        self._ring = np.full(max(1, round(history_s * RATE_HZ)), np.nan, dtype=np.float32)

    @classmethod
    def holding(cls, samples_mv: ArrayLike, rate_hz: float) -> Self:
        """A conditioner that has taken a whole recording, and holds all of it."""
        conditioner = cls(rate_hz, history_s=np.size(samples_mv) / rate_hz + 1)
        conditioner.push(samples_mv)
        return conditioner

    @property
    def written(self) -> int:
        """How many conditioned samples there have been."""
        return self._counts.item(_WRITTEN)

    @property
    def ring(self) -> NDArray[np.float32]:
        """The history itself, for kernels: sample `k` is at `k % len(ring)` while it is held."""
        return self._ring

    def index_of(self, input_index: float) -> float:
        """The position of an input sample, such as an R-peak, among the conditioned samples."""
        return input_index * RATE_HZ / self.input_rate_hz

    def push(self, samples_mv: ArrayLike, /) -> int:
        """Take the next samples, where NaN and infinity mark losses, and return `written`."""
        samples = checked_samples(samples_mv)
        if not samples.flags.writeable:
            samples = samples.copy()  # numba gives read-only arrays another type
        state = self._recent, self._counts, self._levels, self._ring
        return _condition(samples, self.input_rate_hz, self._taps, *state)

    def read(self, first: int, end: int) -> NDArray[np.float32]:
        """A copy of the samples from `first` up to `end`, with NaN for those not held."""
        return _read(self._ring, self.written, first, end)


def condition(samples_mv: ArrayLike, rate_hz: float) -> NDArray[np.float32]:
    """A whole recording as `EcgConditioner` gives it, which leaves out the last `DELAY_S`."""
    conditioner = EcgConditioner.holding(samples_mv, rate_hz)
    return conditioner.read(0, conditioner.written)


@lru_cache(maxsize=32)
def _low_pass(rate_hz: int) -> NDArray[np.float64]:
    """Windowed-sinc taps, with one row for each fractional position between two input samples."""
    reach = round(DELAY_S * rate_hz)
    lags = np.arange(1 - reach, reach + 1) - np.linspace(0, 1, _PHASES + 1)[:, np.newaxis]
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (lags / reach) ** 2)))
    taps = np.sinc(2 * _LOW_PASS_HZ * lags / rate_hz) * window
    # Unit gain at every phase, or an electrode offset would leak in as a ripple.
    return taps / taps.sum(axis=1, keepdims=True)


@kernel("f8(f8[::1], f8[::1])", reorder=True)
def _dot(taps: NDArray[np.float64], samples: NDArray[np.float64]) -> float:
    total = 0.0
    for index in range(len(taps)):
        total += taps[index] * samples[index]
    return total


@kernel("i8(f8[::1], f8, f8[:, ::1], f8[::1], i8[::1], f8[::1], f4[::1])")
def _condition(
    samples: NDArray[np.float64],
    rate_hz: float,
    taps: NDArray[np.float64],
    recent: NDArray[np.float64],
    counts: NDArray[np.int64],
    levels: NDArray[np.float64],
    ring: NDArray[np.float32],
) -> int:
    width, step, longest_bridge = taps.shape[1], rate_hz / RATE_HZ, int(BRIDGED_S * rate_hz)
    taken, lost, written = counts[_TAKEN], counts[_LOST], counts[_WRITTEN]
    last, delayed_1, delayed_2 = levels[_LAST], levels[_DELAYED_1], levels[_DELAYED_2]
    slot, position = taken % width, written * step
    for sample in samples:
        if not abs(sample) < _LARGEST:
            if lost < longest_bridge and not np.isnan(last):
                lost += 1  # Wait, because the loss may yet prove short enough to bridge.
                continue
            sample = np.nan
        if taken == 0:
            recent[:] = sample
        for remaining in range(lost, -1, -1):
            value = sample + (last - sample) * remaining / (lost + 1) if remaining else sample
            recent[slot] = recent[slot + width] = value
            slot = slot + 1 if slot + 1 < width else 0
            taken += 1
            while int(position) + width // 2 < taken:
                phase = int((position - int(position)) * _PHASES + 0.5)
                smooth = _dot(taps[phase], recent[slot : slot + width])
                if np.isnan(delayed_1):
                    delayed_1, delayed_2 = -_B0 * smooth, _B2 * smooth
                output = _B0 * smooth + delayed_1
                delayed_1 = _B1 * smooth - _A1 * output + delayed_2
                delayed_2 = _B2 * smooth - _A2 * output
                ring[written % len(ring)] = output
                written += 1
                position = written * step
        last, lost = sample, 0
    counts[_TAKEN], counts[_LOST], counts[_WRITTEN] = taken, lost, written
    levels[_LAST], levels[_DELAYED_1], levels[_DELAYED_2] = last, delayed_1, delayed_2
    return int(written)


@kernel("f4[::1](f4[::1], i8, i8, i8)")
def _read(ring: NDArray[np.float32], written: int, first: int, end: int) -> NDArray[np.float32]:
    block = np.full(max(0, end - first), np.nan, dtype=np.float32)
    for index in range(max(first, 0, written - len(ring)), min(end, written)):
        block[index - first] = ring[index % len(ring)]
    return block
