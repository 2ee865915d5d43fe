"""Tells from its values what a signal is, for files whose names do not say.

docs/validation.md gives the results on public recordings.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .source import MAX_RATE_HZ

Values = NDArray[np.float64]

EXCERPT_S = 60
MIN_JUDGED_S = 4.5

_RATE_HZ = 250  # Every waveform is judged at this rate, so the spans below count 4 ms steps.
_WINDOW_S = 10
_REFRACTORY = 60
_BEFORE, _AFTER = 60, 100
_QRS_HALF = 15
_MIN_BEATS = 4
_LIKELY_ECG_RATES_HZ = (125, 250, 500, 1000)
_HEARTBEAT_S = (0.25, 2.5)


class Excerpt(NamedTuple):
    """Some values of a column, with its sample rate and each value's time if those are known."""

    values: NDArray
    rate_hz: float | None = None
    times_s: NDArray | None = None


class _BeatShape(NamedTuple):
    """What the recurring events in a window of signal look like."""

    correlation: float  # This is between a beat and the others that are most like it.
    prominence: float  # This is the beats' size over that of the background, in the QRS band.
    compactness: float  # This share of a beat's energy in the QRS band is within 60 ms of its peak.
    slow_share: float  # This share of the median beat's energy is below 9 Hz.
    fast_share: float  # This share of the whole window's energy is above 25 Hz.

    @property
    def is_ecg(self) -> bool:
        """Whether the beats are QRS complexes.

        A heart sound has almost no slow part, and a pulse wave has nothing else. Chest motion has
        both, but it rings, and has a second burst as the aortic valve closes. A paced or broad
        complex is not compact either, so it must be very clear instead.
        """
        is_narrow = self.correlation > 0.85 and self.prominence > 4 and self.compactness > 0.82
        is_clear = self.correlation > 0.975 and self.prominence > 8
        return (is_narrow or is_clear) and 0.2 < self.slow_share < 0.975 and self.fast_share < 0.3


def excerpt_of(read: Callable[[int, int], NDArray], length: int, rate_hz: float) -> Excerpt:
    """Return a signal's start, middle and end. `read` returns its values between two indices."""
    size = max(1, round(EXCERPT_S / 3 * min(rate_hz, MAX_RATE_HZ)))
    if length <= 3 * size:
        return Excerpt(read(0, length), rate_hz)
    firsts = (0, (length - size) // 2, length - size)
    return Excerpt(np.concatenate([read(first, first + size) for first in firsts]), rate_hz)


def swing(values: NDArray) -> float:
    """Return the distance from trough to peak, without the rarest values. It is 0 if flat."""
    known = values[np.isfinite(values)]
    return float(np.ptp(np.percentile(known.astype(float), (0.5, 99.5)))) if len(known) else 0.0


def ecg_score(values: NDArray, rate_hz: float) -> float:
    """Return 0 if no part of a waveform is like an ECG, and more the more of it clearly is."""
    shapes = _beat_shapes(values, rate_hz)
    return sum(shape.correlation * shape.compactness for shape in shapes if shape.is_ecg)


def is_too_slow_for_sound(values: NDArray, rate_hz: float) -> bool:
    """Return whether a waveform is made of slower waves than any stethoscope records."""
    shapes = list(_beat_shapes(values, rate_hz))
    slow = sum(shape.slow_share > 0.5 and shape.fast_share < 0.15 for shape in shapes)
    return len(shapes) > 1 and slow > len(shapes) / 2


def is_counter(values: NDArray) -> bool:
    return len(values) > 2 and bool(np.all(np.diff(values) == 1))


def may_be_intervals(values: NDArray) -> bool:
    """Return whether nearly all values are possible RR intervals, in seconds or in ms."""
    known = values[np.isfinite(values) & (values != 0)]
    low_s, high_s = _HEARTBEAT_S
    return len(known) > 1 and any(
        np.mean((known >= low_s * scale) & (known <= high_s * scale)) > 0.9 for scale in (1, 1000)
    )


def are_intervals(excerpt: Excerpt) -> bool:
    """Return whether values are RR intervals, and not a waveform that happens to be their size."""
    values, rate_hz, times_s = excerpt
    if not may_be_intervals(values):
        return False
    known = values[np.isfinite(values)]
    if times_s is not None:
        return _add_up_to(values, times_s) and not _is_oversampled(known)
    if rate_hz and len(known) > _WINDOW_S * rate_hz:
        return False
    is_steady = np.std(known) < 0.005 * np.median(known)  # So is a converter's idle level.
    is_ecg = any(ecg_score(known, hz) for hz in _LIKELY_ECG_RATES_HZ)
    return not (is_steady or is_ecg or _is_oversampled(known))


def are_beat_times(values: NDArray) -> bool:
    """Return whether values rise by steps that vary as heartbeats do, in any unit."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 8 or np.mean(steps > 0) < 0.98:
        return False
    usual = float(np.median(steps))
    is_beat_long = _HEARTBEAT_S[0] <= usual <= _HEARTBEAT_S[1] or 30 <= usual <= 5000
    is_even = np.mean(np.abs(steps - usual) < 0.002 * usual) > 0.7  # Such steps are a clock's.
    return bool(is_beat_long and not is_even and np.mean(np.abs(steps / usual - 1) < 0.6) > 0.7)


def _add_up_to(intervals: NDArray, times_s: NDArray) -> bool:
    """Return whether most intervals are the step in time to their own row, or to the next."""
    intervals_s = intervals / (1000 if np.nanmedian(intervals) > 20 else 1)
    steps_s = np.diff(times_s)
    own = (intervals_s[1:], intervals_s[:-1])
    # Times that are rounded, or that were taken on arrival, agree only in total.
    return any(np.mean(np.abs(own_s - steps_s) < 0.03) > 0.5 for own_s in own) or bool(
        abs(np.nansum(own[0]) - np.nansum(steps_s)) < 0.05 * np.nansum(steps_s)
    )


def _is_oversampled(values: Values) -> bool:
    """Return whether values are smoother than any rhythm, or repeat a long wave like a pulse."""
    if len(values) < 100:
        return False
    steps = np.diff(values)
    if steps[1:] @ steps[:-1] > 0.9 * (steps @ steps):
        return True
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    spectrum[: len(values) // 500] = 0  # This removes drift that is slower than 1,000 samples.
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: len(values) // 3]
    dip = int(np.argmax(correlation < 0))
    return dip >= 8 and correlation[dip:].max() > 0.65 * correlation[0]


def _beat_shapes(values: NDArray, rate_hz: float) -> Iterator[_BeatShape]:
    size = max(1, round(_WINDOW_S * rate_hz))
    for first in range(0, min(len(values), size * EXCERPT_S // _WINDOW_S), size):
        window = values[first : first + size].astype(np.float64)
        known = np.flatnonzero(np.isfinite(window))
        if len(known) >= MIN_JUDGED_S * rate_hz and (size_of_waves := swing(window)):
            window = np.interp(np.arange(len(window)), known, window[known])
            window = np.clip((window - np.median(window)) / size_of_waves, -10, 10)
            if shape := _beat_shape(window, rate_hz):
                yield shape


def _beat_shape(window: Values, rate_hz: float) -> _BeatShape | None:
    count = round(len(window) * _RATE_HZ / rate_hz)
    spectrum = np.fft.rfft(np.concatenate((window, window[::-1])))[: count + 1]
    hz = np.arange(len(spectrum)) * _RATE_HZ / (2 * count)
    spectrum[(np.abs(hz - 50) < 1.5) | (np.abs(hz - 60) < 1.5)] = 0  # This removes mains hum.

    def band(low_hz: float, high_hz: float) -> Values:
        gain = (1 - 1 / (1 + (hz / low_hz) ** 4)) / (1 + (hz / high_hz) ** 8)
        return np.fft.irfft(spectrum * gain, 2 * count)[:count]

    qrs, wide = band(8, 30), band(1.5, 100)
    envelope = np.sqrt(np.convolve(qrs**2, np.hanning(25), "same"))
    peaks = _peaks(qrs, envelope)
    if len(peaks) < _MIN_BEATS:
        return None
    beats = peaks[:, np.newaxis] + np.arange(-_BEFORE, _AFTER)
    energy = np.median(qrs[beats] ** 2, axis=0)
    median_beat = np.median(wide[beats], axis=0)
    power = np.abs(np.fft.rfft(median_beat - median_beat.mean())) ** 2
    with np.errstate(all="ignore"):  # A flat stretch gives NaN, which fails every comparison.
        correlations = np.corrcoef(band(3, 40)[beats[:, 20:-40]]) - np.eye(len(peaks))
        return _BeatShape(
            correlation=np.median(np.sort(correlations)[:, -2]),
            prominence=np.median(envelope[peaks]) / np.percentile(envelope, 30),
            compactness=energy[_BEFORE - _QRS_HALF : _BEFORE + _QRS_HALF + 1].sum() / energy.sum(),
            slow_share=power[np.fft.rfftfreq(beats.shape[1], 1 / _RATE_HZ) < 9].sum() / power.sum(),
            fast_share=float(np.var(band(25, 120)) / np.var(wide)),
        )


def _peaks(qrs: Values, envelope: Values) -> NDArray[np.intp]:
    """Return where the large bursts are, each at its extreme of the prevailing polarity."""
    tops = sliding_window_view(np.pad(envelope, _REFRACTORY), 2 * _REFRACTORY + 1).max(axis=1)
    peaks = np.flatnonzero(envelope == tops)
    peaks = peaks[(peaks >= _BEFORE + 10) & (peaks < len(qrs) - _AFTER - 10)]
    if not _MIN_BEATS <= len(peaks) <= len(qrs) / _REFRACTORY:
        return peaks[:0]
    peaks = peaks[envelope[peaks] > 0.4 * np.sort(envelope[peaks])[-_MIN_BEATS]]
    if not len(peaks):
        return peaks
    near = qrs[peaks[:, np.newaxis] + np.arange(-10, 11)]
    polarity = 1 if np.median(near.max(axis=1) + near.min(axis=1)) > 0 else -1
    return peaks - 10 + np.argmax(polarity * near, axis=1)
