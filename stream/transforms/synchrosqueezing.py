"""The synchrosqueezed wavelet transform (Daubechies, Lu and Wu, 2011), on the Morse wavelet.

Inverse FFTs are most of its cost. A low-frequency wavelet's coefficients change slowly, so they are
computed only at every few samples (the knots). A cubic spline interpolates between the knots while
the coefficients are reassigned to their instantaneous frequencies.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..events import Samples
from ..kernels import inlined, kernel
from .cwt import Frequencies, morse_reach, morse_response

Complex = NDArray[np.complex64]

_KNOTS_PER_CYCLE = 8  # Each cycle of a wavelet's centre frequency gets at least this many.
_MIN_KNOTS = 256
_SCALES_AT_ONCE = 16  # The coefficients of this many scales fit in the processor's cache.
_NEGLIGIBLE_GAIN = 1e-6
_TINY = 1e-30  # This prevents a division by zero when the signal is silent.


class _Group(NamedTuple):
    """Neighbouring wavelets that are computed at every `step`th sample of a padded signal."""

    step: int
    size: int
    first_bin: int
    gains: Complex  # The rows are the wavelets and then their time derivatives, from `first_bin`.


class Synchrosqueezer:
    """Transforms signals of one `length` onto `count` frequencies, `voices` to the octave.

    Only every `stride`th sample of the transform is computed.
    """

    def __init__(
        self, length: int, rate_hz: float, high_hz: float, voices: int, count: int, stride: int = 1
    ) -> None:
        self.frequencies_hz = high_hz * 2 ** (np.arange(1 - count, 1) / voices)
        self._length, self._stride = length, stride
        self._full_size = max(_MIN_KNOTS, 2 ** (1 + round(math.log2(length))))
        self._log_spacing = math.log(2) / voices
        coarsest = rate_hz / (_KNOTS_PER_CYCLE * self.frequencies_hz)
        coarsest = np.minimum(coarsest, self._full_size // _MIN_KNOTS)
        steps = stride * 2 ** np.maximum(np.log2(coarsest / stride), 0).astype(int)
        self._groups = [
            self._group(centres_hz, rate_hz, int(step))
            for step in np.unique(steps)
            for centres_hz in _batches(self.frequencies_hz[steps == step])
        ]

    def __call__(self, samples: Samples) -> Complex:
        """Transform each signal in the last axis, mirrored at its ends, to (…, frequency, sample).

        Pass all signals in one call. Each kernel call ends by waiting for the GIL, and that wait
        is the same for one signal as for many.
        """
        signals = np.asarray(samples, dtype=np.float32).reshape(-1, self._length)
        full_padding, stride = self._left_padding(self._full_size), self._stride
        full = np.pad(signals, ((0, 0), (full_padding, self._full_size)), "reflect")
        spectra = {
            size: np.asarray(fft.rfft(full[:, full_padding - self._left_padding(size) :][:, :size]))
            for size in {group.size for group in self._groups}
        }
        shape = len(self.frequencies_hz), math.ceil(self._length / stride)
        planes = np.zeros((len(signals), *shape), dtype=np.complex64)
        for step, size, first_bin, gains in self._groups:
            products = _filter_and_decimate(spectra[size], gains, first_bin, size // step)
            knots = np.asarray(fft.ifft(products, overwrite_x=True)).view(np.float32)
            _reassign(
                knots, step // stride, self._left_padding(size) // stride, self._log_spacing, planes
            )
        return planes.reshape(*samples.shape[:-1], *shape)

    def _left_padding(self, size: int) -> int:
        return (size - self._length + 1) // 2 // self._stride * self._stride

    def _group(self, centres_hz: Frequencies, rate_hz: float, step: int) -> _Group:
        needed = self._length + 2 * morse_reach(centres_hz.min(), rate_hz)
        knots = fft.next_fast_len(32 * math.ceil(needed / step / 32), real=True) or 0
        knots = min(self._full_size // step, knots)
        size = step * (fft.prev_fast_len(knots, real=True) or knots)
        at_hz = np.fft.rfftfreq(size, 1 / rate_hz)
        gains = morse_response(centres_hz, at_hz)
        gains[:, at_hz >= rate_hz / 2] /= 2  # Half of the Nyquist bin is a negative frequency.
        passed = np.flatnonzero(gains.max(axis=0) > _NEGLIGIBLE_GAIN)
        band = slice(passed[0], passed[-1] + 1)
        spline_gain = (2 + np.cos(2 * np.pi * at_hz * step / rate_hz)) / 3
        gains *= self._log_spacing / step / spline_gain * (gains > _NEGLIGIBLE_GAIN)
        slopes = 1j * gains * at_hz / self.frequencies_hz[0]
        both = np.ascontiguousarray(np.vstack([gains, slopes])[:, band], dtype=np.complex64)
        return _Group(step, size, int(band.start), both)


def _batches(centres_hz: Frequencies) -> list[Frequencies]:
    return np.split(centres_hz, range(_SCALES_AT_ONCE, len(centres_hz), _SCALES_AT_ONCE))


@kernel("c8[:, :, ::1](c8[:, ::1], c8[:, ::1], i8, i8)", reorder=True, releases_gil=True)
def _filter_and_decimate(spectra: Complex, gains: Complex, first_bin: int, size: int) -> Complex:
    """Multiply a band by the gains and alias it onto `size` bins, which decimates it in time."""
    products = np.zeros((len(spectra), len(gains), size), dtype=np.complex64)
    for signal, row in np.ndindex(len(spectra), len(gains)):
        done = 0
        while done < gains.shape[1]:
            at = (first_bin + done) % size
            count = min(size - at, gains.shape[1] - done)
            source, gain = spectra[signal, first_bin + done :], gains[row, done:]
            target = products[signal, row, at:]
            for i in range(count):
                target[i] += source[i] * gain[i]
            done += count
    return products


@inlined
def _spline(knots: Samples, share: float, values: Samples) -> None:
    """Evaluate a cubic B-spline of (real, imaginary) pairs, `share` of a step after each knot.

    The first knot only supports the spline: the first value lies after the second knot.
    """
    w0, w3 = np.float32((1 - share) ** 3 / 6), np.float32(share**3 / 6)
    w1 = np.float32(2 / 3 - share**2 + share**3 / 2)
    w2 = np.float32(1) - w0 - w1 - w3
    for i in range(len(values)):
        values[i] = w0 * knots[i] + w1 * knots[i + 2] + w2 * knots[i + 4] + w3 * knots[i + 6]


@inlined
def _log(value: np.float32) -> np.float32:
    """Approximate the natural logarithm to 1e-6, with arithmetic that vectorises."""
    # The exponent is chosen so that the mantissa lies between 1/√2 and √2.
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    z = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = z * (np.float32(2) + z * z * (np.float32(2 / 3) + z * z * np.float32(0.41)))
    return np.float32(exponent) * np.float32(math.log(2)) + series


@kernel("void(f4[::1], f4[::1], f4, f4, u4[::1])", reorder=True, releases_gil=True)
def _find_bins(
    values: Samples, slopes: Samples, log_spacing: float, top: float, bins: NDArray[np.uint32]
) -> None:
    """Find the bin of each coefficient's instantaneous frequency, the derivative of its phase."""
    for i in range(len(values) // 2):
        real, imaginary = values[2 * i], values[2 * i + 1]
        power = real * real + imaginary * imaginary + np.float32(_TINY)
        ratio = abs(slopes[2 * i + 1] * real - slopes[2 * i] * imaginary) / power
        place = _log(ratio) / log_spacing + np.float32(0.5)
        place = place if place > 0 else np.float32(0)
        bins[i] = np.int32(place if place < top else top)


@kernel("void(f4[:, :, ::1], i8, i8, f4, c8[:, :, ::1])", reorder=True, releases_gil=True)
def _reassign(knots: Samples, step: int, padding: int, log_spacing: float, planes: Complex) -> None:
    """Add each coefficient to its bin. Samples at the same offset from a knot share one pass."""
    scales, (signals, count, length) = knots.shape[1] // 2, planes.shape
    values, slopes = np.empty(2 * length, np.float32), np.empty(2 * length, np.float32)
    bins = np.empty(length, np.uint32)
    coefficients = values.view(np.complex64)
    for signal, scale, first in np.ndindex(signals, scales, step):
        rows, plane = knots[signal], planes[signal]
        knot, past = divmod(padding + first, step)
        times = (length - first + step - 1) // step
        _spline(rows[scale, 2 * knot - 2 :], past / step, values[: 2 * times])
        _spline(rows[scales + scale, 2 * knot - 2 :], past / step, slopes[: 2 * times])
        _find_bins(values[: 2 * times], slopes, log_spacing, count - 1, bins)
        for i in range(times):
            plane[bins[i], np.uint64(first + i * step)] += coefficients[i]
