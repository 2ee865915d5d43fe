"""Which of the undecided waves form the likeliest series of beats.

On a quiet baseline the rhythm counts for little, so early beats and new rates pass at once.
The noisier the signal, the more it counts.
"""

from typing import Any

import numpy as np

from ...kernels import inlined
from .candidates import RING_SIZE
from .evidence import PACING_DELAY, noisiness
from .slopes import TICK_HZ

REFRACTORY_S = 0.18

# These are in units of evidence. Terms that end in NOISY scale with `noisiness`.
_ON_TIME = 0.46
_ON_TIME_NOISY = 0.96
_BEAT_COST_NOISY = 0.4
_EARLY_COST = 1.1
_EARLY_COST_NOISY = 1.3
_T_WAVE_COST = 2.3
_SPIKE_COST = 1.0

_EARLY_S = 0.49
_EARLY_SHARE = 0.7
_T_WAVE_S = 0.46
_T_WAVE_FADE_S = 0.14
_T_WAVE_EDGE = 0.69
_T_WAVE_LARGEST = 2.7
# A premature wide beat on a quiet baseline. Noise and steepness are shares of the template's.
_WIDE_BEAT_FROM_S = 0.33
_WIDE_BEAT_PROMINENCE, _WIDE_BEAT_MOST_NOISE = 4.5, 0.12
_WIDE_BEAT_STEEPNESS, _WIDE_BEAT_SHARPNESS = 0.35, (0.32, 0.7)
_STEADY_ON_TIME = 0.7
_LEAST_SPREAD = 0.078
_LEARNING_RATE = 0.11

RHYTHM = np.dtype(
    [
        ("tick", "i8"),  # the tick of the last beat
        ("edge", "f8"),  # that beat's size times its sharpness
        ("interval_s", "f8"),
        ("spread", "f8"),  # the variation of intervals, as a share of the usual one
    ],
    align=True,
)
UNKNOWN_RHYTHM = (-1000, 1.0, 0.8, 0.3)


@inlined
def follow(rhythm: Any, beat: Any) -> None:
    """Update the rhythm. One odd interval moves the estimate a little, and a run moves it fast."""
    change = (beat.tick - rhythm.tick) / TICK_HZ / rhythm.interval_s - 1
    change = min(max(change, -1 / 3), 1 / 3)
    rhythm.interval_s *= 1 + _LEARNING_RATE * (1 + 4 * rhythm.spread) * change
    rhythm.interval_s = min(rhythm.interval_s, 2.5)
    rhythm.spread += _LEARNING_RATE * (abs(change) - rhythm.spread)
    rhythm.tick, rhythm.edge = beat.tick, beat.size * beat.sharpness


@inlined
def link(rhythm: Any, template: Any, ring: Any, first: int, number: int) -> None:
    """Find the best series of the waves from `first` on that ends with wave `number`."""
    wave = ring[number % RING_SIZE]
    wave.total, wave.previous = -np.inf, -1
    if wave.evidence == -np.inf:
        return
    for before in range(first - 1, number):
        tick, edge, total = rhythm.tick, rhythm.edge, 0.0
        if before >= first:
            other = ring[before % RING_SIZE]
            tick, edge, total = other.tick, other.size * other.sharpness, other.total
            total -= _SPIKE_COST * (other.spike & (wave.tick - tick < PACING_DELAY))
        interval_s = (wave.tick - tick) / TICK_HZ
        if (total > -np.inf) & (interval_s > REFRACTORY_S):
            total += wave.evidence + _timing(rhythm, wave, interval_s, noisiness(template, wave))
            total -= _T_WAVE_COST * _like_t_wave(template, wave, interval_s, edge)
            if total > wave.total:
                wave.total, wave.previous = total, before


@inlined
def _timing(rhythm: Any, wave: Any, interval_s: float, noisy: float) -> float:
    spread = _LEAST_SPREAD + rhythm.spread
    miss = (interval_s / rhythm.interval_s - 1) / spread
    on_time = np.sqrt(_LEAST_SPREAD / spread) / (1 + miss * miss)
    early = max(1 - interval_s / min(_EARLY_S, _EARLY_SHARE * rhythm.interval_s), 0.0)
    # Treat a fast, steady train as on time, or it would be followed at half its rate.
    if wave.steady & (interval_s < _EARLY_S) & (abs(interval_s * TICK_HZ - wave.interval) < 1):
        on_time, early = max(on_time, _STEADY_ON_TIME), 0.0
    # A wave like the usual beat, or like the one before it, may start a tachycardia.
    correlation = max(wave.correlation, 0.87 * (wave.repeats > 1))
    strange = min(1.5 * (1.1 - correlation), 1.0)
    return (
        (_ON_TIME + _ON_TIME_NOISY * noisy) * on_time
        - (_EARLY_COST + _EARLY_COST_NOISY * noisy) * early * strange
        - _BEAT_COST_NOISY * noisy
    )


@inlined
def _is_early_wide_beat(template: Any, wave: Any, interval_s: float) -> bool:
    """Whether a clear wave is too steep for a T wave that comes so late."""
    return (
        (interval_s > _WIDE_BEAT_FROM_S)
        & (wave.size > _WIDE_BEAT_PROMINENCE * wave.noise)
        & (wave.noise < _WIDE_BEAT_MOST_NOISE * template.size)
        & (_WIDE_BEAT_SHARPNESS[0] < wave.sharpness < _WIDE_BEAT_SHARPNESS[1])
        & (wave.steepness > _WIDE_BEAT_STEEPNESS * template.size * template.steepness)
    )


@inlined
def _like_t_wave(template: Any, wave: Any, interval_s: float, beat_edge: float) -> float:
    """From 0 to 1: how soon and how blunt a wave is, and how near to the usual T wave's height."""
    if interval_s >= _T_WAVE_S or _is_early_wide_beat(template, wave, interval_s):
        return 0.0
    soon = min((_T_WAVE_S - interval_s) / _T_WAVE_FADE_S, 1.0)
    qrs_edge = min(beat_edge, template.size * template.sharpness)
    blunt = max(1 - wave.size * wave.sharpness / (_T_WAVE_EDGE * qrs_edge), 0.0)
    height = wave.steepness / (template.t_wave * template.size * template.steepness)
    return soon * blunt * min(max(_T_WAVE_LARGEST - height, 0.4), 1.0)


@inlined
def best_ending(ring: Any, first: int, end: int) -> tuple[int, float]:
    """The last wave of the best series and its total, or -1 and 0 if no beat at all is best."""
    best, total = -1, 0.0
    for number in range(first, end):
        if ring[number % RING_SIZE].total > total:
            best, total = number, ring[number % RING_SIZE].total
    return best, total


@inlined
def opening(ring: Any, first: int, last: int) -> int:
    """The earliest undecided wave of the series that ends with wave `last`."""
    while ring[last % RING_SIZE].previous >= first:
        last = ring[last % RING_SIZE].previous
    return last
