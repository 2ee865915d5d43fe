"""Events made from a real ECG's own beats, and spliced into it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from precordia.stream import Frame

Signal = NDArray[np.float64]

_BEFORE_S, _AFTER_S, _QRS_S = 0.22, 0.48, 0.06
_BASELINE_NOISE_MV = 0.015
FLAT_FROM_S = 30
_STILL_NOISE = np.array([0.005, 0.01, 0.01, 0.01, 0.1, 0.1, 0.1])  # in each channel's unit


def flattened(frame: Frame, channels: int) -> Frame:
    """Seven channels, of which the first `channels` turn into a sensor's noise for a minute."""
    first = round(FLAT_FROM_S * frame.rate_hz)
    samples = frame.samples[:, : 3 * first].copy()
    level = np.median(samples[:channels, first - round(frame.rate_hz) : first], axis=1)
    noise = np.random.default_rng(0).normal(level, _STILL_NOISE[:channels], (2 * first, channels))
    samples[:channels, first:] = noise.T
    return Frame(frame.channels, frame.rate_hz, 0.0, samples)


@dataclass(frozen=True)
class Splicer:
    """Cuts after the beat nearest `at_s`; the ECG resumes with the next beat after the event."""

    ecg_mv: Signal
    rate_hz: float
    beats_s: Signal
    at_s: float = 40.0
    duration_s: float = 30.0

    @property
    def onset_s(self) -> float:
        """The last ordinary beat."""
        return float(self.beats_s[self._first])

    def asystole(self) -> Frame:
        return self._around(self._baseline(self.duration_s))

    def paced_at(self, bpm: float) -> Frame:
        """The following beats, set further apart or squeezed everywhere but in the QRS."""
        rr_s = 60 / bpm
        count = int(self.duration_s / rr_s)
        beats_s = np.resize(self._lone_beats_s()[:19], count)
        rest = self._baseline(max(0, rr_s - _BEFORE_S - _AFTER_S))
        return self._around(np.concatenate([np.append(rest, self._beat(t, rr_s)) for t in beats_s]))

    def held_at(self, value_mv: float) -> Frame:
        """A railed or constant lead, or with NaN a missing one."""
        return self._around(np.full(round(self.duration_s * self.rate_hz), value_mv), level=False)

    @property
    def _first(self) -> int:
        return int(np.abs(self.beats_s - self.at_s).argmin())

    def _lone_beats_s(self) -> Signal:
        """Those after the cut that can be copied without a neighbour's QRS."""
        beats_s = self.beats_s[self._first :]
        beats_s = beats_s[beats_s < len(self.ecg_mv) / self.rate_hz]
        return beats_s[1:-1][np.diff(beats_s)[1:] > _AFTER_S + _QRS_S]

    def _beat(self, r_s: float, rr_s: float) -> Signal:
        squeeze = min(1, (rr_s - 2 * _QRS_S) / (_BEFORE_S + _AFTER_S - 2 * _QRS_S))
        source_s = np.array([-_BEFORE_S, -_QRS_S, _QRS_S, _AFTER_S])
        target_s = np.sign(source_s) * (_QRS_S + squeeze * (np.abs(source_s) - _QRS_S))
        times_s = np.interp(
            np.arange(target_s[0], target_s[-1], 1 / self.rate_hz), target_s, source_s
        )
        beat = np.interp((r_s + times_s) * self.rate_hz, np.arange(len(self.ecg_mv)), self.ecg_mv)
        return beat - np.linspace(beat[0], beat[-1], len(beat))

    def _baseline(self, duration_s: float) -> Signal:
        return np.random.default_rng(0).normal(
            0, _BASELINE_NOISE_MV, round(duration_s * self.rate_hz)
        )

    def _around(self, event_mv: Signal, level: bool = True) -> Frame:
        cut = round((self.onset_s + _AFTER_S) * self.rate_hz)
        resume = round((self.beats_s[self._first + 1] - _BEFORE_S) * self.rate_hz)
        before, after = self.ecg_mv[:cut], self.ecg_mv[resume : resume + round(40 * self.rate_hz)]
        if level:
            event_mv = event_mv + np.linspace(before[-1], after[0], len(event_mv))
        return Frame(("ecg",), self.rate_hz, 0.0, np.concatenate([before, event_mv, after]))
