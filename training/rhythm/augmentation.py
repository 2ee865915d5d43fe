"""Data augmentation: altered copies of real ECG, and synthetic artefacts.

Wherever the rate matters, it is the conditioned rate of 125 Hz.
"""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter, sawtooth

from ...stream.ecg.conditioning import RATE_HZ, condition
from ...stream.events import Samples
from ...stream.kernels import kernel
from .datasets import NOISE_KINDS, Databases, Part, Record

Times = NDArray[np.float64]
Random = np.random.Generator
Option = TypeVar("Option")

_RAW_HZ = 500  # artefacts are drawn at this rate and then go through the front end


def pick(options: Sequence[Option], random: Random) -> Option:
    return options[int(random.integers(len(options)))]


def log_uniform(low: float, high: float, random: Random) -> float:
    return low * (high / low) ** random.random()


def interpolate(signal: NDArray[np.floating], positions: NDArray[np.floating]) -> Times:
    """Linear interpolation, which is quicker than numpy's on an even grid."""
    whole = np.minimum(positions.astype(int), len(signal) - 2)
    return signal[whole] + (positions - whole) * (signal[whole + 1] - signal[whole])


def real_noises(databases: Databases, part: Part) -> list[Samples]:
    """`real_noise` of electrode motion, muscle and baseline wander, in that order."""
    return [real_noise(databases, kind, part) for kind in NOISE_KINDS]


def real_noise(databases: Databases, kind: str, part: Part) -> Samples:
    """Both channels of one of nstdb's noise records, end to end."""
    channels, rate_hz = databases.noise(kind, part)
    return np.concatenate([condition(channel, rate_hz) for channel in channels])


def unit_rms(signal: NDArray[np.floating]) -> Samples:
    """The signal with a root mean square of one, and zero where it was lost."""
    signal = np.nan_to_num(signal)
    return (signal / max(float(signal.std()), 1e-9)).astype(np.float32)


def excerpt(signal: Samples, length: int, random: Random) -> Samples:
    """`length` samples from a random place, wrapping round at the end."""
    return signal.take(random.integers(len(signal)) + np.arange(length), mode="wrap")


def windows(
    signal: Samples, centres: Times, length: int, most_stretch: Times | float, random: Random
) -> Samples:
    """Windows of unit size and random polarity, each stretched by up to the given share."""
    count = len(centres)
    steps = np.exp(most_stretch * random.uniform(-1, 1, count))
    # Smoothing or sharpening stands for other recorders, so that none can be recognised.
    tilts = random.uniform(-0.25, 0.25, count)
    cut = _resample(signal, length, centres - steps * length / 2, steps, tilts)
    sizes = np.maximum(cut.std(axis=1), 1e-9) * random.choice([-1, 1], count).astype(np.float32)
    return cut / sizes[:, np.newaxis]


def speed_up(
    ecg: Samples, beats_s: Times, intervals_s: Times, qrs_s: float = 0.12, widening: float = 1.0
) -> Samples:
    """The same beats at shorter intervals. As in exercise, the QRS does not get narrower."""
    faster_s = np.maximum(intervals_s, widening * qrs_s + 0.08)
    edges_s = np.array([-qrs_s, qrs_s]) / 2
    source_s = np.ravel(beats_s[:, np.newaxis] + edges_s)
    target_s = np.ravel(np.r_[0, np.cumsum(faster_s)][:, np.newaxis] + widening * edges_s)
    positions = np.interp(np.arange(0, target_s[-2], 1 / RATE_HZ), target_s, source_s) * RATE_HZ
    first, end = int(positions.min()), min(int(positions.max()) + 2, len(ecg))
    spline = CubicSpline(np.arange(first, end), np.nan_to_num(ecg[first:end]))
    return spline(np.minimum(positions, end - 1)).astype(np.float32)


def repeat(shapes: list[Samples], per_minute: float, length: int, random: Random) -> Samples:
    """A train of the given shapes, which overlap, with a slightly uneven period and size."""
    train = np.zeros(length + 4 * RATE_HZ, dtype=np.float32)
    jitter, swing, position = random.uniform(0.003, 0.04), random.uniform(0.02, 0.2), 0.0
    while position < length + RATE_HZ:
        shape = shapes[random.integers(len(shapes))]
        train[int(position) : int(position) + len(shape)] += shape * random.normal(1, swing)
        position += 60 * RATE_HZ / per_minute * random.normal(1, jitter)
    train = train[RATE_HZ : RATE_HZ + length]
    return train - train.mean()


def footsteps(noise: Samples, per_minute: float, length: int, random: Random) -> Samples:
    """Rhythmic artefact: one piece of real electrode noise recurs at each step."""
    width = int(60 * RATE_HZ / per_minute * random.uniform(0.8, 1.8))
    step = excerpt(noise, width, random)
    step = ((step - step.mean()) * np.hanning(width)).astype(np.float32)
    steps = unit_rms(repeat([step], per_minute, length, random))
    return unit_rms(steps + random.uniform(0.1, 0.5) * unit_rms(excerpt(noise, length, random)))


def running(records: Sequence[Record], noise: Samples, random: Random) -> Iterator[Samples]:
    """Normal beats at 130 to 190 a minute, under footsteps of half to all of the ECG's size."""
    for record in records:
        beats_s, symbols = record.beats
        for first in range(1, len(beats_s) - 120, 400):
            if set(symbols[first : first + 120]) == {"N"}:
                chosen_s = beats_s[first : first + 120]
                intervals_s = np.diff(chosen_s)
                intervals_s *= 60 / random.uniform(130, 190) / intervals_s.mean()
                ecg = unit_rms(speed_up(record.conditioned[0], chosen_s, intervals_s))
                steps = footsteps(noise, random.uniform(140, 190), len(ecg), random)
                yield (ecg + random.uniform(0.5, 1) * steps).astype(np.float32)


def ventricular_train(ecg: Samples, beats_s: Times, length: int, random: Random) -> Samples:
    """Monomorphic tachycardia, made by repeating one of a patient's own ventricular beats."""
    per_minute = random.uniform(145, 230)
    peak = int(random.choice(beats_s) * RATE_HZ)
    before, after = 16, 50
    beat = np.nan_to_num(ecg.take(np.arange(peak - before, peak + after), mode="clip"))
    taper = np.interp(np.arange(len(beat)), [0, 6, len(beat) - 16, len(beat)], [0, 1, 1, 0])
    # Repolarisation shortens with the cycle, but the complex stays wide.
    shortening = np.clip(per_minute / 135, 1, 1.7)
    tail = np.arange(before + 10, len(beat), shortening)
    shape = np.interp(np.r_[: before + 10, tail], np.arange(len(beat)), (beat - beat[0]) * taper)
    return unit_rms(repeat([shape.astype(np.float32)], per_minute, length, random))


def flutter_wave(length: int, random: Random) -> Samples:
    """A sine, triangle or sawtooth at 240 to 360 a minute, as ECG simulators give for flutter."""
    rate_hz = random.uniform(4, 6) * (1 + random.uniform(0, 0.05) * _drift(length, random))
    phase = 2 * np.pi * np.cumsum(rate_hz) / _RAW_HZ
    rise = min(1.0, random.uniform(0.5, 1.3))
    ramps = sawtooth(phase, rise)  # pyright: ignore[reportArgumentType]
    return _conditioned(np.sin(phase) if random.random() < 0.3 else ramps, length)


def atrial_waves(length: int, random: Random) -> Samples:
    """The waves of atrial flutter or coarse fibrillation, at 230 to 430 a minute."""
    disorder = random.uniform(0, 1)  # Flutter is regular, and fibrillation is not.
    rate_hz = random.uniform(3.8, 7.2) * (1 + 0.15 * disorder * _drift(length, random))
    phase = 2 * np.pi * np.cumsum(rate_hz) / _RAW_HZ
    ramps = sawtooth(phase, random.uniform(0.2, 0.8))  # pyright: ignore[reportArgumentType]
    wave = ramps + random.uniform(0, 1) * np.sin(phase)
    return _conditioned(wave * np.exp(0.4 * disorder * _drift(length, random)), length)


def interference(length: int, random: Random) -> Samples:
    """What an open or still lead picks up: amplifier noise, drift, steps or clipping."""
    time_s = np.arange(_raw_length(length)) / _RAW_HZ
    white = random.normal(size=len(time_s))
    match random.integers(4):
        case 0:
            wave = lfilter([1], [1, -random.choice([0, 0.8, 0.95, 0.99, 1])], white)
        case 1:  # a converter that flickers between neighbouring codes
            wave = np.round(random.uniform(0.1, 0.4) * white + _drift(length, random))
        case 2:  # electrode pops
            pops = white * (random.random(len(time_s)) < random.uniform(0.3, 4) / _RAW_HZ)
            wave = lfilter([1], [1, -random.uniform(0.98, 1)], pops) + 0.003 * white
        case _:  # an amplifier that swings between its rails
            wave = np.clip(random.uniform(1, 20) * _drift(length, random), -1, 1) + 0.003 * white
    return _conditioned(np.asarray(wave), length)


def hum(length: int, random: Random) -> Samples:
    """Mains hum. When it is clipped, its harmonics fold down into the band of the ECG."""
    rate_hz = random.choice([128, 130, 200, 250, 256, 360, 500, 512])
    time_s = np.arange((length // RATE_HZ + 3) * rate_hz) / rate_hz
    mains_hz = random.choice([50, 60]) + random.normal(0, 0.05)
    wave = np.clip(10 ** random.uniform(-0.5, 1.3) * np.sin(2 * np.pi * mains_hz * time_s), -1, 1)
    wave += random.normal(0, 10 ** random.uniform(-4, -1), len(wave))
    return unit_rms(condition(wave, rate_hz)[-length:])


def standstill(length: int, random: Random) -> Samples:
    """P waves or pacing spikes with no ventricular response."""
    time_s = np.arange(_raw_length(length)) / _RAW_HZ
    period_s = 60 / random.uniform(40, 150)
    width_s = random.choice([random.uniform(0.015, 0.035), random.uniform(0.001, 0.004)])
    bumps = np.exp(-0.5 * ((time_s % period_s - period_s / 2) / width_s) ** 2)
    white = random.normal(0, 10 ** random.uniform(-3, -0.8), len(time_s))
    return _conditioned(bumps + white, length)


def _raw_length(length: int) -> int:
    return (length + 2 * RATE_HZ) * _RAW_HZ // RATE_HZ


def _conditioned(wave: NDArray[np.floating], length: int) -> Samples:
    return unit_rms(condition(wave, _RAW_HZ)[-length:])


def _drift(length: int, random: Random) -> Times:
    """A smooth random curve of about unit size that turns about twice a second."""
    raw_length = _raw_length(length)
    knots = random.normal(size=2 * raw_length // _RAW_HZ + 2)
    return CubicSpline(np.linspace(0, raw_length, len(knots)), knots)(np.arange(raw_length))


@kernel("f4[:, ::1](f4[::1], i8, f8[::1], f8[::1], f8[::1])", reorder=True)
def _resample(signal: Samples, length: int, starts: Times, steps: Times, tilts: Times) -> Samples:
    """Windows by cubic interpolation, with `tilts` times their second difference added."""
    windows = np.empty((len(starts), length), dtype=np.float32)
    for row in range(len(starts)):
        for column in range(length):
            position = starts[row] + column * steps[row]
            index = min(max(int(position), 1), len(signal) - 3)
            t = position - int(position)
            a, b, c, d = signal[index - 1], signal[index], signal[index + 1], signal[index + 2]
            curve = 2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)
            bend = (1 - t) * (a - 2 * b + c) + t * (b - 2 * c + d)
            windows[row, column] = b + 0.5 * t * (c - a + t * curve) + tilts[row] * bend
    return windows
