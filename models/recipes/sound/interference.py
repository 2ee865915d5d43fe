"""Synthetic sounds that a stethoscope may hear besides a heart. Only training uses them.

Each function draws a new sound at `RATE_HZ`, so only what lies below 500 Hz is modelled.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....stream.events import Samples
from ....stream.sound.spectrogram import RATE_HZ

Wave = NDArray[np.float64]
Synthesiser = Callable[[Generator], Wave]

LENGTH = 6000
_TIMES_S = np.arange(LENGTH) / RATE_HZ
_DURATION_S = LENGTH / RATE_HZ
_HIGHEST_HZ = 480
_SCALE_SEMITONES = np.array([0, 2, 4, 5, 7, 9, 11, 12, 14, 16])


def synthesise(kind: Synthesiser, random: Generator) -> Samples:
    """Return `LENGTH` samples of unit deviation, half of the time with a room's reverberation."""
    sound = kind(random)
    if random.random() < 0.5:
        echoes = random.normal(size=LENGTH) * np.exp(-_TIMES_S / _log_uniform(random, 0.01, 0.15))
        echoes[0] = random.uniform(1, 15)
        sound = np.fft.irfft(np.fft.rfft(sound) * np.fft.rfft(echoes))
    sound = sound + 1e-6 * random.normal(size=LENGTH)
    return (sound / sound.std()).astype(np.float32)


def voice(random: Generator) -> Wave:
    """Syllables of a gliding pitch: running speech, or words at a steady pace as in counting."""
    pitch_hz = _log_uniform(random, 75, 330) * np.exp(random.uniform(0.03, 0.2) * _drift(random, 5))
    pitch_hz *= 1 + random.uniform(0, 0.03) * _drift(random, 100)
    formant_hz = 450 * np.exp(0.35 * _drift(random, 6))
    phase = 2 * np.pi * np.cumsum(pitch_hz) / RATE_HZ
    sound, fall = np.zeros(LENGTH), random.uniform(0, 2)
    for harmonic in range(1, 6):
        hz = harmonic * pitch_hz
        resonance = 1 / np.hypot(1 - (hz / formant_hz) ** 2, 0.25)
        sound += (hz < _HIGHEST_HZ) * resonance * np.sin(harmonic * phase) / harmonic**fall
    sound += _log_uniform(random, 0.01, 0.5) * random.normal(size=LENGTH)
    onsets_s = _regular(random, 0.35, 1.6) if random.random() < 0.5 else _irregular(random, 0.3)
    envelope, plosives = np.zeros(LENGTH), np.zeros(LENGTH)
    for onset_s in onsets_s:
        syllable = np.hanning(random.integers(80, 420)) ** random.uniform(0.2, 1)
        _add(envelope, onset_s, syllable * random.uniform(0.4, 1))
        _add(plosives, onset_s, np.hanning(40) * (random.random() < 0.3))
    return sound * envelope + plosives * random.uniform(0, 1) * noise(random)


def music(random: Generator) -> Wave:
    """One to four plucked or held parts in one key and tempo, sometimes with drums."""
    beat_s, key_hz = _log_uniform(random, 0.3, 1.2), _log_uniform(random, 40, 80)
    sound = np.zeros(LENGTH)
    for _ in range(random.integers(1, 5)):
        step_s, root_hz = beat_s * random.choice([0.5, 1, 1, 2]), key_hz * 2 ** random.integers(3)
        times_s = _TIMES_S[: round(step_s * random.uniform(0.4, 1.5) * RATE_HZ)]
        envelope = np.exp(-times_s / _log_uniform(random, 0.07, 2))
        envelope *= np.clip(times_s / _log_uniform(random, 0.003, 0.1), 0, 1)
        envelope *= np.clip((times_s[-1] - times_s) / 0.02, 0, 1) * random.uniform(0.3, 1)
        timbre, rests = random.random(5) / np.arange(1, 6), random.uniform(0, 0.3)
        for onset_s in np.arange(random.choice([0, step_s / 2]), _DURATION_S, step_s):
            hz = root_hz * 2 ** (random.choice(_SCALE_SEMITONES) / 12) * np.arange(1, 6)
            note = (timbre * (hz < _HIGHEST_HZ)) @ np.sin(2 * np.pi * np.outer(hz, times_s))
            _add(sound, onset_s, note * envelope * (random.random() > rests))
    for _ in range(random.choice([0, 0, 1, 2, 3])):
        drum, step_s = _impact(random) * random.uniform(0.2, 2), beat_s / random.choice([0.5, 1, 2])
        for onset_s in np.arange(random.choice([0, beat_s / 2]), _DURATION_S, step_s):
            _add(sound, onset_s, drum)
    return sound


def knocks(random: Generator) -> Wave:
    """Impacts: even like a clock or footsteps, in bursts as on a door, or at random."""
    pattern = random.integers(4)
    if pattern < 2:
        onsets_s = _regular(random, 0.12, 1.5)
    elif pattern == 2:
        burst_s = np.arange(random.integers(3, 7)) * random.uniform(0.1, 0.3)
        onsets_s = np.add.outer(_regular(random, 1.3, 3), burst_s).ravel()
    else:
        onsets_s = _irregular(random, _log_uniform(random, 0.05, 1))
    impacts = [_impact(random) for _ in range(random.choice([1, 1, 2, 5]))]
    sound, unevenness = np.zeros(LENGTH), random.uniform(0, 0.6)
    rebound, rebound_s = random.choice([0, random.random()]), random.uniform(0.03, 0.13)
    for index, onset_s in enumerate(onsets_s):
        impact = impacts[index % len(impacts)] * random.lognormal(0, unevenness)
        _add(sound, onset_s, impact)
        _add(sound, onset_s + rebound_s, rebound * impact)
    return sound


def machinery(random: Generator) -> Wave:
    """A motor's harmonics and roar, which throb at any rate."""
    throb = (1 + np.sin(2 * np.pi * _log_uniform(random, 0.5, 30) * _TIMES_S)) / 2
    envelope = _log_uniform(random, 0.02, 2) + throb ** _log_uniform(random, 1, 10)
    motor = _harmonics(random, _log_uniform(random, 12, 200), random.uniform(0, 0.03))
    return envelope * noise(random) + random.uniform(0, 2) * motor * envelope ** random.integers(2)


def rubbing(random: Generator) -> Wave:
    """Strokes of noise, of any length and strength or in a steady rhythm."""
    if random.random() < 0.5:
        return noise(random) * np.exp(
            random.uniform(0.5, 2) * _drift(random, random.uniform(2, 20))
        )
    envelope, onsets_s = np.zeros(LENGTH), _regular(random, 0.25, 1.5)
    stroke = np.hanning(round(random.uniform(0.5, 1.1) * (onsets_s[1] - onsets_s[0]) * RATE_HZ))
    for onset_s in onsets_s:
        _add(envelope, onset_s, stroke * random.uniform(0.6, 1))
    return noise(random) * (envelope + _log_uniform(random, 0.01, 0.3))


def breathing(random: Generator) -> Wave:
    """Slow swells of noise, sometimes with the flutter of a snore."""
    swell = np.sin(2 * np.pi * (_TIMES_S / random.uniform(1, 5) + random.random()))
    envelope = np.maximum(swell, -random.random() * swell) ** random.uniform(1, 3)
    snore = _harmonics(random, random.uniform(20, 110), 0.1) * random.choice([0, 2])
    return envelope * (noise(random) + snore * (swell > 0))


def hum(random: Generator) -> Wave:
    return _harmonics(random, random.choice([50, 60]), 0)


def noise(random: Generator) -> Wave:
    """Steady noise of unit deviation, with a random smooth spectrum."""
    octaves = np.log2(np.maximum(np.fft.rfftfreq(LENGTH, 1 / RATE_HZ), 15) / 15)
    level = np.interp(octaves, np.arange(6), np.cumsum(random.normal(-0.3, 0.7, 6)))
    sound = np.fft.irfft(np.fft.rfft(random.normal(size=LENGTH)) * np.exp(level))
    return sound / sound.std()


def _impact(random: Generator) -> Wave:
    """A struck object: a few damped resonances, which may fall in pitch, and a burst of noise."""
    times_s = _TIMES_S[:500]
    decay_s, count = _log_uniform(random, 0.004, 0.12), random.integers(1, 6)
    hz = np.exp(random.uniform(np.log(45), np.log(_HIGHEST_HZ), count))
    bent_s = times_s + random.choice([0, 0, 0.02]) * (1 - np.exp(-times_s / 0.02))
    ringing = random.random(count) @ np.sin(2 * np.pi * np.outer(hz, bent_s))
    sound = ringing + _log_uniform(random, 0.03, 5) * random.normal(size=len(times_s))
    sound *= np.exp(-times_s / decay_s)
    return sound / np.abs(sound).max()


def _harmonics(random: Generator, fundamental_hz: float, wander: float) -> Wave:
    phase = 2 * np.pi * np.cumsum(fundamental_hz * (1 + wander * _drift(random, 3))) / RATE_HZ
    orders = np.arange(1, min(10, _HIGHEST_HZ // fundamental_hz) + 1)
    sound = random.random(len(orders)) ** 2 @ np.sin(np.outer(orders, phase))
    return sound / sound.std()


def _regular(random: Generator, shortest_s: float, longest_s: float) -> Wave:
    period_s = _log_uniform(random, shortest_s, longest_s)
    onsets_s = np.arange(random.uniform(0, period_s), _DURATION_S, period_s)
    return np.abs(onsets_s + random.normal(0, random.uniform(0, 0.05) * period_s, len(onsets_s)))


def _irregular(random: Generator, mean_gap_s: float) -> Wave:
    return np.cumsum(random.gamma(2, mean_gap_s / 2, round(1.5 * _DURATION_S / mean_gap_s)))


def _drift(random: Generator, turns_per_s: float) -> Wave:
    knots = random.normal(size=round(turns_per_s * _DURATION_S) + 2)
    return np.interp(_TIMES_S, np.linspace(0, _DURATION_S, len(knots)), knots)


def _add(sound: Wave, onset_s: float, part: Wave) -> None:
    place = sound[round(onset_s * RATE_HZ) :][: len(part)]
    place += part[: len(place)]


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return low * (high / low) ** random.random()
