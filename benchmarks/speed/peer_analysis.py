"""The peer in cost.py: one patient's analysis, built from the fastest libraries for each step.

It has two advantages: it gets the whole recording at once, and it leaves out signal quality,
rhythm, alarms and messages. PyWavelets cannot synchrosqueeze, so ssqueezepy does.
"""

from collections.abc import Callable, Iterator

import neurokit2
import numpy as np
import ssqueezepy
from dtaidistance import dtw
from fastdtw import fastdtw
from numpy.typing import NDArray
from scipy.signal import find_peaks, hilbert, resample_poly, sosfiltfilt

from precordia.models import Model
from precordia.models.recipes.motion.images import unit_range
from precordia.stream import Frame
from precordia.stream.filters import BEAT_BAND, VALVE_BAND, ZeroPhaseFilter
from precordia.stream.transforms.cwt import BETA, GAMMA

Array = NDArray[np.float64]
# Such a function returns the DTW distances from the first row to each of the others.
Distances = Callable[[Array, int], Array]

WINDOW = 64
CYCLE_HZ = 250
CYCLE_BAND = ZeroPhaseFilter(CYCLE_HZ, 0.5, None, order=5)
WAVELET = ssqueezepy.Wavelet(("gmw", {"gamma": GAMMA, "beta": BETA}))
CENTRES_HZ = CYCLE_HZ / 2 * 2 ** (np.arange(-177, 1) / 17)
SCALES = (BETA / GAMMA) ** (1 / GAMMA) * CYCLE_HZ / (2 * np.pi * CENTRES_HZ[::-1])
BINS = {"ssq_freqs": CENTRES_HZ, "flipud": False}


def by_dtaidistance(beats: Array, band: int) -> Array:
    block = ((0, 1), (1, len(beats)))
    return dtw.distance_matrix_fast(beats, window=band, block=block, compact=True, parallel=False)


def by_fastdtw(beats: Array, _: int) -> Array:
    return np.array([fastdtw(beats[0], other)[0] for other in beats[1:]])


def analyse(frame: Frame, model: Model | None, distances: Distances) -> dict[str, list[float]]:
    """Return the heart rates, variabilities, closing times and screening scores."""
    rate_hz = round(frame.rate_hz)
    cleaned = neurokit2.ecg_clean(frame.samples[0], sampling_rate=rate_hz)
    peaks_s = neurokit2.ecg_findpeaks(cleaned, sampling_rate=rate_hz)["ECG_R_Peaks"] / rate_hz
    peaks_s = peaks_s[(peaks_s > 1) & (peaks_s < frame.end_s - 1)]
    motion = frame.samples[1:].astype(np.float64)

    beats = _cut(_filtered(motion, rate_hz, BEAT_BAND)[2], peaks_s * 200, 170)
    selected = np.fromiter(_select(beats, 17, 1, distances), bool)
    valve_beats = _cut(_filtered(motion[2], rate_hz, VALVE_BAND), peaks_s * 400, 200)
    kept = np.fromiter(_select(valve_beats, 8, 2, distances), bool)

    rr_s, ends = np.diff(peaks_s), np.searchsorted(peaks_s, np.arange(10, frame.end_s))
    results = {
        "heart_rate_bpm": [60 / rr_s[end - 7 : end].mean() for end in ends],
        "rmssd_ms": [1000 * np.diff(rr_s[max(0, end - 400) : end]).std() for end in ends],
        "tst_ms": [_closing_ms(valve_beats[:end][kept[:end]][-20:]) for end in ends[::5]],
    }
    if model is not None:
        cycles = _filtered(motion, rate_hz, CYCLE_BAND)
        results["score"] = _scores(cycles, peaks_s, selected, model).tolist()
    return results


def _filtered(samples: Array, rate_hz: int, band: ZeroPhaseFilter) -> Array:
    return sosfiltfilt(band.sections, resample_poly(samples, int(band.rate_hz), rate_hz, -1))


def _cut(signal: Array, starts: Array, length: int) -> Array:
    return signal[..., starts.astype(int)[:, np.newaxis] + np.arange(length)] / signal.std()


def _select(beats: Array, band: int, stages: int, distances: Distances) -> Iterator[bool]:
    """Select beats by Precordia's incremental rule: a new beat replaces one row of the matrix."""
    recent, matrix = np.zeros((WINDOW + 1, beats.shape[1])), np.zeros((WINDOW, WINDOW))
    for index, beat in enumerate(beats):
        slot, count = index % WINDOW, min(index + 1, WINDOW)
        recent[0] = recent[1 + slot] = beat
        matrix[slot, :count] = matrix[:count, slot] = distances(recent[: 1 + count], band)
        kept = np.arange(count)
        for _ in range(stages):
            among = matrix[np.ix_(kept, kept)]
            to_medoid = among[among.sum(axis=1).argmin()]
            kept = kept[to_medoid <= to_medoid.mean()]
        yield slot in kept


def _closing_ms(beats: Array) -> float:
    envelope = np.abs(hilbert(beats.mean(axis=0)))
    peaks, shape = find_peaks(envelope, prominence=0, distance=60)
    return 2.5 * peaks[np.argsort(shape["prominences"])[-2:]].max()


def _scores(motion: Array, peaks_s: Array, selected: NDArray[np.bool_], model: Model) -> Array:
    """Score as `sst-cnn` does: stretch ten cycles to a second each, and synchrosqueeze them."""
    edges, images = (peaks_s - 0.04) * CYCLE_HZ, []
    for first in range(0, len(edges) - 10, 10):
        times = np.interp(np.arange(2500) / 250, np.arange(11), edges[first : first + 11])
        signals = motion[:, times.round().astype(int)].astype(np.float32)
        planes = ssqueezepy.ssq_cwt(signals, WAVELET, SCALES, fs=CYCLE_HZ, **BINS)[0]
        cells = np.einsum("arscki->cark", np.abs(planes[:, :150]).reshape(6, 30, 5, 10, 25, 10))
        images.append(unit_range(cells[selected[first : first + 10]]).reshape(-1, 6, 750))
    return model.predict(np.concatenate(images))[:, 1]
