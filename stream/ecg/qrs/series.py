"""Which of the undecided waves form the likeliest series of beats.

On a quiet baseline the rhythm counts for little, so early beats and new rates pass at once.
The noisier the signal, the more it counts.
"""

from typing import Any

import numpy as np

from ...kernels import inlined
from .evidence import PACING_DELAY, noisiness
from .slopes import TICK_HZ
from .waves import KEPT

REFRACTORY_S = 0.18

# In units of evidence. A name in NOISY is added at full `noisiness`.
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
_STEADY_ON_TIME = 0.7
_LEAST_SPREAD = 0.078
_LEARNING_RATE = 0.11

RHYTHM = np.dtype(
    [
        ("tick", "i8"),  # of the last beat
        ("edge", "f8"),  # its size times its sharpness
        ("interval_s", "f8"),
        ("spread", "f8"),  # of intervals, as a share of the usual one
    ],
    align=True,
)
UNKNOWN_RHYTHM = (-1000, 1.0, 0.8, 0.3)


@inlined
def follow(rhythm: Any, beat: Any) -> None:
    """Note a beat. One odd interval moves the usual one a little; a run of them moves it fast."""
    change = (beat.tick - rhythm.tick) / TICK_HZ / rhythm.interval_s - 1
    change = min(max(change, -1 / 3), 1 / 3)
    rhythm.interval_s *= 1 + _LEARNING_RATE * (1 + 4 * rhythm.spread) * change
    rhythm.interval_s = min(rhythm.interval_s, 2.5)
    rhythm.spread += _LEARNING_RATE * (abs(change) - rhythm.spread)
    rhythm.tick, rhythm.edge = beat.tick, beat.size * beat.sharpness


@inlined
def link(rhythm: Any, pattern: Any, waves: Any, first: int, number: int) -> None:
    """Find the best series of the waves from `first` on that ends with wave `number`."""
    wave = waves[number % KEPT]
    wave.total, wave.previous = -np.inf, -1
    if wave.evidence == -np.inf:
        return
    for before in range(first - 1, number):
        tick, edge, total = rhythm.tick, rhythm.edge, 0.0
        if before >= first:
            other = waves[before % KEPT]
            tick, edge, total = other.tick, other.size * other.sharpness, other.total
            total -= _SPIKE_COST * (other.spike & (wave.tick - tick < PACING_DELAY))
        interval_s = (wave.tick - tick) / TICK_HZ
        if (total > -np.inf) & (interval_s > REFRACTORY_S):
            total += wave.evidence + _timing(rhythm, wave, interval_s, noisiness(pattern, wave))
            total -= _T_WAVE_COST * _like_t_wave(pattern, wave, interval_s, edge)
            if total > wave.total:
                wave.total, wave.previous = total, before


@inlined
def _timing(rhythm: Any, wave: Any, interval_s: float, noisy: float) -> float:
    spread = _LEAST_SPREAD + rhythm.spread
    miss = (interval_s / rhythm.interval_s - 1) / spread
    on_time = np.sqrt(_LEAST_SPREAD / spread) / (1 + miss * miss)
    early = max(1 - interval_s / min(_EARLY_S, _EARLY_SHARE * rhythm.interval_s), 0.0)
    # A fast, steady train sets its own pace, or it would be followed at half its rate.
    if wave.steady & (interval_s < _EARLY_S) & (abs(interval_s * TICK_HZ - wave.interval) < 1):
        on_time, early = max(on_time, _STEADY_ON_TIME), 0.0
    # A wave like the usual beat, or like the one before it, may start a tachycardia.
    likeness = max(wave.likeness, 0.87 * (wave.repeats > 1))
    strange = min(1.5 * (1.1 - likeness), 1.0)
    return (
        (_ON_TIME + _ON_TIME_NOISY * noisy) * on_time
        - (_EARLY_COST + _EARLY_COST_NOISY * noisy) * early * strange
        - _BEAT_COST_NOISY * noisy
    )


@inlined
def _like_t_wave(pattern: Any, wave: Any, interval_s: float, beat_edge: float) -> float:
    """0 to 1: soon after a beat, blunter than it, and not much above this patient's T waves."""
    if interval_s >= _T_WAVE_S:
        return 0.0
    soon = min((_T_WAVE_S - interval_s) / _T_WAVE_FADE_S, 1.0)
    qrs_edge = min(beat_edge, pattern.size * pattern.sharpness)
    blunt = max(1 - wave.size * wave.sharpness / (_T_WAVE_EDGE * qrs_edge), 0.0)
    height = wave.steepness / (pattern.t_wave * pattern.size * pattern.steepness)
    return soon * blunt * min(max(_T_WAVE_LARGEST - height, 0.4), 1.0)


@inlined
def best_ending(waves: Any, first: int, end: int) -> tuple[int, float]:
    """The last wave of the best series and its total, or -1 and 0 if no beat at all is best."""
    best, total = -1, 0.0
    for number in range(first, end):
        if waves[number % KEPT].total > total:
            best, total = number, waves[number % KEPT].total
    return best, total


@inlined
def opening(waves: Any, first: int, last: int) -> int:
    """The earliest undecided wave of the series that ends with wave `last`."""
    while waves[last % KEPT].previous >= first:
        last = waves[last % KEPT].previous
    return last
