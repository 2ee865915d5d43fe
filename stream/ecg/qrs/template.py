"""The template of the patient's usual beat, and how far it is trusted.

It learns only from beats that match it, and nothing in it decays with time. So noise cannot raise
the detection threshold, and silence cannot lower it.
"""

from typing import Any

import numpy as np

from ...kernels import inlined
from .candidates import RING_SIZE, WIDTH
from .slopes import TICK_HZ

P_WAVE_SHARE = 0.19  # the largest size of a P wave, as a share of the QRS's

_MATCH_CORRELATION = 0.84
_LEARNING = 0.16
_COPY_CORRELATION = 0.95
_COPY_PROMINENCE = 4.8
_COPY_SHARPNESS = 0.92
_T_WAVE_AT_FIRST = 0.84

# Confidence rises with each prominent wave that matches the template, and falls with each other.
_NEUTRAL_PROMINENCE = 2.8
_MOST_PROMINENCE = 0.87
_STEP_PENALTY = 1.7
_NEUTRAL_CORRELATION = 0.88
_CORRELATION_CONFIDENCE = 2.0
_MOST_UNREPEATED = 0.53
_DISCARD_BELOW = 0.29
_TRUSTED = 2.8
_CONFIRMED = 4.0

# A dual-chamber pacemaker makes two sharp waves at a fixed delay, which can both outweigh the QRS.
_PAIRED_SHARPNESS, _PAIRED_PROMINENCE, _PAIRED_SHARE = 1.03, 1.7, 0.15
_LONGEST_AV_DELAY = 0.28 * TICK_HZ
_ENOUGH_PAIRS = 10  # each pair counts two, and each beat without one takes one off

TEMPLATE = np.dtype(
    [
        ("size", "f8"),  # 0 while there is no template
        ("sharpness", "f8"),
        ("steepness", "f8"),  # this and the two arrays are scaled to a size of 1
        ("curvature", "f4", (WIDTH,)),
        ("slopes", "f4", (WIDTH,)),
        ("t_wave", "f8"),  # the T wave's steepness, as a share of the beat's
        ("apex", "i8"),  # the index in `slopes` of the R-peak
        ("polarity", "f8"),
        ("beats", "i8"),  # how many beats it was learnt from
        ("seen_tick", "i8"),  # the tick of the last such beat
        ("captures", "i8"),  # counts signs that the template is a pacing spike
        ("seeks_pairs", "?"),  # whether the next two fields are used
        ("av_delay", "i8"),  # ticks from an atrial pacing spike to the ventricular one
        ("av_pairs", "i8"),  # counts signs that the template is the first of such a pair
        ("confidence", "f8"),
        ("confirmed_size", "f8"),  # the size of a certain QRS, or 0; kept across templates
    ],
    align=True,
)


@inlined
def matches_template(wave: Any) -> bool:
    return wave.correlation > _MATCH_CORRELATION


@inlined
def is_trusted(template: Any) -> bool:
    return template.confidence >= _TRUSTED


@inlined
def is_atrial_spike(template: Any) -> bool:
    """Whether the template has locked on to the first spike of a dual-chamber pacemaker."""
    return template.seeks_pairs & (template.av_pairs >= _ENOUGH_PAIRS)


@inlined
def is_scaled_copy(template: Any, wave: Any) -> bool:
    """Whether a wave is the usual beat at some gain, rather than a P wave or noise."""
    return (
        (wave.correlation > _COPY_CORRELATION)
        & (wave.size > _COPY_PROMINENCE * wave.noise)
        & (wave.sharpness > _COPY_SHARPNESS * template.sharpness)
    )


@inlined
def prominence_score(wave: Any) -> float:
    """The confidence that a wave earns by standing out. It is below 0 for most noise."""
    prominent = min(np.log(wave.size / (_NEUTRAL_PROMINENCE * wave.noise)), _MOST_PROMINENCE)
    return prominent - _STEP_PENALTY * wave.step


@inlined
def adopt(template: Any, wave: Any) -> None:
    """Replace the template with one wave."""
    template.size, template.sharpness = wave.size, wave.sharpness
    template.steepness, template.t_wave = wave.steepness / wave.size, _T_WAVE_AT_FIRST
    for index in range(WIDTH):
        template.curvature[index] = wave.curvature[index] / wave.size
        template.slopes[index] = wave.slopes[index] / wave.size
    template.beats, template.seen_tick = wave.repeats - 1, wave.tick
    template.polarity, template.captures, template.av_pairs = 0.0, 0, 0
    template.confidence = min(wave.confidence, _TRUSTED)
    if wave.size < P_WAVE_SHARE * template.confirmed_size:
        template.confirmed_size = wave.size


@inlined
def learn(template: Any, beat: Any) -> None:
    """Move the template towards a beat that matches it."""
    template.beats += 1
    template.seen_tick, template.captures = beat.tick, max(template.captures - 1, 0)
    weight = max(_LEARNING, 1 / (template.beats + 1))
    gain_fell = (beat.size < 0.5 * template.size) & is_scaled_copy(template, beat)
    growth = min(beat.size - template.size, template.size)
    template.size += (0.4 if gain_fell else weight) * growth
    template.sharpness += weight * (beat.sharpness - template.sharpness)
    template.steepness += weight * (beat.steepness / beat.size - template.steepness)
    kept, gain = np.float32(1 - weight), np.float32(weight / beat.size)
    for index in range(WIDTH):
        source = np.uint64(min(max(index + beat.shift, 0), WIDTH - 1))
        template.curvature[index] = kept * template.curvature[index] + gain * beat.curvature[source]
        template.slopes[index] = kept * template.slopes[index] + gain * beat.slopes[source]


@inlined
def learn_following(template: Any, ring: Any, end: int) -> None:
    """Learn what follows the usual beat, from the waves between its last match and number `end`."""
    steepest, delay = 0.0, 0
    for number in range(end - 1, max(end - RING_SIZE, -1), -1):
        wave = ring[number % RING_SIZE]
        if wave.tick <= template.seen_tick:
            break
        if wave.tick - template.seen_tick < 0.5 * TICK_HZ:
            steepest = max(steepest, wave.steepness)
        is_sharp = min(wave.sharpness, template.sharpness - 0.05) > _PAIRED_SHARPNESS
        is_clear = wave.size > max(_PAIRED_PROMINENCE * wave.noise, _PAIRED_SHARE * template.size)
        if is_sharp & is_clear & (wave.tick - template.seen_tick < _LONGEST_AV_DELAY):
            delay = wave.tick - template.seen_tick
    if (delay > 0) & (abs(delay - template.av_delay) <= 1):
        template.av_pairs = min(template.av_pairs + 2, 4 * _ENOUGH_PAIRS)
    else:
        template.av_pairs = max(template.av_pairs - 1, 0)
        template.av_delay = template.av_delay if template.av_pairs else delay
    if steepest > 0:
        share = min(steepest / (template.size * template.steepness), 2.0)
        template.t_wave += _LEARNING * (share - template.t_wave)


@inlined
def update_confidence(template: Any, beat: Any) -> None:
    """Score the template on a beat that it found, and discard it if it keeps finding noise."""
    earned = prominence_score(beat) + _CORRELATION_CONFIDENCE * (
        beat.correlation - _NEUTRAL_CORRELATION
    )
    if not matches_template(beat):
        earned = min(earned, 0.0)
    elif beat.repeats == 1:
        earned = min(earned, _MOST_UNREPEATED)
    if template.confidence < _CONFIRMED or template.confirmed_size == 0:
        template.confidence = min(max(template.confidence + earned, -_DISCARD_BELOW), _CONFIRMED)
    steady = (beat.repeats >= 6) | (template.beats >= 30)
    if (template.confidence == _CONFIRMED) & steady & (earned > 0) & (beat.correlation > 0.9):
        # It rises slowly, so that a spell of rhythmic artefact cannot make beats look like P waves.
        highest = 1.003 * template.confirmed_size if template.confirmed_size else np.inf
        template.confirmed_size = min(template.size, highest)
    if (
        template.confidence == -_DISCARD_BELOW
        and not 0 < template.confirmed_size < 2 * template.size
    ):
        template.size = 0
