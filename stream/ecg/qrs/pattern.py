"""The patient's usual beat, and how far it is trusted.

Only familiar beats teach it, and time alone changes nothing. So noise cannot raise the
threshold, and silence cannot lower it.
"""

from typing import Any

import numpy as np

from ...kernels import inlined
from .slopes import TICK_HZ
from .waves import KEPT, WIDTH

P_WAVE_SHARE = 0.19  # of the QRS's size, at most

_FAMILIAR = 0.84
_LEARNING = 0.16
_COPY_LIKENESS = 0.95
_COPY_PROMINENCE = 4.8
_COPY_SHARPNESS = 0.92
_T_WAVE_AT_FIRST = 0.84

# Credit: a wave earns it by standing out and by its likeness, and noise slowly spends it.
_EVEN_PROMINENCE = 2.8
_MOST_STANDING = 0.87
_STEP_DEBIT = 1.7
_EVEN_LIKENESS = 0.88
_LIKENESS_CREDIT = 2.0
_MOST_UNREPEATED = 0.53
_LAPSE = 0.29
_TRUSTED = 2.8
_PROVEN = 4.0

PATTERN = np.dtype(
    [
        ("size", "f8"),  # 0 while there is no pattern
        ("sharpness", "f8"),
        ("steepness", "f8"),  # this and the shapes are for a size of 1
        ("bends", "f4", (WIDTH,)),
        ("slopes", "f4", (WIDTH,)),
        ("t_wave", "f8"),  # its steepness, as a share of the beat's
        ("apex", "i8"),
        ("polarity", "f8"),
        ("beats", "i8"),  # that it was learnt from
        ("seen_tick", "i8"),  # of the last of them
        ("captures", "i8"),  # signs that it is a pacing spike
        ("credit", "f8"),
        ("proven_size", "f8"),  # of a QRS beyond doubt, or 0; it outlives the pattern
    ],
    align=True,
)


@inlined
def is_familiar(wave: Any) -> bool:
    return wave.likeness > _FAMILIAR


@inlined
def is_trusted(pattern: Any) -> bool:
    return pattern.credit >= _TRUSTED


@inlined
def is_copy(pattern: Any, wave: Any) -> bool:
    """Whether it is the usual beat at any gain, and neither a P wave nor noise."""
    return (
        (wave.likeness > _COPY_LIKENESS)
        & (wave.size > _COPY_PROMINENCE * wave.noise)
        & (wave.sharpness > _COPY_SHARPNESS * pattern.sharpness)
    )


@inlined
def standing(wave: Any) -> float:
    """The credit that a wave earns by itself: below 0 for most waves of plain noise."""
    prominent = min(np.log(wave.size / (_EVEN_PROMINENCE * wave.noise)), _MOST_STANDING)
    return prominent - _STEP_DEBIT * wave.step


@inlined
def adopt(pattern: Any, wave: Any) -> None:
    """Start again from one wave."""
    pattern.size, pattern.sharpness = wave.size, wave.sharpness
    pattern.steepness, pattern.t_wave = wave.steepness / wave.size, _T_WAVE_AT_FIRST
    for index in range(WIDTH):
        pattern.bends[index] = wave.bends[index] / wave.size
        pattern.slopes[index] = wave.slopes[index] / wave.size
    pattern.beats, pattern.seen_tick = wave.repeats - 1, wave.tick
    pattern.polarity, pattern.captures = 0.0, 0
    pattern.credit = min(wave.credit, _TRUSTED)
    if wave.size < P_WAVE_SHARE * pattern.proven_size:
        pattern.proven_size = wave.size


@inlined
def learn(pattern: Any, beat: Any) -> None:
    """Move towards a familiar beat."""
    pattern.beats += 1
    pattern.seen_tick, pattern.captures = beat.tick, max(pattern.captures - 1, 0)
    weight = max(_LEARNING, 1 / (pattern.beats + 1))
    gain_fell = (beat.size < 0.5 * pattern.size) & is_copy(pattern, beat)
    growth = min(beat.size - pattern.size, pattern.size)
    pattern.size += (0.4 if gain_fell else weight) * growth
    pattern.sharpness += weight * (beat.sharpness - pattern.sharpness)
    pattern.steepness += weight * (beat.steepness / beat.size - pattern.steepness)
    kept, gain = np.float32(1 - weight), np.float32(weight / beat.size)
    for index in range(WIDTH):
        source = np.uint64(min(max(index + beat.shift, 0), WIDTH - 1))
        pattern.bends[index] = kept * pattern.bends[index] + gain * beat.bends[source]
        pattern.slopes[index] = kept * pattern.slopes[index] + gain * beat.slopes[source]


@inlined
def learn_t_wave(pattern: Any, waves: Any, end: int) -> None:
    """Learn from the waves before number `end` that followed the last familiar beat."""
    steepest = 0.0
    for number in range(end - 1, max(end - KEPT, -1), -1):
        wave = waves[number % KEPT]
        if wave.tick <= pattern.seen_tick:
            break
        if wave.tick - pattern.seen_tick < 0.5 * TICK_HZ:
            steepest = max(steepest, wave.steepness)
    if steepest > 0:
        share = min(steepest / (pattern.size * pattern.steepness), 2.0)
        pattern.t_wave += _LEARNING * (share - pattern.t_wave)


@inlined
def audit(pattern: Any, beat: Any) -> None:
    """Credit the pattern for a beat that it found, and drop it if it keeps finding noise."""
    earned = standing(beat) + _LIKENESS_CREDIT * (beat.likeness - _EVEN_LIKENESS)
    if not is_familiar(beat):
        earned = min(earned, 0.0)
    elif beat.repeats == 1:
        earned = min(earned, _MOST_UNREPEATED)
    if pattern.credit < _PROVEN or pattern.proven_size == 0:
        pattern.credit = min(max(pattern.credit + earned, -_LAPSE), _PROVEN)
    steady = (beat.repeats >= 6) | (pattern.beats >= 30)
    if (pattern.credit == _PROVEN) & steady & (earned > 0) & (beat.likeness > 0.9):
        # It rises slowly, so that a spell of rhythmic artefact cannot make beats look like P waves.
        highest = 1.003 * pattern.proven_size if pattern.proven_size else np.inf
        pattern.proven_size = min(pattern.size, highest)
    if pattern.credit == -_LAPSE and not 0 < pattern.proven_size < 2 * pattern.size:
        pattern.size = 0
