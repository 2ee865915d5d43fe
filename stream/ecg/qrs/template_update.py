"""When to replace the template. A heart repeats its waves, and noise does not."""

from typing import Any

from ...kernels import inlined
from .candidates import RING_SIZE, compare
from .evidence import PACING_DELAY, is_spike
from .slopes import TICK_HZ
from .template import P_WAVE_SHARE, is_scaled_copy, is_trusted, matches_template, prominence_score

LONGEST_INTERVAL = 2.7 * TICK_HZ

_SAME_SIZE = 1.3
_SAME_SHAPE = 0.83
_NEUTRAL_SHAPE = 0.85
_SHAPE_CONFIDENCE = 1.4
_REGULAR_CONFIDENCE = 0.55
_CONFIDENCE_TO_START = 0.45
_CONFIDENCE_WHEN_SMALL = 2.0
_QRS_SHARPNESS = 0.62
_STALE_S = 2.6
_SMALL_SHARE = 0.18


@inlined
def count_repeats(ring: Any, number: int) -> None:
    """Link a wave to one of the last two waves of its size, unless a larger one lies between."""
    wave, tries, inherited = ring[number % RING_SIZE], 0, 0.0
    wave.repeats, wave.steady, wave.interval, wave.since = 1, False, 0, wave.tick
    for before in range(number - 1, max(number - RING_SIZE, -1), -1):
        other = ring[before % RING_SIZE]
        interval = wave.tick - other.tick
        if (interval > LONGEST_INTERVAL) | (other.size > _SAME_SIZE * wave.size) | (tries == 2):
            break
        if other.size * _SAME_SIZE < wave.size:
            continue
        tries += 1
        correlation = compare(other.curvature[:], wave.curvature[:])[0]
        regular = abs(interval - other.interval) < 0.12 * interval
        confidence = (
            other.confidence
            + _SHAPE_CONFIDENCE * (correlation - _NEUTRAL_SHAPE)
            + _REGULAR_CONFIDENCE * regular
        )
        if (confidence > inherited) | (tries == 1):
            inherited, wave.interval = max(confidence, 0.0), interval
        if correlation > _SAME_SHAPE:
            wave.repeats, wave.since = other.repeats + 1, other.tick - other.interval
            wave.steady = regular
            break
    wave.confidence = min(inherited, 3.0) + prominence_score(wave)


@inlined
def should_replace(template: Any, wave: Any, before: Any) -> bool:
    """Whether `wave`, which follows `before`, should become the template."""
    soon = wave.tick - before.tick < 0.5 * TICK_HZ
    if soon & (before.size > 0.5 * wave.size) & (before.sharpness > 2 * wave.sharpness):
        return False  # It is a T wave, however tall.
    if wave.spike & (wave.tick - template.seen_tick < 1.5 * TICK_HZ):
        return False
    if _is_captured(template, wave):
        template.captures += 2  # Each matched beat subtracts one.
        if template.captures > 5:
            return True
    if is_trusted(template) | (wave.size < P_WAVE_SHARE * template.confirmed_size):
        return _is_new_qrs(template, wave)
    return _is_better_guess(template, wave)


@inlined
def _is_captured(template: Any, wave: Any) -> bool:
    """Whether the wave looks like a QRS, and the template like the pacing spike before it."""
    return (
        (wave.tick - template.seen_tick < PACING_DELAY)
        & is_spike(template, wave)
        & (wave.sharpness > _QRS_SHARPNESS)
        & (wave.steepness > 0.3 * template.steepness * template.size)
        & (wave.size > 4 * wave.noise)
    )


@inlined
def _is_new_qrs(template: Any, wave: Any) -> bool:
    """Whether a recurring wave has replaced the usual beat. Small ones need more evidence."""
    if (wave.repeats < 2) | (template.seen_tick >= wave.since):
        return False
    convincing = (wave.confidence > _CONFIDENCE_WHEN_SMALL) & (
        wave.tick - template.seen_tick > 1.5 * TICK_HZ
    )
    if wave.size < P_WAVE_SHARE * template.confirmed_size:
        return convincing & (wave.repeats >= 3) & _is_no_p_wave(template, wave)
    return wave.repeats >= 3 if wave.size > _SMALL_SHARE * template.size else convincing


@inlined
def _is_no_p_wave(template: Any, wave: Any) -> bool:
    crisp = (wave.sharpness > 0.85) & (wave.size > 30 * wave.noise)
    # A "QRS" eighty times the size of a clear wave must have been an artefact.
    dwarfed = (80 * wave.size < template.confirmed_size) & (wave.size > 15 * wave.noise)
    return is_scaled_copy(template, wave) | crisp | dwarfed


@inlined
def _is_better_guess(template: Any, wave: Any) -> bool:
    """Whether to replace a template that is not yet trusted, for which one good wave is enough."""
    known = matches_template(wave) & (0.5 * template.size < wave.size < 2 * template.size)
    lone_and_blunt = (wave.repeats == 1) & (wave.sharpness < _QRS_SHARPNESS)
    if known | lone_and_blunt | (wave.confidence < _CONFIDENCE_TO_START):
        return False
    unseen = wave.tick - template.seen_tick
    outdone = (wave.confidence > template.confidence) & (0 < wave.interval < unseen)
    return outdone | (wave.size > _SAME_SIZE * template.size) | (unseen > _STALE_S * TICK_HZ)
