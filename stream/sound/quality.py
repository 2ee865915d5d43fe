"""A signal quality index for heart sounds, which `models.sound` weighs with its network.

The evidence for a heart is either valve sounds, which are brief and periodic, or a periodic murmur
that is loud enough to mask them. Noise, hum and rubbing have neither. Clipping or a dominant voice
lowers the index whatever the evidence.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..events import Samples
from ..kernels import kernel
from ..signals import Signals
from .spectrogram import BAND_EDGES, IN_BAND, RATE_HZ, Spectra, pre_emphasise, short_time_spectra

USABLE = 0.5

WINDOW_S = 5.0
_MIN_DURATION_S = 4.0
_MAX_AGE_S = 0.25  # Sound that ended longer ago than this is too old to be judged.

_BEAT_LAGS = (13, 101)  # These lags, in frames, span 230 down to 30 beats a minute.
_VALVE_FRAMES = 9  # A valve sound is over within 180 ms.
_NOISE_AUTOCORRELATION = 0.18  # Noise reaches this by chance at any one lag.

# Each measure gives a quality of `USABLE` at its threshold.
_VALVE_THRESHOLD = 0.6
_MURMUR_THRESHOLD = 0.1
_CLIPPED_THRESHOLD = 0.02
_VOICED_THRESHOLD = 0.33
_VOICE_BASS_SHARE = 0.1  # A voice has less than this share of its power below 55 Hz.

_DIFFERENCE_GAIN = BAND_EDGES[:-1] * (BAND_EDGES[1:] - 1)


class RecentSound(NamedTuple):
    """The last four to five seconds of `pcg`."""

    start_s: float
    samples: Samples  # These are at `RATE_HZ`.
    slope: Samples  # These are the samples after pre-emphasis.
    spectra: Spectra
    clipped_share: float

    @property
    def max_quality(self) -> float:
        """The highest quality that the sound's clipping allows."""
        return 1 - _to_quality(self.clipped_share / _CLIPPED_THRESHOLD)


def recent_sound(signals: Signals) -> RecentSound | None:
    """Return the sound since the last gap, or None if that is too short or too old."""
    start_s = signals.now_s - WINDOW_S
    sound = signals.read(("pcg",), start_s, signals.now_s, RATE_HZ)[0]
    known = np.isfinite(sound)
    end = len(sound) - int(known[::-1].argmax())
    gaps = np.flatnonzero(~known[:end])
    first = int(gaps[-1]) + 1 if len(gaps) else 0
    if len(sound) - end > _MAX_AGE_S * RATE_HZ or end - first < _MIN_DURATION_S * RATE_HZ:
        return None
    start_s += first / RATE_HZ
    samples = sound[first:end]
    slope = pre_emphasise(samples)
    clipped_share = _clipped_share(signals.raw("pcg", start_s, signals.now_s))
    return RecentSound(start_s, samples, slope, short_time_spectra(slope), clipped_share)


def quality_index(sound: RecentSound) -> float:
    """Return the index from 0 to 1, which is usable from `USABLE`."""
    # The power is shaped (band, frame). It is never zero, so its logarithm is finite.
    power = IN_BAND @ np.square(np.abs(sound.spectra)).T + np.float32(1e-12)
    ordered = np.sort(power, axis=1)
    low, median, high = (ordered[:, [power.shape[1] * tenths // 10]] for tenths in (1, 5, 9))
    heart = max(
        _valve_evidence(np.log(power + median)) / _VALVE_THRESHOLD,
        _murmur_evidence(np.log(np.clip(power, low, high))) / _MURMUR_THRESHOLD,
    )
    quality = min(_to_quality(heart), sound.max_quality)
    if _bass_share(np.maximum(power - median, 0)) < _VOICE_BASS_SHARE:
        return min(quality, 1 - _to_quality(_voicing(sound.slope) / _VOICED_THRESHOLD))
    return quality


def _to_quality(ratio: float) -> float:
    """Map a measure, as a multiple of its threshold, to 0–1 with the threshold at `USABLE`."""
    return ratio**2 / (1 + ratio**2)


@kernel("f4[:, ::1](f4[:, ::1], i8, i8)", reorder=True)
def _autocorrelation(rows: Samples, first_lag: int, end_lag: int) -> Samples:
    """Return each row's autocorrelation about its mean, normalised to 1 at lag 0."""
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
    """Score the brief peaks in each pair of adjacent bands, and return the best score.

    A score is the product of the peaks' height, their share of the variation and their periodicity.
    """
    pairs = (levels[1:] + levels[:-1]) / 2
    floor = ndimage.minimum_filter1d(pairs, _VALVE_FRAMES)
    peaks = np.subtract(pairs, ndimage.maximum_filter1d(floor, _VALVE_FRAMES), dtype=np.float32)
    # Every quarter of the window must have a peak, so that a few knocks do not count.
    quarters = peaks[:, : peaks.shape[1] // 4 * 4].reshape(len(peaks), 4, -1)
    height = quarters.max(axis=2).min(axis=1)
    share = peaks.std(axis=1) / (pairs.std(axis=1) + 1e-6)
    recurrence = _autocorrelation(peaks, *_BEAT_LAGS).max(axis=1)
    return max(0.0, float((height * share * recurrence).max()))


def _murmur_evidence(levels: Samples) -> float:
    """Score how loudness and timbre repeat at one lag. Steady rubbing repeats only in loudness."""
    beats = ndimage.uniform_filter1d(levels, 3) - ndimage.uniform_filter1d(levels, 50)
    timbres = beats[[2, 3, 3]] - beats[[0, 0, 1]]
    rows = np.vstack([beats[1:], timbres], dtype=np.float32)
    recurrence = np.maximum(_autocorrelation(rows, *_BEAT_LAGS), 0)
    loudness, timbre = recurrence[:3].max(axis=0), recurrence[3:].max(axis=0)
    return max(0.0, float((loudness * (timbre - _NOISE_AUTOCORRELATION)).max()))


def _clipped_share(raw: Samples) -> float:
    """Return the share of samples near the minimum or maximum, as full scale is not known."""
    some = raw[:: max(1, len(raw) // 5000)]
    some = some[np.isfinite(some)]
    low, high = float(some.min()), float(some.max())
    near = 0.01 * (high - low)
    return np.count_nonzero((some <= low + near) | (some >= high - near)) / len(some)


def _bass_share(power: Samples) -> float:
    """Return the lowest band's share of the power, after undoing the gain of differencing."""
    bands = power.sum(axis=1) / _DIFFERENCE_GAIN
    return float(bands[0] / (bands.sum() + 1e-12))


def _voicing(slope: Samples) -> float:
    """Score how well 128 ms frames correlate at lags of 25–50 ms, as only a held pitch does."""
    size, first_lag, end_lag = 128, 25, 50
    frames = np.ascontiguousarray(sliding_window_view(slope, size)[:: size // 2])
    overlap = 1 - np.arange(first_lag, end_lag) / size
    match = (_autocorrelation(frames, first_lag, end_lag) / overlap).max(axis=1)
    loudness = np.linalg.norm(frames, axis=1)
    return float(match @ loudness / (loudness.sum() + 1e-12))
