"""Searching back for a beat that was skipped in a fast, regular rhythm.

At such rates a wide beat comes as early as a T wave would, and the heart's own waves raise the
noise level. But a steep wave in the middle of a gap of exactly two intervals is a beat.
"""

from typing import Any

import numpy as np

from ...kernels import inlined
from .candidates import RING_SIZE
from .slopes import TICK_HZ

_SLOWEST = 0.47 * TICK_HZ
_REMEMBERED = 4.0 * TICK_HZ
_TYPICAL_CORRELATION = 0.9
_TYPICAL_SIZE = 1.4
_GAP_TOLERANCE = 0.06
_EARLY, _LATE = 0.05 * TICK_HZ, 0.09 * TICK_HZ  # a wide beat peaks late
_LEAST_STEEPNESS = 0.4

FAST_RHYTHM = np.dtype(
    [
        ("interval", "i8"),  # ticks between the last two typical beats in quick succession
        ("updated_tick", "i8"),  # when `interval` was set
        ("typical_tick", "i8"),  # the tick of the last beat, if that was typical
    ],
    align=True,
)
UNKNOWN_FAST_RHYTHM = (0, -1000, -1000)


@inlined
def follow(fast_rhythm: Any, template: Any, beat: Any) -> None:
    """Update the interval. Only beats that closely match the template count, so noise cannot."""
    share = beat.size / template.size
    is_typical = (beat.correlation > _TYPICAL_CORRELATION) & (
        1 / _TYPICAL_SIZE < share < _TYPICAL_SIZE
    )
    is_typical &= beat.tick != template.seen_tick  # The beat that seeded it always matches.
    if is_typical & (beat.tick - fast_rhythm.typical_tick < _SLOWEST):
        fast_rhythm.interval, fast_rhythm.updated_tick = (
            beat.tick - fast_rhythm.typical_tick,
            beat.tick,
        )
    fast_rhythm.typical_tick = beat.tick if is_typical else -1000


@inlined
def skipped(
    fast_rhythm: Any, template: Any, ring: Any, last_tick: int, first: int, number: int
) -> int:
    """The number of a skipped beat from `first` up to wave `number`, or -1 if there is none."""
    tick = ring[number % RING_SIZE].tick
    miss = abs(tick - last_tick - 2 * fast_rhythm.interval)
    if (tick - fast_rhythm.updated_tick > _REMEMBERED) | (
        miss > _GAP_TOLERANCE * 2 * fast_rhythm.interval
    ):
        return -1
    best, steepest = -1, _LEAST_STEEPNESS * template.size * template.steepness
    for between in range(first, number):
        wave = ring[between % RING_SIZE]
        is_midway = -_EARLY < wave.tick - (last_tick + tick) / 2 < _LATE
        if is_midway & (wave.steepness > steepest):
            best, steepest = between, wave.steepness
    return best
