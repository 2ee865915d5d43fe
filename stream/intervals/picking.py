"""Finding the aortic valve's opening and closing in an ensemble."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from .curves import (
    Curve,
    bell,
    gaussian_taps,
    index_at,
    lower_quartile,
    maxima,
    samples_between,
    smoothed,
    time_s,
    vertex_s,
)
from .cutter import LEAD_IN, RATE_HZ
from .pool import Averages

_TRIANGLE = np.bartlett(21) / 10  # the paper's 50 ms
_NO_RIPPLE = gaussian_taps(0.007, reach_s=0.02)
_NO_HUM = gaussian_taps(0.01, reach_s=0.03)
_BURST = gaussian_taps(0.02, reach_s=0.1) - gaussian_taps(0.035, reach_s=0.1)

_OPENING_WINDOW_S = (0.01, 0.16)
_LEAST_OPENING_CONTRAST = 1.3  # over the envelope's lower quartile
_CREST = 0.6  # of the opening's height above that quartile

# These are phases: seconds after R over the root of RR in seconds, as in Bazett's formula.
_LATEST_OPENING = 0.22
_CLOSING_WINDOW = (0.27, 0.53)  # from a heart just after exercise to one with severe stenosis
_USUAL_CLOSING, _CLOSING_SPREAD = 0.36, 0.08
_ST_SEGMENT, _T_PEAK_WINDOW = 0.13, (0.17, 0.36)

_NEXT_BEAT_S = 0.06  # how far the next beat's first complex reaches back
_T_FALL_S = 0.06  # from the T wave's peak, at most, to its steepest return
_AFTER_T_FALL, _AFTER_T_FALL_SPREAD = 1.12, 0.08  # closing, as a multiple of that return's time
_AWAY_FROM_T_END = 0.25  # what a burst is worth elsewhere

# A closing is sure if its score beats twice the next burst's by this much. It takes more until
# the ensemble holds half a minute of beats, while noise still makes bursts of its own.
_LEAST_LEAD, _SETTLED_S = 0.007, 30


class Mark(NamedTuple):
    time_s: float  # after the R-peak
    sure: bool


class Valves(NamedTuple):
    opening: Mark | None
    closing: Mark | None


def envelope_of(averages: Averages) -> Curve:
    """The paper's. Smoothing is linear, so it can follow the mean instead of each beat."""
    return smoothed(averages.magnitude, _TRIANGLE)


def most_prominent(averages: Averages) -> Valves:
    """The paper's picking: the envelope's two most prominent peaks, wherever they are."""
    peaks, shape = find_peaks(envelope_of(averages)[LEAD_IN:], prominence=0)
    if len(peaks) < 2:
        return Valves(None, None)
    first, second = sorted(peaks[np.argsort(shape["prominences"])[-2:]].tolist())
    return Valves(Mark(first / RATE_HZ, sure=True), Mark(second / RATE_HZ, sure=True))


def in_windows(averages: Averages, rr_s: float, beats: int) -> Valves:
    """Each event where physiology allows it, and sure only if it stands out."""
    return Valves(_opening(envelope_of(averages), rr_s), _closing(averages, rr_s, beats))


def _opening(envelope: Curve, rr_s: float) -> Mark | None:
    """The centre of the first complex's crest.

    That is the peak if there is one. If there are two, it does not jump as they trade places.
    """
    window_s = _OPENING_WINDOW_S[0], min(_OPENING_WINDOW_S[1], _LATEST_OPENING * math.sqrt(rr_s))
    top = max((envelope[peak] for peak in maxima(envelope, *window_s)), default=0)
    floor = lower_quartile(envelope)
    if top <= floor:
        return None
    window = samples_between(*window_s)
    crest = np.maximum(envelope[window] - (floor + _CREST * (top - floor)), 0)
    centre_s = time_s(window.start + float(crest.dot(np.arange(len(crest))) / crest.sum()))
    return Mark(centre_s, sure=bool(top >= _LEAST_OPENING_CONTRAST * floor))


def _closing(averages: Averages, rr_s: float, beats: int) -> Mark | None:
    """The best burst of vibration: a strong one anywhere in the window, a faint one near T's end.

    The ECG only chooses among bursts. The time is always the vibration's own.
    """
    bursts, root_rr = _bursts(averages), math.sqrt(rr_s)
    first_s, last_s = (phase * root_rr for phase in _CLOSING_WINDOW)
    last_s = min(last_s, min(rr_s, time_s(len(bursts) - 1)) - _NEXT_BEAT_S)
    peaks = [peak for peak in maxima(bursts, first_s, last_s) if bursts[peak] > 0]
    if not peaks:
        return None
    t_fall_s, scored = _t_wave_fall_s(averages.ecg_mv, rr_s), []
    for peak in peaks:
        near_t_end = bell(time_s(peak) / t_fall_s, _AFTER_T_FALL, _AFTER_T_FALL_SPREAD)
        score = float(bursts[peak]) * bell(time_s(peak) / root_rr, _USUAL_CLOSING, _CLOSING_SPREAD)
        scored.append((score * (_AWAY_FROM_T_END + (1 - _AWAY_FROM_T_END) * near_t_end), peak))
    *_, (runner_up, _), (best, peak) = [(0.0, 0), *sorted(scored)]
    lead = (best - 2 * runner_up) * min(1, beats * rr_s / _SETTLED_S)
    return Mark(vertex_s(bursts, peak), sure=lead >= _LEAST_LEAD)


def _bursts(averages: Averages) -> Curve:
    """How far the click bands rise above their surroundings, as a mean of log ratios.

    A click that is in phase from beat to beat counts twice: noise cancels in the mean waveform.
    """
    levels = averages.click_magnitudes + np.abs(averages.click_waveforms)
    product = np.prod([smoothed(level, _NO_RIPPLE) for level in levels], axis=0)
    return smoothed(np.log(product + 1e-27) / len(levels), _BURST)


def _t_wave_fall_s(ecg_mv: Curve, rr_s: float) -> float:
    """When a T wave of either sign returns most steeply."""
    st_segment, first, end = (index_at(p * math.sqrt(rr_s)) for p in (_ST_SEGMENT, *_T_PEAK_WINDOW))
    wave_mv = smoothed(ecg_mv, _NO_HUM)
    wave_mv -= wave_mv[st_segment]
    peak = first + int(np.abs(wave_mv[first:end]).argmax())
    descent = wave_mv[peak - 1 : peak + round(_T_FALL_S * RATE_HZ)] * np.sign(wave_mv[peak])
    return time_s(peak + int((descent[1:] - descent[:-1]).argmin()))
