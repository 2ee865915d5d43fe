"""Beats that a fast, even heart leaves no doubt about, whatever their shape.

At such rates a wide beat comes as soon as a T wave would, and the heart's own waves pass for
noise. But a steep wave that halves a gap of exactly two beats is one of them.
"""

from typing import Any

import numpy as np

from ...kernels import inlined
from .slopes import TICK_HZ
from .waves import KEPT

_SLOWEST = 0.47 * TICK_HZ
_REMEMBERED = 4.0 * TICK_HZ
_PLAIN_LIKENESS = 0.9
_PLAIN_SIZE = 1.4
_GAP_TOLERANCE = 0.06
_EARLY, _LATE = 0.05 * TICK_HZ, 0.09 * TICK_HZ  # a wide beat bends most well after its start
_LEAST_STEEPNESS = 0.4

PACE = np.dtype(
    [
        ("interval", "i8"),  # ticks between the last two plain beats that came close together
        ("kept_tick", "i8"),  # when it was set
        ("plain_tick", "i8"),  # of the last beat, if it was plain
    ],
    align=True,
)
UNKNOWN_PACE = (0, -1000, -1000)


@inlined
def follow(pace: Any, pattern: Any, beat: Any) -> None:
    """Only beats that are plainly the usual one set the pace, so that noise cannot."""
    share = beat.size / pattern.size
    is_plain = (beat.likeness > _PLAIN_LIKENESS) & (1 / _PLAIN_SIZE < share < _PLAIN_SIZE)
    is_plain &= beat.tick != pattern.seen_tick  # a wave is no witness for itself
    if is_plain & (beat.tick - pace.plain_tick < _SLOWEST):
        pace.interval, pace.kept_tick = beat.tick - pace.plain_tick, beat.tick
    pace.plain_tick = beat.tick if is_plain else -1000


@inlined
def skipped(pace: Any, pattern: Any, waves: Any, last_tick: int, first: int, number: int) -> int:
    """The wave from `first` on that is a beat between the last and wave `number`, or -1."""
    tick = waves[number % KEPT].tick
    miss = abs(tick - last_tick - 2 * pace.interval)
    if (tick - pace.kept_tick > _REMEMBERED) | (miss > _GAP_TOLERANCE * 2 * pace.interval):
        return -1
    best, steepest = -1, _LEAST_STEEPNESS * pattern.size * pattern.steepness
    for between in range(first, number):
        wave = waves[between % KEPT]
        is_midway = -_EARLY < wave.tick - (last_tick + tick) / 2 < _LATE
        if is_midway & (wave.steepness > steepest):
            best, steepest = between, wave.steepness
    return best
