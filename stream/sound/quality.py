"""Whether a stethoscope hears a heart.

A heart shows itself by valve sounds, which are brief and recur, or by a murmur loud enough to
bury them. Noise, hum and rubbing show neither. Clipping and a dominant voice are ruled out on top.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..events import Samples
from ..kernels import kernel
from ..signals import Signals

USABLE = 0.5

_RATE_HZ = 1000
_WINDOW_S = 5.0
_SHORTEST_S = 4.0
_LATEST_S = 0.25  # sound that ended longer ago than this says nothing about now

# Spectra of 64 ms, 50 a second, summed over about 25–55, 55–100, 100–200 and 200–400 Hz.
_FRAME, _HOP = 64, 20
_BAND_BINS = np.array([2, 4, 7, 13, 26])
_BEAT_LAGS = (13, 101)  # 230 down to 30 beats a minute
_VALVE_FRAMES = 9  # a valve sound is over within 180 ms
_CHANCE_RECURRENCE = 0.18  # what noise reaches at any one lag

# Each measure's value at the edge of usable.
_VALVE_EDGE = 0.6
_MURMUR_EDGE = 0.1
_CLIPPED_EDGE = 0.02
_VOICED_EDGE = 0.33
_VOICE_BASS_SHARE = 0.1  # a voice has next to nothing below 55 Hz

# For so few bins a matrix product is quicker than an FFT. Columns alternate cosine and sine.
_TURNS = np.outer(np.arange(_FRAME), np.arange(_BAND_BINS[0], _BAND_BINS[-1])) / _FRAME
_WAVES = np.exp(2j * np.pi * _TURNS) * np.hanning(_FRAME)[:, np.newaxis]
_FOURIER = _WAVES.astype(np.complex64).view(np.float32)
_IN_BAND = np.repeat(np.eye(4, dtype=np.float32), 2 * np.diff(_BAND_BINS), axis=1)
_BAND_TILT = _BAND_BINS[:-1] * (_BAND_BINS[1:] - 1)


def sound_quality(signals: Signals) -> float | None:
    """0 to 1 for the last five seconds, at any gain; None with under four that are unbroken."""
    sound = _latest_unbroken(signals)
    if sound is None:
        return None
    raw = signals.raw("pcg", signals.now_s - len(sound) / _RATE_HZ, signals.now_s)
    # The slope levels a heart sound's falling spectrum, so the bass does not leak into the treble.
    slope = np.diff(sound)
    peak = np.abs(slope).max()
    if peak == 0:
        return 0.0
    slope /= peak
    power = _band_power(slope)
    ordered = np.sort(power, axis=1)
    low, median, high = (ordered[:, [power.shape[1] * tenths // 10]] for tenths in (1, 5, 9))
    heart = max(
        _valve_evidence(np.log(power + median)) / _VALVE_EDGE,
        _murmur_evidence(np.log(np.clip(power, low, high))) / _MURMUR_EDGE,
    )
    fault = _clipped_share(raw) / _CLIPPED_EDGE
    if _bass_share(np.maximum(power - median, 0)) < _VOICE_BASS_SHARE:
        fault = max(fault, _voicing(slope) / _VOICED_EDGE)
    return min(_grade(heart), 1 - _grade(fault))


def _grade(ratio: float) -> float:
    """Map a measure, as a multiple of its edge, to 0–1 with the edge at `USABLE`."""
    return ratio**2 / (1 + ratio**2)


def _latest_unbroken(signals: Signals) -> Samples | None:
    sound = signals.read(("pcg",), signals.now_s - _WINDOW_S, signals.now_s, _RATE_HZ)[0]
    known = np.isfinite(sound)
    end = len(sound) - int(known[::-1].argmax())
    gaps = np.flatnonzero(~known[:end])
    first = gaps[-1] + 1 if len(gaps) else 0
    if len(sound) - end > _LATEST_S * _RATE_HZ or end - first < _SHORTEST_S * _RATE_HZ:
        return None
    return sound[first:end]


def _band_power(slope: Samples) -> Samples:
    """Shaped (band, frame), and never zero."""
    frames = np.ascontiguousarray(sliding_window_view(slope, _FRAME)[::_HOP])
    return _IN_BAND @ np.square(frames @ _FOURIER).T + np.float32(1e-12)


@kernel("f4[:, ::1](f4[:, ::1], i8, i8)", reorder=True)
def _autocorrelation(rows: Samples, first_lag: int, end_lag: int) -> Samples:
    """Of each row about its mean, as a share of that at lag 0."""
    count, length = rows.shape
    result = np.empty((count, end_lag - first_lag), dtype=np.float32)
    centred = np.empty(length, dtype=np.float32)
    for row in range(count):
        mean, energy = rows[row].sum() / np.float32(length), np.float32(1e-9)
        for index in range(length):
            centred[index] = rows[row, index] - mean
            energy += centred[index] * centred[index]
        for lag in range(first_lag, end_lag):
            total = np.float32(0)
            for index in range(length - lag):
                total += centred[index] * centred[np.uint64(index + lag)]
            result[row, lag - first_lag] = total / energy
    return result


def _valve_evidence(levels: Samples) -> float:
    """In the best pair of bands: the height of brief peaks × their share × how they recur."""
    pairs = (levels[1:] + levels[:-1]) / 2
    floor = ndimage.minimum_filter1d(pairs, _VALVE_FRAMES)
    peaks = np.subtract(pairs, ndimage.maximum_filter1d(floor, _VALVE_FRAMES), dtype=np.float32)
    # Every quarter must have one, so that a few knocks do not count.
    quarters = peaks[:, : peaks.shape[1] // 4 * 4].reshape(len(peaks), 4, -1)
    height = quarters.max(axis=2).min(axis=1)
    share = peaks.std(axis=1) / (pairs.std(axis=1) + 1e-6)
    recurrence = _autocorrelation(peaks, *_BEAT_LAGS).max(axis=1)
    return max(0.0, float((height * share * recurrence).max()))


def _murmur_evidence(levels: Samples) -> float:
    """How loudness and timbre recur at one lag. Steady rubbing recurs in loudness alone."""
    beats = ndimage.uniform_filter1d(levels, 3) - ndimage.uniform_filter1d(levels, 50)
    timbres = beats[[2, 3, 3]] - beats[[0, 0, 1]]
    rows = np.vstack([beats[1:], timbres], dtype=np.float32)
    recurrence = np.maximum(_autocorrelation(rows, *_BEAT_LAGS), 0)
    loudness, timbre = recurrence[:3].max(axis=0), recurrence[3:].max(axis=0)
    return max(0.0, float((loudness * (timbre - _CHANCE_RECURRENCE)).max()))


def _clipped_share(raw: Samples) -> float:
    """The share of samples at either extreme. The rails are unknown, since gain is."""
    some = raw[:: max(1, len(raw) // 5000)]
    some = some[np.isfinite(some)]
    low, high = float(some.min()), float(some.max())
    near = 0.01 * (high - low)
    return np.count_nonzero((some <= low + near) | (some >= high - near)) / len(some)


def _bass_share(power: Samples) -> float:
    """The lowest band's share of the power, with the slope's tilt undone."""
    bands = power.sum(axis=1) / _BAND_TILT
    return float(bands[0] / (bands.sum() + 1e-12))


def _voicing(slope: Samples) -> float:
    """How well 128 ms frames match themselves 25–50 ms later, as only a held pitch does."""
    size, first_lag, end_lag = 128, 25, 50
    frames = np.ascontiguousarray(sliding_window_view(slope, size)[:: size // 2])
    overlap = 1 - np.arange(first_lag, end_lag) / size
    match = (_autocorrelation(frames, first_lag, end_lag) / overlap).max(axis=1)
    loudness = np.linalg.norm(frames, axis=1)
    return float(match @ loudness / (loudness.sum() + 1e-12))
