"""The size and shape of an ECG wave, and of the patient's usual QRS complex."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from ..events import Samples
from ..filters import ZeroPhaseFilter
from ..kernels import kernel

HALF_WIDTH_S = 0.12  # how much of the signal on each side of its peak describes a wave

_CORE_S = 0.08
_SHAPE_HZ = 200
_SHAPE_POINTS = round(2 * HALF_WIDTH_S * _SHAPE_HZ)
_MOST_SHIFT = 10  # points by which two shapes may be moved to fit


@dataclass(frozen=True, slots=True)
class QrsProfile:
    """The size and shape of a patient's usual QRS complex, whatever the sample rate.

    It lets an analysis that starts during a standstill tell P waves from heartbeats.
    """

    amplitude_mv: float  # from peak to peak, below 30 Hz
    size_mv: float  # the largest deflection between 10 and 30 Hz
    shape: tuple[float, ...]  # its slope every 5 ms, scaled to a norm of 1

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        """Undo `to_dict`. Raises ValueError for anything that it could not have returned."""
        if not isinstance(stored, Mapping) or set(stored) != {"amplitude_mv", "size_mv", "shape"}:
            raise ValueError("a QRS profile must hold exactly amplitude_mv, size_mv and shape")
        sizes_mv, shape = (stored["amplitude_mv"], stored["size_mv"]), stored["shape"]
        if not all(type(mv) in (int, float) and 0 < mv < 1e38 for mv in sizes_mv):
            raise ValueError("the sizes in a QRS profile must be positive numbers")
        if not (
            isinstance(shape, list | tuple)
            and len(shape) == _SHAPE_POINTS
            and all(type(slope) in (int, float) and abs(slope) <= 1 for slope in shape)
        ):
            raise ValueError(f"a QRS profile's shape must be {_SHAPE_POINTS} numbers from -1 to 1")
        return cls(float(sizes_mv[0]), float(sizes_mv[1]), tuple(map(float, shape)))


class Wave(NamedTuple):
    """One deflection of the ECG. The first three fields are those of `QrsProfile`."""

    amplitude_mv: float
    size_mv: float
    shape: Samples
    background_mv: float  # the typical deflection between 10 and 30 Hz before it
    hum_mv: float  # the typical deflection above 30 Hz before it

    def as_profile(self) -> QrsProfile:
        shape = tuple(round(slope, 4) for slope in self.shape.tolist())
        return QrsProfile(self.amplitude_mv, self.size_mv, shape)


@lru_cache(maxsize=32)
def _filters(rate_hz: int) -> tuple[ZeroPhaseFilter, ZeroPhaseFilter]:
    return ZeroPhaseFilter(rate_hz, None, 30, order=4), ZeroPhaseFilter(rate_hz, 10, 30, order=2)


def measure_wave(samples_mv: Samples, rate_hz: float, first: int, end: int | None = None) -> Wave:
    """The wave that peaks at index `first`, or with `end` the largest one up to that index.

    The samples must be finite.
    """
    low_pass, band_pass = _filters(round(rate_hz))
    block = samples_mv[np.newaxis]
    band_mv, shape = band_pass(block)[0], np.empty(_SHAPE_POINTS, dtype=np.float32)
    peak = first if end is None else first + int(np.abs(band_mv[first:end]).argmax())
    amplitude_mv, size_mv, background_mv, hum_mv = _measure(
        samples_mv, low_pass(block)[0], band_mv, peak, rate_hz, shape
    )
    return Wave(amplitude_mv, size_mv, shape, background_mv, hum_mv)


def typical_size_mv(samples_mv: Samples, rate_hz: float) -> float:
    """The median deflection between 10 and 30 Hz, which occasional waves do not raise."""
    return float(np.median(np.abs(_filters(round(rate_hz))[1](samples_mv[np.newaxis]))))


@kernel("UniTuple(f8, 4)(f4[::1], f4[::1], f4[::1], i8, f8, f4[::1])")
def _measure(
    raw: Samples, smooth: Samples, band: Samples, peak: int, rate_hz: float, shape: Samples
) -> tuple[float, float, float, float]:
    """Fill in `shape`, and return the other fields of a `Wave`."""
    levels = np.empty(len(shape) + 1)
    for point in range(len(levels)):
        at = min(max(peak + (point / _SHAPE_HZ - HALF_WIDTH_S) * rate_hz, 0), len(smooth) - 1.001)
        levels[point] = smooth[int(at)] + at % 1 * (smooth[int(at) + 1] - smooth[int(at)])
    drift, level, low, high, energy = (levels[-1] - levels[0]) / len(shape), 0.0, 0.0, 0.0, 1e-30
    for point in range(len(shape)):
        shape[point] = slope = levels[point + 1] - levels[point] - drift
        level, energy = level + slope, energy + slope * slope
        low, high = min(low, level), max(high, level)
    for point in range(len(shape)):
        shape[point] /= math.sqrt(energy)
    first, size = max(peak - round(_CORE_S * rate_hz), 1), 0.0
    for index in range(first, min(peak + round(_CORE_S * rate_hz) + 1, len(band))):
        size = max(size, abs(band[index]))
    background = hum = 0.0
    for index in range(first):
        background += abs(band[index]) / first
        hum += abs(raw[index] - smooth[index]) / first
    return high - low, size, background, hum


@kernel("f8(f4[::1], f4[::1])", reorder=True)
def shape_correlation(one: Samples, other: Samples) -> float:
    """The best correlation of two waves' shapes, from 0 to 1, whichever way up they are."""
    best = 0.0
    for shift in range(-_MOST_SHIFT, _MOST_SHIFT + 1):
        total = np.float32(0)
        for index in range(max(0, -shift), min(len(one), len(other) - shift)):
            total += one[np.uint64(index)] * other[np.uint64(index + shift)]
        best = max(best, abs(float(total)))
    return best
