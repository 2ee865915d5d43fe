"""Ventricular fibrillation, sustained ventricular tachycardia and noise, from the waveform."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...stream.ecg.conditioning import RATE_HZ, EcgConditioner
from ...stream.errors import PrecordiaError
from ...stream.events import Samples
from ...stream.kernels import kernel
from ...stream.lockstep import Steps, run_alone
from ...stream.stage import Stage
from .networks import Network, load_network

WINDOW_S = 4
WINDOW = WINDOW_S * RATE_HZ
# The network's classes. A run is ventricular tachycardia that fills only a part of the window.
CLASSES = 5
OTHER, NOISE, RUN, TACHYCARDIA, FIBRILLATION = range(CLASSES)

Rhythm = Literal["other", "noise", "ventricular_tachycardia", "ventricular_fibrillation", "unknown"]

_MOST_LOST = WINDOW // 3
_FLAT_MV = 1e-7  # below any converter's step, so only the filters' rounding errors are left
# Scores this sure of an ordinary rhythm stand for the next second too, which halves the usual cost.
# The windows overlap, so every two seconds of ECG are still seen whole.
_CALM_PROBABILITY = 0.98
_FLAT_SCORES = (0.0, 1.0, 0.0, 0.0, 0.0)  # A flat line counts as noise.
_FADING = 0.75  # The evidence for an episode's name keeps this share of its weight each second.
_ODDS_FOR_FIBRILLATION = {"ventricular_tachycardia": 3, "ventricular_fibrillation": 1 / 3}


class WaveformVerdict(NamedTuple):
    """What the ECG showed at `time_s`. Times count from the conditioner's first sample.

    `noise` means that no complexes can be read, which is also true of a flat line: `amplitude_mv`
    tells the two apart. `unknown` means that too many of the window's samples were lost.
    """

    time_s: float
    rhythm: Rhythm
    onset_s: float  # a change between tachycardia and fibrillation keeps the episode's onset
    amplitude_mv: float  # the mean absolute value of the window
    scores: Sequence[float] | None  # this window's probability of each class, before smoothing

    @property
    def is_ventricular(self) -> bool:
        return self.rhythm in ("ventricular_tachycardia", "ventricular_fibrillation")

    @property
    def run_probability(self) -> float:
        """The probability that the window holds a ventricular run, however short or long."""
        return sum(self.scores[RUN:]) if self.scores else 0.0


class WaveformClassifier(Stage[int, list[WaveformVerdict]]):
    """Judges the last four seconds of one lead once a second, whatever its gain and polarity.

    >>> ecg = EcgConditioner(130)
    >>> classifier = WaveformClassifier(ecg)
    >>> [verdict.rhythm for verdict in classifier.push(ecg.push(np.zeros(600)))]
    ['noise']
    """

    def __init__(self, ecg: EcgConditioner, network: Network | None = None) -> None:
        self._ecg = ecg
        self._network = network or load_network("ventricular")
        self._smoother = VerdictSmoother(**self._network.settings)
        self._end = ecg.written + WINDOW
        self._calm_scores: Sequence[float] | None = None

    def push(self, written: int, /) -> list[WaveformVerdict]:
        """Take the conditioner's count of samples, and return a verdict for each new second."""
        return run_alone(self.steps(written))

    def is_due(self, written: int) -> bool:
        """Whether this count of samples completes a second."""
        return self._end <= written

    def steps(self, written: int) -> Steps[list[WaveformVerdict]]:
        """`push`, for running in lockstep."""
        verdicts = []
        while self._end <= written:
            if self._ecg.written - self._end + WINDOW > len(self._ecg.ring):
                raise PrecordiaError("The ECG came in a chunk longer than the history that is kept")
            window = self._ecg.read(self._end - WINDOW, self._end)
            amplitude_mv = normalise(window)
            scores, self._calm_scores = self._calm_scores, None
            if math.isnan(amplitude_mv):
                scores = None
            elif amplitude_mv <= _FLAT_MV:
                scores = _FLAT_SCORES
            elif scores is None:
                (batch,) = yield self._network.step, (window[np.newaxis],)
                scores = batch.tolist()[0]
                self._calm_scores = scores if scores[OTHER] > _CALM_PROBABILITY else None
            time_s = self._end / RATE_HZ
            rhythm, age_s = self._smoother.push(scores)
            verdicts.append(WaveformVerdict(time_s, rhythm, time_s - age_s, amplitude_mv, scores))
            self._end += RATE_HZ
        return verdicts


class VerdictSmoother(Stage[Sequence[float] | None, tuple[Rhythm, int]]):
    """Turns each second's class probabilities into a rhythm and its age in seconds.

    An episode starts when the mean ventricular probability of the last `onset_windows` reaches
    `onset_probability`. It ends after `release_windows` in a row of another readable rhythm, or
    after `hold_windows` without ventricular evidence, so a shock or a burst of artefact does not
    split it. Noise has two thresholds of its own, on the mean of two windows.
    """

    def __init__(
        self,
        onset_windows: int,
        onset_probability: float,
        release_windows: int,
        hold_windows: int,
        noise_on: float,
        noise_off: float,
    ) -> None:
        self._onset_total = onset_windows * onset_probability
        self._release_windows, self._hold_windows = release_windows, hold_windows
        self._noise_on, self._noise_off = noise_on, noise_off
        self._ventricular = deque([0.0], maxlen=onset_windows)
        self._noise: deque[float] = deque(maxlen=2)
        self._fibrillation = self._tachycardia = 0.0  # sums in which old windows fade
        self._since_ventricular = self._readable_windows = 0
        self._rhythm: Rhythm = "unknown"
        self._age_s = WINDOW_S - 1

    def push(self, scores: Sequence[float] | None, /) -> tuple[Rhythm, int]:
        other, noise, _, tachycardia, fibrillation = scores or (0.0,) * CLASSES
        self._ventricular.append(tachycardia + fibrillation)
        self._tachycardia = _FADING * self._tachycardia + tachycardia
        self._fibrillation = _FADING * self._fibrillation + fibrillation
        self._since_ventricular = 0 if self._ventricular[-1] > 0.5 else self._since_ventricular + 1
        self._readable_windows = self._readable_windows + 1 if other > 0.5 else 0
        if scores:
            self._noise.append(noise)
        self._age_s += 1

        if self._rhythm.startswith("ventricular"):
            if (
                self._readable_windows < self._release_windows
                and self._since_ventricular < self._hold_windows
            ):
                return self._name_episode(), self._age_s
        elif sum(self._ventricular) >= self._onset_total:
            self._age_s = WINDOW_S - 1 + sum(score > 0.5 for score in self._ventricular)
            return self._name_episode(), self._age_s

        rhythm = "unknown"
        if scores:
            limit = self._noise_off if self._rhythm == "noise" else self._noise_on
            rhythm = "noise" if sum(self._noise) > limit * len(self._noise) else "other"
        if rhythm != self._rhythm:
            self._rhythm, self._age_s = rhythm, WINDOW_S
        return self._rhythm, self._age_s

    def _name_episode(self) -> Rhythm:
        """The present name stays until the other has three times its evidence."""
        odds = _ODDS_FOR_FIBRILLATION.get(self._rhythm, 1)
        fibrillating = self._fibrillation >= odds * self._tachycardia
        self._rhythm = "ventricular_fibrillation" if fibrillating else "ventricular_tachycardia"
        return self._rhythm


@kernel("f8(f4[::1])")
def normalise(window: Samples) -> float:
    """Scale a window in place for the network. Returns its amplitude, or NaN if much is lost.

    Large values are compressed, so that one transient does not hide the rest of the window.
    """
    total, lost = 0.0, 0
    for index in range(len(window)):
        if np.isnan(window[index]):
            window[index] = 0
            lost += 1
        total += abs(window[index])
    scale = np.float32(1 / max(total / len(window), _FLAT_MV))
    for index in range(len(window)):
        value = window[index] * scale
        window[index] = value / np.sqrt(np.float32(1) + abs(value) * np.float32(0.5))
    return total / (len(window) - lost) if lost <= _MOST_LOST else np.nan
