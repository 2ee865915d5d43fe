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

_FASTEST_ALTERNATING, _AFTER_T_WAVE = 0.29 * TICK_HZ, 0.35 * TICK_HZ
# The least steepness as a share of the template's, the least sharpness, and the most seconds from
# the middle of the gap. More is asked where a T wave could lie, and less once beats alternate.
_WIDE_BEAT = (0.42, 0.32, 0.035)
_EARLY_WIDE_BEAT = (0.55, 0.44, 0.035)
_EXPECTED_WIDE_BEAT = (0.36, 0.28, 0.07)
_ENOUGH_ALTERNATIONS = 2
_SHARPEST_WIDE_BEAT = 0.75
_STEEPER = 1.4  # than any other wave in the gap
_ALTERNATION_REMEMBERED = 3.0 * TICK_HZ

FAST_RHYTHM = np.dtype(
    [
        ("interval", "i8"),  # ticks between the last two typical beats in quick succession
        ("updated_tick", "i8"),  # when `interval` was set
        ("typical_tick", "i8"),  # the tick of the last beat, if that was typical
        ("alternated_tick", "i8"),  # when a wide beat was last seen midway between two others
        ("alternating_interval", "f8"),  # the ticks from that beat to each of them
        ("alternations", "i8"),  # how often in a row that has happened
    ],
    align=True,
)
UNKNOWN_FAST_RHYTHM = (0, -1000, -1000, -1000, 0.0, 0)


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
        return _alternating(fast_rhythm, template, ring, last_tick, first, number)
    best, steepest = -1, _LEAST_STEEPNESS * template.size * template.steepness
    for between in range(first, number):
        wave = ring[between % RING_SIZE]
        is_midway = -_EARLY < wave.tick - (last_tick + tick) / 2 < _LATE
        if is_midway & (wave.steepness > steepest):
            best, steepest = between, wave.steepness
    return best


@inlined
def _alternating(
    fast_rhythm: Any, template: Any, ring: Any, last_tick: int, first: int, number: int
) -> int:
    """Like `skipped`, when every second beat is wide, so that no interval is known.

    The wide beat must lie midway between two typical ones, and be the only large wave there. It
    counts only when this has just happened twice, at the same interval.
    """
    beat = ring[number % RING_SIZE]
    half = (beat.tick - last_tick) / 2
    is_typical = (fast_rhythm.typical_tick == last_tick) & (beat.correlation > _TYPICAL_CORRELATION)
    is_recent = beat.tick - fast_rhythm.alternated_tick < _ALTERNATION_REMEMBERED
    is_expected = is_recent & (abs(half - fast_rhythm.alternating_interval) < _GAP_TOLERANCE * half)
    if not (
        (is_typical | is_expected) & (_FASTEST_ALTERNATING < half < _SLOWEST) & (first < number)
    ):
        return -1
    best, steepest, second = first, 0.0, 0.0
    for between in range(first, number):
        steepness = ring[between % RING_SIZE].steepness
        best = between if steepness > steepest else best
        steepest, second = max(steepest, steepness), max(second, min(steepest, steepness))
    wave = ring[best % RING_SIZE]
    is_established = is_expected & (fast_rhythm.alternations >= _ENOUGH_ALTERNATIONS)
    least_steepness, least_sharpness, off_centre = _EXPECTED_WIDE_BEAT
    if not is_established:
        is_late = (half > _AFTER_T_WAVE) | is_expected
        least_steepness, least_sharpness, off_centre = _WIDE_BEAT if is_late else _EARLY_WIDE_BEAT
    is_beat = (
        (abs(wave.tick - last_tick - half) < off_centre * TICK_HZ)
        & (steepest > least_steepness * template.size * template.steepness)
        & (steepest > _STEEPER * second)
        & (least_sharpness < wave.sharpness < _SHARPEST_WIDE_BEAT)
    )
    if is_beat:
        fast_rhythm.alternations = fast_rhythm.alternations + 1 if is_expected else 1
        fast_rhythm.alternated_tick, fast_rhythm.alternating_interval = beat.tick, half
    return best if is_beat & is_established else -1
