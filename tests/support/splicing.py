"""Events made from a real ECG's own beats, and spliced into it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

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


def knocked(frame: Frame) -> Frame:
    """A `flattened` frame whose chest is knocked faintly once a second, as by an infusion pump."""
    first, samples = round(FLAT_FROM_S * frame.rate_hz), frame.samples.copy()
    after_s = (np.arange(len(frame) - first) / frame.rate_hz + 0.5) % 1
    samples[3, first:] += 0.2 * np.exp(-after_s / 0.05) * np.sin(2 * np.pi * 15 * after_s)
    return replace(frame, samples=samples)


def resampled(frame: Frame, rate_hz: int) -> Frame:
    samples = resample_poly(frame.samples, rate_hz, round(frame.rate_hz), axis=1, padtype="line")
    return replace(frame, rate_hz=rate_hz, samples=samples)


def with_spikes(frame: Frame, times_s: Iterable[float], height_mv: float, width: int = 1) -> Frame:
    """An ECG with pacing spikes that are `width` samples wide."""
    samples = frame.samples.copy()
    for time_s in times_s:
        samples[0, round(time_s * frame.rate_hz) :][:width] += height_mv
    return replace(frame, samples=samples)


def with_losses(
    frame: Frame, starts_s: Iterable[float], length_s: float, as_nan: bool
) -> list[Frame]:
    """Lose at least one sample at each time, as NaN or as a hole between frames."""
    count = max(1, round(length_s * frame.rate_hz))
    firsts = [round(start_s * frame.rate_hz) for start_s in starts_s]
    if as_nan:
        samples = frame.samples.copy()
        for first in firsts:
            samples[:, first : first + count] = np.nan
        return [replace(frame, samples=samples)]
    spans = zip([0, *(first + count for first in firsts)], [*firsts, len(frame)], strict=True)
    return [frame.part(first, end) for first, end in spans if first < min(end, len(frame))]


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

    def p_waves_only(self) -> Frame:
        """Ventricular standstill: what preceded the following QRS complexes, 75 times a minute."""
        event_mv, length = self._baseline(self.duration_s), round(0.18 * self.rate_hz)
        later_s = self.beats_s[self._first :][:40]
        # After a short interval the stretch would hold a T wave instead.
        later_s = later_s[1:][np.diff(later_s) >= np.median(np.diff(later_s))]
        starts = np.arange(0.1, self.duration_s - 0.3, 0.8) * self.rate_hz
        for start, r_s in zip(starts.astype(int), np.resize(later_s, len(starts)), strict=True):
            wave = self.ecg_mv[round((r_s - 0.27) * self.rate_hz) :][:length]
            event_mv[start : start + length] += wave - np.linspace(wave[0], wave[-1], length)
        return self._around(event_mv)

    def bumps_only(self, height_mv: float, deviation_s: float) -> Frame:
        """A standstill with smooth Gaussian P waves, which can look like a small monophasic QRS."""
        event_mv = self._baseline(self.duration_s) / 2
        from_peak_s = np.arange(len(event_mv)) / self.rate_hz % 0.8 - 0.3
        return self._around(event_mv + height_mv * np.exp(-0.5 * (from_peak_s / deviation_s) ** 2))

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
