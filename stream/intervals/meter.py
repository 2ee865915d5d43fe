"""Cardiac time intervals from an ensemble of beats, measured as they arrive (Elnaggar 2022).

The pre-ejection period (PEP) runs from the R-peak to the aortic valve's opening, and the left
ventricular ejection time (LVET) from there to its closing. The total systolic time (TST) is their
sum, and the total diastolic time (TDT) is the rest of the cycle.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..events import Samples
from ..stage import Stage
from ..tick import Cycle, Tick
from .curves import lower_quartile
from .delineation import delineate_by_prominence, delineate_in_windows, envelope_of
from .ensemble import BeatSums, MeanBeat
from .opening import OpeningTemplate
from .segmentation import LEAD_IN, RATE_HZ, Curve, ValveBeatSegmenter

REFERENCE_BPM = 60
EVERY_S = 5
WINDOW_S = 60

# An interval shortens by this many milliseconds per bpm (Weissler 1968, averaged over the sexes).
_PEP_SLOPE, _LVET_SLOPE = 0.4, 1.65

_MIN_BEATS = 20
_MIN_SELECTED_BEATS = 3
_MAX_BPM = 200
# Coherence is the sum of the beats' correlations over the root of their number. For noise it is
# 0 ± 0.2. The beats of the last `_FRESH_S` are few, so less is required of them.
_MIN_COHERENCE, _MIN_FRESH_COHERENCE = 0.9, 0.4
_FRESH_S = 10
_MIN_CONTRAST = 1.2  # The envelope's maximum must be this many times its lower quartile.
_ENSEMBLE_LIFE_S = 30


@dataclass(frozen=True, slots=True)
class Intervals:
    """One measurement, timed from the R-peak. A doubtful value is None.

    The corrected values are those that would be expected at `REFERENCE_BPM`.
    """

    pep_ms: float | None
    lvet_ms: float | None
    tst_ms: float | None
    tdt_ms: float | None
    pep_lvet_ratio: float | None
    pep_corrected_ms: float | None
    lvet_corrected_ms: float | None
    tst_corrected_ms: float | None
    tdt_corrected_ms: float | None
    heart_rate_bpm: float
    beats: int

    @classmethod
    def between(
        cls, opening_s: float | None, closing_s: float | None, rr_s: float, beats: int
    ) -> "Intervals":
        pep_ms, tst_ms = (math.nan if s is None else 1000 * s for s in (opening_s, closing_s))
        lvet_ms, excess_bpm = tst_ms - pep_ms, 60 / rr_s - REFERENCE_BPM
        tst_corrected_ms = tst_ms + (_PEP_SLOPE + _LVET_SLOPE) * excess_bpm
        return cls(
            pep_ms=_rounded(pep_ms),
            lvet_ms=_rounded(lvet_ms),
            tst_ms=_rounded(tst_ms),
            tdt_ms=_rounded(1000 * rr_s - tst_ms),
            pep_lvet_ratio=_rounded(pep_ms / lvet_ms, digits=4),
            pep_corrected_ms=_rounded(pep_ms + _PEP_SLOPE * excess_bpm),
            lvet_corrected_ms=_rounded(lvet_ms + _LVET_SLOPE * excess_bpm),
            tst_corrected_ms=_rounded(tst_corrected_ms),
            tdt_corrected_ms=_rounded(60_000 / REFERENCE_BPM - tst_corrected_ms),
            heart_rate_bpm=round(60 / rr_s, 1),
            beats=beats,
        )


@dataclass(frozen=True, slots=True, eq=False)
class Ensemble:
    """The mean beat from the R-peak on, in units of the signal's RMS, with its valve events."""

    rate_hz: float
    envelope: Samples
    waveform: Samples
    opening_s: float | None
    closing_s: float | None
    template: OpeningTemplate | None = None  # Later beats can be aligned to this.

    @classmethod
    def of(cls, mean: MeanBeat, opening_s: float | None, closing_s: float | None) -> "Ensemble":
        curves = envelope_of(mean), mean.waveform
        envelope, waveform = (curve[LEAD_IN:].astype(np.float32) for curve in curves)
        template = None if opening_s is None else OpeningTemplate.of(mean.waveform, opening_s)
        return cls(RATE_HZ, envelope, waveform, opening_s, closing_s, template)


def measure(
    sums: BeatSums, paper: bool = False, template: OpeningTemplate | None = None
) -> tuple[Intervals, Ensemble] | None:
    """Measure summed beats. With `paper`, use the paper's delineation and its lower beat count.

    The result is None if the beats are too few, are noise or hum, or show neither valve event.
    """
    if (mean := clear_mean_beat(sums, _MIN_SELECTED_BEATS if paper else _MIN_BEATS)) is None:
        return None
    if paper:
        events = delineate_by_prominence(mean)
    else:
        events = delineate_in_windows(mean, sums.rr_s, sums.beats, template)
    opening_s, closing_s = (event.time_s if event and event.confident else None for event in events)
    if opening_s is None and closing_s is None:
        return None
    intervals = Intervals.between(opening_s, closing_s, sums.rr_s, sums.beats)
    return intervals, Ensemble.of(mean, opening_s, closing_s)


def clear_mean_beat(sums: BeatSums, min_beats: int = _MIN_BEATS) -> MeanBeat | None:
    """The mean of summed beats, unless they are too few, or are noise or hum."""
    if sums.beats < min_beats or 60 / sums.rr_s > _MAX_BPM:
        return None
    mean = sums.mean_beat()
    return mean if _is_coherent(sums, _MIN_COHERENCE) and _has_contrast(envelope_of(mean)) else None


def _is_coherent(sums: BeatSums, min_coherence: float) -> bool:
    """Heartbeats resemble each other, and noise does not."""
    return sums.correlation_sum > min_coherence * math.sqrt(sums.beats)


def _has_contrast(envelope: Curve) -> bool:
    """A heartbeat's envelope rises and falls, and that of a steady hum does not."""
    return bool(envelope.max() >= _MIN_CONTRAST * lower_quartile(envelope))


def _rounded(value: float, digits: int = 1) -> float | None:
    return None if math.isnan(value) else round(value, digits)


class IntervalMeter(Stage[Tick, Intervals | None]):
    """Measures the last minute's beats every `EVERY_S` seconds, for as long as clean ones arrive.

    `picking` is the method of delineation, "windows" or "paper". `ensemble` belongs to the last
    measurement, and becomes None once that is half a minute old.
    """

    def __init__(self, picking: str = "windows") -> None:
        self.ensemble: Ensemble | None = None
        self._paper = {"windows": False, "paper": True}[picking]
        self._segmenter = ValveBeatSegmenter()
        self._pending: list[Cycle] = []
        # Each block of beats is kept with the end time of its last beat.
        self._blocks: deque[tuple[float, BeatSums]] = deque(maxlen=WINDOW_S // EVERY_S)
        self._due_s = self._measured_s = 0.0
        self._posture: str | None = None
        self._template: OpeningTemplate | None = None

    def set_reference(self, posture: str | None, template: OpeningTemplate | None) -> None:
        """Align the opening to a stored beat. A new posture starts a new ensemble."""
        if posture != self._posture:
            self._blocks.clear()
        self._posture, self._template = posture, template

    def push(self, tick: Tick) -> Intervals | None:
        """Take each second's tick, and return a measurement when there is a new one."""
        now_s = tick.now_s
        self._pending += tick.cycles
        if now_s - self._measured_s > _ENSEMBLE_LIFE_S:
            self.ensemble = None
        if now_s < self._due_s and not tick.final:
            return None
        beats, self._pending = self._segmenter.push(Tick(tick.signals, self._pending)), []
        if not beats:
            return None
        self._due_s = now_s + EVERY_S
        newest = BeatSums.of(beats, selected_only=self._paper)
        self._blocks.append((beats[-1].cycle.end_s, newest))
        # The latest beats must be heartbeats too. Otherwise the older ones would keep giving
        # measurements for a minute after the sensor came off.
        if not (newest.beats and beats[-1].cycle.end_s > now_s - _FRESH_S):
            return None
        fresh = self._since(now_s - _FRESH_S)
        if not _is_coherent(fresh, _MIN_FRESH_COHERENCE):
            return None
        if not _has_contrast(envelope_of(fresh.mean_beat())):
            return None
        if (found := measure(self._since(now_s - WINDOW_S), self._paper, self._template)) is None:
            return None
        intervals, self.ensemble = found
        self._measured_s = now_s
        return intervals

    def _since(self, start_s: float) -> BeatSums:
        return BeatSums.joined([sums for end_s, sums in self._blocks if end_s > start_s])
