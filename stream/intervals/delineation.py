"""Delineation: finding the aortic valve's opening and closing in the mean beat."""

import math

import numpy as np
from scipy.signal import find_peaks

from ..kernels import kernel
from .curves import ValveEvent, local_maxima, samples_between, time_s, vertex
from .ensemble import MeanBeat
from .opening import OpeningTemplate, find_opening
from .segmentation import LEAD_IN, RATE_HZ, Curve

# These times are corrected for heart rate as in Bazett's formula: they are seconds after the R-peak
# divided by the root of the RR interval in seconds.
_CLOSING_WINDOW = (0.27, 0.53)  # This spans a heart just after exercise to severe stenosis.
_USUAL_CLOSING, _CLOSING_SPREAD = 0.36, 0.08
_ST_SEGMENT, _T_PEAK_WINDOW = 0.13, (0.17, 0.36)

_NEXT_BEAT_S = 0.06  # The next beat's first vibration starts this long before its R-peak.
_T_FALL_S = 0.06  # The T wave's steepest fall comes at most this long after its peak.
# The closing is expected at this multiple of the time of the T wave's steepest fall.
_AFTER_T_FALL, _AFTER_T_FALL_SPREAD = 1.12, 0.08
_AWAY_FROM_T_END = 0.25  # A burst far from that time gets this weight.

# A closing is confident if its score exceeds twice the next burst's by this margin. A larger margin
# is needed until the ensemble holds `_SETTLED_S` of beats, because noise still makes false bursts.
_MIN_MARGIN, _SETTLED_S = 0.007, 30


# The opening comes first, and then the closing.
ValveEvents = tuple[ValveEvent | None, ValveEvent | None]


def envelope_of(mean_beat: MeanBeat) -> Curve:
    """Return the paper's envelope. Smoothing is linear, so the mean is smoothed, not each beat."""
    return _smoothed(mean_beat.magnitude, _ENVELOPE_FILTER)


def delineate_by_prominence(mean_beat: MeanBeat) -> ValveEvents:
    """Take the envelope's two most prominent peaks, wherever they are, as the paper does."""
    peaks, shape = find_peaks(envelope_of(mean_beat)[LEAD_IN:], prominence=0)
    if len(peaks) < 2:
        return None, None
    first_s, second_s = (np.sort(peaks[np.argsort(shape["prominences"])[-2:]]) / RATE_HZ).tolist()
    return ValveEvent(first_s, confident=True), ValveEvent(second_s, confident=True)


def delineate_in_windows(
    mean_beat: MeanBeat, rr_s: float, beats: int, template: OpeningTemplate | None = None
) -> ValveEvents:
    """Find each event in its physiological window. It is confident only if it stands out."""
    opening = find_opening(mean_beat.waveform, envelope_of(mean_beat), rr_s, template)
    return opening, _closing(mean_beat, rr_s, beats)


def _closing(mean_beat: MeanBeat, rr_s: float, beats: int) -> ValveEvent | None:
    """Return the best burst: a strong one anywhere in the window, or a faint one near the T wave.

    The ECG only chooses among the bursts. The time always comes from the vibration.
    """
    bursts, root_rr = _bursts(mean_beat), math.sqrt(rr_s)
    first_s, last_s = (phase * root_rr for phase in _CLOSING_WINDOW)
    last_s = min(last_s, min(rr_s, time_s(len(bursts) - 1)) - _NEXT_BEAT_S)
    window = samples_between(first_s, last_s)
    peaks = [p for p in local_maxima(bursts, window.start, window.stop).tolist() if bursts[p] > 0]
    if not peaks:
        return None
    t_fall_s, scored = _t_wave_fall_s(mean_beat.ecg_mv, rr_s), []
    for peak in peaks:
        near_t_end = _gaussian(time_s(peak) / t_fall_s, _AFTER_T_FALL, _AFTER_T_FALL_SPREAD)
        usual = _gaussian(time_s(peak) / root_rr, _USUAL_CLOSING, _CLOSING_SPREAD)
        weight = _AWAY_FROM_T_END + (1 - _AWAY_FROM_T_END) * near_t_end
        scored.append((float(bursts[peak]) * usual * weight, peak))
    *_, (runner_up, _), (best, peak) = [(0.0, 0), *sorted(scored)]
    margin = (best - 2 * runner_up) * min(1, beats * rr_s / _SETTLED_S)
    return ValveEvent(time_s(vertex(bursts, peak)), confident=margin >= _MIN_MARGIN)


def _bursts(mean_beat: MeanBeat) -> Curve:
    """Return how far the click bands rise above their surroundings, as a mean of log ratios.

    A click that is in phase from beat to beat counts twice: noise cancels in the mean waveform.
    """
    levels = mean_beat.click_magnitudes + np.abs(mean_beat.click_waveforms)
    product = np.prod([_smoothed(level, _RIPPLE_FILTER) for level in levels], axis=0)
    return _smoothed(np.log(product + 1e-27) / len(levels), _BURST_FILTER)


def _t_wave_fall_s(ecg_mv: Curve, rr_s: float) -> float:
    """Return the time at which a T wave of either sign falls most steeply to the baseline."""
    times_s = (phase * math.sqrt(rr_s) for phase in (_ST_SEGMENT, *_T_PEAK_WINDOW))
    st_segment, first, end = (LEAD_IN + round(at_s * RATE_HZ) for at_s in times_s)
    wave_mv = _smoothed(ecg_mv, _MAINS_FILTER)
    wave_mv -= wave_mv[st_segment]
    peak = first + int(np.abs(wave_mv[first:end]).argmax())
    descent = wave_mv[peak - 1 : peak + round(_T_FALL_S * RATE_HZ)] * np.sign(wave_mv[peak])
    return time_s(peak + int((descent[1:] - descent[:-1]).argmin()))


def _gaussian(value: float, centre: float, deviation: float) -> float:
    return math.exp(-0.5 * ((value - centre) / deviation) ** 2)


def _gaussian_taps(deviation_s: float, reach_s: float) -> Curve:
    reach = round(reach_s * RATE_HZ)
    taps = np.array([_gaussian(lag / RATE_HZ, 0, deviation_s) for lag in range(-reach, reach + 1)])
    return taps / taps.sum()


@kernel("f8[::1](f8[::1], f8[::1])", reorder=True)
def _smoothed(curve: Curve, taps: Curve) -> Curve:
    """Apply symmetric taps without delay. The ends are mirrored, so they make no false peak."""
    reach, last = len(taps) // 2, len(curve) - 1
    mirrored, result = np.empty(len(curve) + 2 * reach), np.zeros(len(curve))
    for index in range(len(mirrored)):
        mirrored[index] = curve[abs(last - abs(last - abs(index - reach)))]
    for lag, tap in enumerate(taps):
        shifted = mirrored[lag:]
        for index in range(len(result)):
            result[index] += tap * shifted[index]
    return result


_ENVELOPE_FILTER = np.bartlett(21) / 10  # This is the paper's triangle of 50 ms.
_RIPPLE_FILTER = _gaussian_taps(0.007, reach_s=0.02)
_MAINS_FILTER = _gaussian_taps(0.01, reach_s=0.03)
_BURST_FILTER = _gaussian_taps(0.02, reach_s=0.1) - _gaussian_taps(0.035, reach_s=0.1)
