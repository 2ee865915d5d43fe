"""Real electrode noise, and artefact made from it, for the beat classifier's examples."""

import numpy as np
import soxr

from .augmentation import Random, interpolate, log_uniform, pick
from .beat_sources import SOURCE_HZ, Floats
from .datasets import NOISE_KINDS, Databases


class NoiseSource:
    """Draws from the development part of nstdb."""

    def __init__(self, databases: Databases, random: Random) -> None:
        self._random = random
        self._noise = {}
        for kind in NOISE_KINDS:
            channels, rate_hz = databases.noise(kind, "development")
            centred = channels - channels.mean(axis=1, keepdims=True)
            noise = soxr.resample(centred.ravel(), rate_hz, SOURCE_HZ)
            self._noise[kind] = noise / noise.std()

    def excerpt(self, kind: str, count: int, rate_hz: float) -> Floats:
        """`count` samples of about unit size, at a random speed, direction and polarity."""
        random, noise = self._random, self._noise[kind]
        step = log_uniform(0.65, 1.6, random) * SOURCE_HZ / rate_hz
        first = random.uniform(0, len(noise) - count * step - 2)
        piece = interpolate(noise, first + step * np.arange(count))
        return piece[:: pick([1, 1, -1], random)] * pick([1, -1], random)

    def artefact(self, count: int, rate_hz: float) -> Floats:
        """Noise or footsteps that come and go, for QRS complexes of unit height."""
        kind = pick(["em", "em", "em", "ma", "ma", "bw", "steps"], self._random)
        noise = self.excerpt("ma" if kind == "steps" else kind, count, rate_hz)
        if kind == "steps":
            steps = self._footsteps(count, rate_hz)
            noise = 0.2 * noise + 0.8 * steps / (steps.std() + 1e-9)
        return noise * self._envelope(count, rate_hz)

    def _footsteps(self, count: int, rate_hz: float) -> Floats:
        """One piece of electrode noise, repeated 1.6 to 3.2 times a second."""
        random = self._random
        period = rate_hz / log_uniform(1.6, 3.2, random)
        step = self.excerpt("em", int(1.3 * period), rate_hz / log_uniform(1, 2.5, random))
        step = (step - step.mean()) * np.hanning(len(step))
        times = np.cumsum(random.normal(period, 0.02 * period, int(count / period)))
        times = times[times < count].astype(int)
        strikes = np.zeros(count)
        strikes[times] = random.normal(1, 0.2, len(times))
        return np.convolve(strikes, step)[:count].astype(np.float64)

    def _envelope(self, count: int, rate_hz: float) -> Floats:
        """Levels that last 2 to 50 s each and change over half a second. Some of them are zero."""
        random = self._random
        changes = np.cumsum(random.uniform(2, 50, 2 + int(count / rate_hz / 2))) * rate_hz
        levels = [log_uniform(0.03, 0.35, random) * (random.random() < 0.7) for _ in changes]
        edges = np.ravel(changes[:, np.newaxis] + [0, rate_hz / 2])
        return np.interp(np.arange(count), edges, np.roll(np.repeat(levels, 2), 1))
