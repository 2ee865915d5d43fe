"""Synthesises each sensor's signal from the heartbeats, breathing, noise and scripted events."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from ...stream.events import MOTION, Samples
from .patient import BREATH_HZ, Scenario, SimulatedBeat

Array = NDArray[np.float64]

BEFORE_R_S, _AFTER_R_S = 0.3, 0.6  # A beat's waves extend this far around its R-peak.
_WEAK_BEAT = 0.4  # A ventricular beat moves the chest by this share of a normal one.


class SimulatedSensor(ABC):
    """Sums the waves of upcoming beats in a buffer, and returns the signal a second at a time."""

    channels: tuple[str, ...]
    rate_hz: int
    # Each of these has one amplitude for each channel, in that channel's unit.
    rest: tuple[float, ...]
    breathing: tuple[float, ...]
    noise: tuple[float, ...]
    artefact: tuple[float, ...]

    def __init__(self, scenario: Scenario, random: np.random.Generator) -> None:
        self._scenario = scenario
        self._random = random
        self._second = 0
        self._buffer = np.zeros((len(self.channels), 3 * self.rate_hz))
        self._grid_s = np.arange(self.rate_hz) / self.rate_hz
        self._levels = np.array([self.rest, self.breathing, self.noise, self.artefact])[..., None]

    @abstractmethod
    def waves(self, beat: SimulatedBeat, since_r_s: Array) -> Array:
        """Return one beat's waveform on every channel, at the given times from its R-peak."""

    def add(self, beat: SimulatedBeat) -> None:
        peak_s = beat.time_s - self._second
        first = max(0, math.ceil((peak_s - BEFORE_R_S) * self.rate_hz))
        since_r_s = self._grid_s[: round((BEFORE_R_S + _AFTER_R_S) * self.rate_hz)]
        since_r_s = since_r_s + (first / self.rate_hz - peak_s)
        self._buffer[:, first : first + len(since_r_s)] += self.waves(beat, since_r_s)

    def next_second(self) -> Samples:
        times_s = self._second + self._grid_s
        rest, breathing, noise, artefact = self._levels
        block = self._buffer[:, : self.rate_hz] + rest
        block += breathing * np.sin(math.tau * BREATH_HZ * times_s)
        block += noise * self._random.standard_normal(block.shape, dtype=np.float32)
        if len(moving := self._scenario.during("motion_artefact", times_s)):
            block[:, moving] += artefact * self._artefact_noise()[:, moving]
        if "ecg" in self.channels:
            fibrillating = self._scenario.during("ventricular_fibrillation", times_s)
            block[:, fibrillating] += _fibrillation_mv(times_s[fibrillating])
            block[:, self._scenario.during("lead_off", times_s)] = Electrodes.rail_mv
        self._buffer[:, : -self.rate_hz] = self._buffer[:, self.rate_hz :]
        self._buffer[:, -self.rate_hz :] = 0
        self._second += 1
        return block.astype(np.float32)

    def _artefact_noise(self) -> Array:
        """Return one second of pink noise above 1 Hz, which starts and ends at zero."""
        hz = np.arange(1, self.rate_hz // 8)
        spectrum = np.zeros((len(self.channels), self.rate_hz // 2 + 1), dtype=complex)
        spectrum[:, hz] = 1j * self._random.standard_normal((len(self.channels), len(hz))) / hz**0.5
        noise = np.fft.irfft(spectrum)
        return noise / noise.std()


class Electrodes(SimulatedSensor):
    """A single-lead ECG, made of one Gaussian for each wave."""

    channels, rate_hz = ("ecg",), 250
    rest, breathing, noise, artefact = (0.0,), (0.05,), (0.008,), (0.12,)
    rail_mv = 5.0

    def waves(self, beat: SimulatedBeat, since_r_s: Array) -> Array:
        systole_s = beat.closing_s
        if beat.ventricular:  # It has no P wave, a wide QRS, and a T wave of the opposite sign.
            centres_s, widths_s = (0.0, 0.06, 0.08 + 0.5 * systole_s), (0.03, 0.025, 0.055)
            return np.array([[-1.5, -0.35, 0.6]]) @ _gaussians(since_r_s, centres_s, widths_s)
        p_wave_mv = 0.13 if beat.sinus else 0.0
        # The waves are P, Q, R, S and T. The T wave ends as the aortic valve closes.
        heights_mv = np.array([[p_wave_mv, -0.1, 1.2 + 0.07 * beat.breath, -0.25, 0.3]])
        centres_s = (-0.45 * systole_s, -0.026, 0.0, 0.028, 0.73 * systole_s)
        widths_s = (0.022, 0.008, 0.01, 0.01, 0.12 * systole_s)
        return heights_mv @ _gaussians(since_r_s, centres_s, widths_s)


class ChestMotion(SimulatedSensor):
    """A seismocardiogram and a gyrocardiogram, on three axes each."""

    channels, rate_hz = MOTION, 400
    # These are gravity for a reclining patient, and the gyroscope's bias.
    rest = (0.4, 2.0, 9.59, 0.2, -0.1, 0.05)
    breathing = (0.01, 0.05, 0.02, 0.5, 0.15, 0.05)
    noise = (0.003, 0.003, 0.003, 0.03, 0.03, 0.03)
    artefact = (0.8, 0.8, 0.8, 12.0, 12.0, 12.0)
    # Each row is an axis. The columns are aortic opening, aortic closing, ejection and filling.
    _SHARES = np.array(
        [
            [0.04, 0.025, 0.015, 0.005],
            [-0.06, -0.03, 0.04, -0.01],
            [0.16, 0.09, 0.04, 0.015],
            [0.8, 0.45, -0.5, 0.15],
            [1.4, 0.8, 0.7, -0.2],
            [-0.35, 0.2, 0.2, 0.05],
        ]
    )

    def waves(self, beat: SimulatedBeat, since_r_s: Array) -> Array:
        ejection_s = beat.opening_s + 0.25 * (beat.closing_s - beat.opening_s)
        centres_s = (beat.opening_s, beat.closing_s, ejection_s, beat.closing_s + 0.12)
        tones = _gabor_pulses(since_r_s, centres_s, (0.016, 0.012, 0.045, 0.03), (32, 42, 9, 12))
        strength = _WEAK_BEAT if beat.ventricular else 1 + 0.1 * beat.breath
        return strength * self._SHARES @ tones


class Stethoscope(SimulatedSensor):
    """A phonocardiogram with both heart sounds and an optional systolic murmur."""

    channels, rate_hz = ("pcg",), 2000
    rest, breathing, noise, artefact = (0.0,), (0.0,), (0.002,), (0.15,)

    def waves(self, beat: SimulatedBeat, since_r_s: Array) -> Array:
        split_s = 0.025 + 0.012 * beat.breath
        # Mitral and tricuspid closure make S1. Aortic and pulmonary closure make S2.
        centres_s = (0.6 * beat.opening_s, beat.opening_s, beat.closing_s, beat.closing_s + split_s)
        tones = _gabor_pulses(since_r_s, centres_s, (0.016, 0.014, 0.01, 0.009), (48, 62, 85, 70))
        sound = np.array([[0.35, 0.18, 0.3, 0.1]]) @ tones
        return sound + self._murmur(beat, since_r_s) if beat.murmur else sound

    def _murmur(self, beat: SimulatedBeat, since_r_s: Array) -> Array:
        """Return noise around 200 Hz that rises and falls during ejection."""
        hz = np.fft.rfftfreq(len(since_r_s), 1 / self.rate_hz)
        white = np.fft.rfft(self._random.standard_normal(len(since_r_s)))
        noise = np.fft.irfft(white * np.exp(-0.5 * ((hz - 200) / 90) ** 2), len(since_r_s))
        envelope = np.interp(
            since_r_s, np.linspace(beat.opening_s, beat.closing_s - 0.02, 3), (0, 1, 0)
        )
        return 0.12 * envelope * noise / noise.std()


def _fibrillation_mv(times_s: Array) -> Array:
    """Return a wave near 5 Hz whose rate and size keep changing."""
    slow = np.sin(math.tau * np.outer((0.31, 0.83, 1.37, 0.19, 0.57), times_s))
    phase = math.tau * 5.2 * times_s + np.array([2.0, 1.0, 0.6]) @ slow[:3]
    size_mv = 0.5 + np.array([0.2, 0.12]) @ slow[3:]
    return size_mv * (np.sin(phase) + 0.2 * np.sin(2 * phase + slow[1]))


def _gaussians(times_s: Array, centres_s: tuple[float, ...], widths_s: tuple[float, ...]) -> Array:
    spread = (times_s - np.array(centres_s)[:, None]) / np.array(widths_s)[:, None]
    # Clip the far tails, because `exp` is slow where it underflows.
    return np.exp(-0.5 * np.minimum(spread * spread, 60))


def _gabor_pulses(
    times_s: Array, centres_s: tuple[float, ...], widths_s: tuple[float, ...], hz: tuple[int, ...]
) -> Array:
    """Return Gaussian-windowed cosines, each with its highest crest at its centre."""
    phases = math.tau * np.array(hz)[:, None] * (times_s - np.array(centres_s)[:, None])
    return _gaussians(times_s, centres_s, widths_s) * np.cos(phases.astype(np.float32))
