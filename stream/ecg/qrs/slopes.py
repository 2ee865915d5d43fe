"""The ECG's slope at one fixed rate, free of offset, mains hum and gaps.

Working on differences makes any offset vanish exactly, and lets a gap read as a level line.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels import inlined, kernel

TICK_HZ = 125.0
BLOCK = 512  # samples taken in at a time

REACH_S = 0.036  # the filter's length on each side
_CUTOFF_HZ = 38.0
_MAINS_HZ = (50.0, 60.0)
_PHASES = 32  # positions between two samples that have their own filter
_MOST_TAPS = 160  # enough for 2,100 Hz
_LARGEST_MV = 1e12  # its square still fits a float32
# After a gap or a constant value that lasts longer than these, the jump that ends it is ignored.
_BRIDGED_S = 0.03
_STUCK_S = 0.5

SAMPLER = np.dtype(
    [
        ("rate_hz", "f8"),
        ("received", "i8"),  # samples since the stream's start
        ("last_mv", "f8"),
        ("staleness", "f8"),  # reaches 1 when `last_mv` is too old to measure a step from
        ("held", "i8"),  # new steps, which follow `_MOST_TAPS` older ones
        ("steps", "f4", (_MOST_TAPS + BLOCK,)),
    ],
    align=True,
)


@lru_cache(maxsize=16)
def low_pass(rate_hz: float) -> NDArray[np.float32]:
    """Symmetric low-pass filters with nulls at both mains frequencies, as (phase, tap)."""
    reach = int(REACH_S * rate_hz) + 1
    phases = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
    times_s = (np.arange(1 - reach, reach + 1) - phases) / rate_hz
    window = np.cos(np.pi / 2 * np.clip(times_s / REACH_S, -1, 1))
    taps = window * np.sinc(2 * _CUTOFF_HZ * times_s)
    for_hum = [f(2 * np.pi * hz * times_s) for hz in _MAINS_HZ for f in (np.cos, np.sin)]
    hum = np.stack(for_hum, axis=1)
    tapered = hum * window[:, None]
    overlap = hum @ tapered.mT + 1e-6 * np.eye(len(for_hum))  # Else singular at Nyquist.
    taps -= (tapered.mT @ np.linalg.solve(overlap, hum @ taps[..., None]))[..., 0]
    taps /= taps.sum(axis=1, keepdims=True)
    return np.pad(taps, ((0, 0), (-2 * reach % 8, 0))).astype(np.float32)  # for SIMD


@inlined
def take(sampler: Any, samples: NDArray[np.float64]) -> None:
    """Store the steps between at most `BLOCK` new samples."""
    steps, last_mv, staleness = sampler.steps, sampler.last_mv, sampler.staleness
    per_gap, per_repeat = 1 / (_BRIDGED_S * sampler.rate_hz), 1 / (_STUCK_S * sampler.rate_hz)
    held = np.uint64(sampler.held)
    for index in range(_MOST_TAPS):
        steps[index] = steps[held + np.uint64(index)]
    for index in range(len(samples)):
        value, step = samples[index], 0.0
        if abs(value) < _LARGEST_MV:
            step = value - last_mv if staleness < 1 else 0.0
            staleness = staleness + per_repeat if value == last_mv else 0.0
            last_mv = value
        else:
            staleness += per_gap
        steps[_MOST_TAPS + index] = step
    sampler.last_mv, sampler.staleness = last_mv, staleness
    sampler.held = len(samples)
    sampler.received += len(samples)


@kernel("f4(f4[::1], i8, f4[:, ::1], i8)", reorder=True)
def _filtered(steps: NDArray[np.float32], end: int, taps: NDArray[np.float32], phase: int) -> Any:
    total, first = np.float32(0), np.uint64(end - taps.shape[1])
    for tap in range(taps.shape[1]):
        total += taps[np.uint64(phase), tap] * steps[first + np.uint64(tap)]
    return total


@inlined
def fill(sampler: Any, taps: NDArray[np.float32], tick: int, slopes: NDArray[np.float32]) -> int:
    """Write the slopes from `tick` on, as far as their samples have come, and count them."""
    phases_per_tick, steps = sampler.rate_hz * _PHASES / TICK_HZ, sampler.steps[:]
    newest, held = sampler.received - int(REACH_S * sampler.rate_hz) - 2, _MOST_TAPS + sampler.held
    for count in range(len(slopes)):
        position = int((tick + count) * phases_per_tick)
        ahead = newest - position // _PHASES
        if ahead < 0:
            return count
        slopes[count] = _filtered(steps, held - ahead, taps, position % _PHASES)
    return len(slopes)


@inlined
def sample_at(sampler: Any, tick: float) -> int:
    """The sample nearest to a time in ticks. A step lies half a sample before its end."""
    return round(tick * sampler.rate_hz / TICK_HZ - 0.5)
