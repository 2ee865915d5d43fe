"""When to take up a new usual beat: a heart repeats itself, and noise does not."""

from typing import Any

from ...kernels import inlined
from .evidence import PACING_DELAY, is_spike
from .pattern import P_WAVE_SHARE, is_copy, is_familiar, is_trusted, standing
from .slopes import TICK_HZ
from .waves import KEPT, compare

LONGEST_INTERVAL = 2.7 * TICK_HZ

_SAME_SIZE = 1.3
_SAME_SHAPE = 0.83
_EVEN_SHAPE = 0.85
_SHAPE_CREDIT = 1.4
_REGULAR_CREDIT = 0.55
_CREDIT_TO_START = 0.45
_CREDIT_WHEN_SMALL = 2.0
_QRS_SHARPNESS = 0.62
_STALE_S = 2.6
_SMALL_SHARE = 0.18


@inlined
def count_repeats(waves: Any, number: int) -> None:
    """Link a wave to one of the last two of its size, unless a larger one lies between."""
    wave, tries, inherited = waves[number % KEPT], 0, 0.0
    wave.repeats, wave.steady, wave.interval, wave.since = 1, False, 0, wave.tick
    for before in range(number - 1, max(number - KEPT, -1), -1):
        other = waves[before % KEPT]
        interval = wave.tick - other.tick
        if (interval > LONGEST_INTERVAL) | (other.size > _SAME_SIZE * wave.size) | (tries == 2):
            break
        if other.size * _SAME_SIZE < wave.size:
            continue
        tries += 1
        likeness = compare(other.bends[:], wave.bends[:])[0]
        regular = abs(interval - other.interval) < 0.12 * interval
        credit = other.credit + _SHAPE_CREDIT * (likeness - _EVEN_SHAPE) + _REGULAR_CREDIT * regular
        if (credit > inherited) | (tries == 1):
            inherited, wave.interval = max(credit, 0.0), interval
        if likeness > _SAME_SHAPE:
            wave.repeats, wave.since = other.repeats + 1, other.tick - other.interval
            wave.steady = regular
            break
    wave.credit = min(inherited, 3.0) + standing(wave)


@inlined
def takes_over(pattern: Any, wave: Any, before: Any) -> bool:
    """Whether `wave`, which came next after `before`, should become the pattern."""
    soon = wave.tick - before.tick < 0.5 * TICK_HZ
    if soon & (before.size > 0.5 * wave.size) & (before.sharpness > 2 * wave.sharpness):
        return False  # a T wave, however tall
    if wave.spike & (wave.tick - pattern.seen_tick < 1.5 * TICK_HZ):
        return False
    if _is_captured(pattern, wave):
        pattern.captures += 2  # each beat takes one off again
        if pattern.captures > 5:
            return True
    if is_trusted(pattern) | (wave.size < P_WAVE_SHARE * pattern.proven_size):
        return _succeeds(pattern, wave)
    return _is_better_guess(pattern, wave)


@inlined
def _is_captured(pattern: Any, wave: Any) -> bool:
    """Whether this looks like the QRS, and the pattern like the pacing spike before it."""
    return (
        (wave.tick - pattern.seen_tick < PACING_DELAY)
        & is_spike(pattern, wave)
        & (wave.sharpness > _QRS_SHARPNESS)
        & (wave.steepness > 0.3 * pattern.steepness * pattern.size)
        & (wave.size > 4 * wave.noise)
    )


@inlined
def _succeeds(pattern: Any, wave: Any) -> bool:
    """Whether a train has taken the place of the usual beats. The smaller, the more is asked."""
    if (wave.repeats < 2) | (pattern.seen_tick >= wave.since):
        return False
    convincing = (wave.credit > _CREDIT_WHEN_SMALL) & (
        wave.tick - pattern.seen_tick > 1.5 * TICK_HZ
    )
    if wave.size < P_WAVE_SHARE * pattern.proven_size:
        return convincing & (wave.repeats >= 3) & _is_no_p_wave(pattern, wave)
    return wave.repeats >= 3 if wave.size > _SMALL_SHARE * pattern.size else convincing


@inlined
def _is_no_p_wave(pattern: Any, wave: Any) -> bool:
    crisp = (wave.sharpness > 0.85) & (wave.size > 30 * wave.noise)
    # What dwarfs a clear wave eighty times over was an artefact, not its QRS.
    dwarfed = (80 * wave.size < pattern.proven_size) & (wave.size > 15 * wave.noise)
    return is_copy(pattern, wave) | crisp | dwarfed


@inlined
def _is_better_guess(pattern: Any, wave: Any) -> bool:
    """While there is no trusted pattern, one good wave is enough."""
    known = is_familiar(wave) & (0.5 * pattern.size < wave.size < 2 * pattern.size)
    lone_and_blunt = (wave.repeats == 1) & (wave.sharpness < _QRS_SHARPNESS)
    if known | lone_and_blunt | (wave.credit < _CREDIT_TO_START):
        return False
    unseen = wave.tick - pattern.seen_tick
    outdone = (wave.credit > pattern.credit) & (0 < wave.interval < unseen)
    return outdone | (wave.size > _SAME_SIZE * pattern.size) | (unseen > _STALE_S * TICK_HZ)
